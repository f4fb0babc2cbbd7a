% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_community}
\alias{mp_plot_community}
\title{Each species' occupancy in the last surveyed year, or its value of one coefficient}
\description{Each species' occupancy in the last surveyed year, or its value of one coefficient.}
\usage{
mp_plot_community(fit, coefficient = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} returned for a community.}
  \item{coefficient}{Such as "psi_coef[elevation]". A band then shows the mean of the species.}
}
\value{Nothing. It draws in the current graphics device.}
