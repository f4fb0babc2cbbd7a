% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_occupancy}
\alias{mp_plot_occupancy}
\title{The share of sites with a detection in each year, against the share estimated occupied}
\description{The share of sites with a detection in each year, against the share estimated occupied. Both are among the sites surveyed that year. Where sites were missed, the estimate for the whole network stands beside them.}
\usage{
mp_plot_occupancy(fit, species = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
