% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_predict}
\alias{mp_predict}
\title{Each probability and derived quantity, at the fitted covariates or at new ones}
\description{Each probability and derived quantity, at the fitted covariates or at new ones.}
\usage{
mp_predict(fit, newdata = NULL, variables = NULL, draws = 4000)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{newdata}{A table or a named list of covariates. A random effect whose group is not among the columns is taken as zero. A gap in a row makes NaN of the quantities that need its column. For a map, a raster file whose bands are named after the covariates, a terra raster, or a named list of files and single values, as in \verb{list(elevation = "dem.tif", day = 150)}.}
  \item{variables}{Which quantities; by default all.}
  \item{draws}{The most draws of a Bayesian fit to use, evenly spaced; a large map uses as few as 250. A point estimate uses the delta method.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. Each quantity with \verb{_se} and a 95\% interval \verb{_lower} to \verb{_upper}, along the \verb{row}s of \verb{newdata}. Without it they run over the fitted sites and years, and include each state's probability given the detections. A map is lazy, and so is a large survey's result.}
