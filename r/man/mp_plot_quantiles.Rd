% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_quantiles}
\alias{mp_plot_quantiles}
\title{Each chain's 2.5\%, 50\% and 97.5\% quantiles so far, which should level off and agree}
\description{Each chain's 2.5\%, 50\% and 97.5\% quantiles so far, which should level off and agree.}
\usage{
mp_plot_quantiles(fit, parameter)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} returned.}
  \item{parameter}{A row of \code{\link{mp_summary}}, such as "alpha" or "p[2003]".}
}
\value{Nothing. It draws in the current graphics device.}
