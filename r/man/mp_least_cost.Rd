% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_least_cost}
\alias{mp_least_cost}
\title{Return the cost of the cheapest route between every two sites, in km of open ground}
\description{Return the cost of the cheapest route between every two sites, in km of open ground.}
\usage{
mp_least_cost(sites, raster, resistance = NULL, cutoff_km = NULL, client = NULL,
    progress = NULL)
}
\arguments{
  \item{sites}{A survey, the result of \code{\link{mp_read_sites}}, or anything that it reads. Routes run between the sites' centers.}
  \item{raster}{A file in any CRS, which needs rasterio, or an array along \verb{y} and \verb{x}. It holds resistances, with 1 for open ground. No-data is impassable.}
  \item{resistance}{For a raster of classes, each one's resistance: a named list, or a table with \verb{class} and \verb{resistance}. A range such as \verb{c(1, 50)} leaves it for the model to estimate. A range alone is for a raster from 0 to 1, whose cells then have that resistance to their power.}
  \item{cutoff_km}{Stop searching at this cost. Pairs beyond it are infinitely far apart.}
  \item{client, progress}{As for \code{\link{mp_sample}}.}
}
\value{An array with dimnames. By \verb{site} and \verb{source}, for a model's or a scenario's \verb{distances =}. Each range adds a dimension.}
