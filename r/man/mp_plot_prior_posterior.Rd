% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_prior_posterior}
\alias{mp_plot_prior_posterior}
\title{A parameter's posterior under its prior; the more alike, the less the data have said}
\description{A parameter's posterior under its prior; the more alike, the less the data have said. Under a log-uniform or log-normal prior, the axis is logarithmic and both densities are those of the logarithm. An intercept under its default prior is shown at the covariates' means.}
\usage{
mp_plot_prior_posterior(fit, parameter)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} returned.}
  \item{parameter}{A row of \code{\link{mp_summary}}, such as "alpha" or "p[2003]".}
}
\value{Nothing. It draws in the current graphics device.}
