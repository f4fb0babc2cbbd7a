% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_trace}
\alias{mp_plot_trace}
\title{Each chain's draws of a parameter, which should look like one band of noise}
\description{Each chain's draws of a parameter, which should look like one band of noise. A long chain is thinned to about 500 points. ArviZ's \verb{plot_trace} draws many at once.}
\usage{
mp_plot_trace(fit, parameter)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} returned.}
  \item{parameter}{A row of \code{\link{mp_summary}}, such as "alpha" or "p[2003]".}
}
\value{Nothing. It draws in the current graphics device.}
