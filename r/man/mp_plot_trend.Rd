% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_trend}
\alias{mp_plot_trend}
\title{The estimated number of occupied sites in each year, and the line of mp_trend}
\description{The estimated number of occupied sites in each year, and the line of \verb{mp_trend}.}
\usage{
mp_plot_trend(fit, years = NULL, group = NULL, species = NULL)
}
\arguments{
  \item{fit, years, group}{As for \verb{mp_trend}.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
