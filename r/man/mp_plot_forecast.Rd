% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_forecast}
\alias{mp_plot_forecast}
\title{Occupied sites by year: the median, the middle 50\% and, of one forecast, 95\% of futures}
\description{Occupied sites by year: the median, the middle 50\% and, of one forecast, 95\% of futures.}
\usage{
mp_plot_forecast(forecasts, species = NULL, state = NULL)
}
\arguments{
  \item{forecasts}{A forecast, a named list of them by name, or the result of \code{\link{mp_compare_scenarios}}.}
  \item{species}{Which one, where there are several. Without one, a community shows its mean richness.}
  \item{state}{Count only the sites in this one, such as "breeding".}
}
\value{Nothing. It draws in the current graphics device.}
