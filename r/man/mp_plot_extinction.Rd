% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_extinction}
\alias{mp_plot_extinction}
\title{The probability of having had no occupied site, by each year}
\description{The probability of having had no occupied site, by each year. The band is the Monte Carlo error, which more replicates narrow; the parameters' uncertainty is part of the probability itself.}
\usage{
mp_plot_extinction(forecasts, threshold = NULL, species = NULL)
}
\arguments{
  \item{forecasts}{A forecast, a named list of them by name, or the result of \code{\link{mp_compare_scenarios}}.}
  \item{threshold}{Draw the probability of having had fewer occupied sites than this.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
