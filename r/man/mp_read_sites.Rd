% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_read_sites}
\alias{mp_read_sites}
\title{Read the sites from a GIS file, a table or a data frame or sf object}
\description{Read the sites from a GIS file, a table or a data frame or sf object.}
\usage{
mp_read_sites(source, id = NULL, area = NULL, area_unit = "ha", crs = NULL,
    coordinate_unit = NULL, layer = NULL, columns = NULL, rasters = NULL,
    encoding = NULL, decimal = NULL)
}
\arguments{
  \item{source}{A path or a data frame or sf object, with a row for each site or for each of its polygons.}
  \item{id}{The column of site ids, or several that make up an id. By default one named like \verb{site}.}
  \item{area, area_unit}{A column of areas, which overrides the measured ones, and its unit: "ha", "m2", "km2", "acre", "cm2" or "ft2". In a table without polygons, \verb{area} is found by name.}
  \item{crs, coordinate_unit}{The CRS where the source names none, and the unit of x and y where it is not the CRS's own: "m", "km", "cm", "ft", "us-ft" or "mi".}
  \item{layer}{The layer of a GIS file or the sheet of a workbook.}
  \item{columns}{Other names for \verb{x}, \verb{y}, \verb{lon}, \verb{lat}, \verb{geometry} or \verb{crs}, as in \verb{list(x = "East")}.}
  \item{rasters}{Covariates to take from raster files, as in \verb{list(elevation = "dem.tif")}. Needs rasterio.}
  \item{encoding, decimal}{A text file's code page and decimal mark, where the file leaves them in doubt.}
}
\value{An sf object, or without locations a data frame. Indexed by \verb{site} in natural order, with \verb{area_ha} and every other column. \verb{attrs["notes"]} lists the reader's decisions.}
