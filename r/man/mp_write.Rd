% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_write}
\alias{mp_write}
\title{Write a survey, a fit, a forecast or a table, in the format that the suffix names}
\description{Write a survey, a fit, a forecast or a table, in the format that the suffix names. The file appears whole or not at all. Read a survey back with \code{\link{mp_read_survey}}, a fit or a forecast with \code{\link{mp_open}}, and sites with \code{\link{mp_read_sites}}.}
\usage{
mp_write(obj, path, overwrite = FALSE)
}
\arguments{
  \item{obj}{What to write: any xarray or pandas result.}
  \item{path}{Ends in ".csv" for a long table, ".nc" for NetCDF, ".zarr" for Zarr, for sites ".gpkg", or for a map ".tif". It may be an fsspec URL.}
  \item{overwrite}{Replace an existing file, which is otherwise refused.}
}
\value{The path or the URL written.}
