% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_indicator}
\alias{mp_plot_indicator}
\title{A multi-species index by year, and its smoothed course}
\description{A multi-species index by year, and its smoothed course.}
\usage{
mp_plot_indicator(result)
}
\arguments{
  \item{result}{What \verb{mp_indicator} returned.}
}
\value{Nothing. It draws in the current graphics device.}
