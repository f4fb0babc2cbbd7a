% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_effort}
\alias{mp_plot_effort}
\title{A timeline of when each site was watched, and of the visits that had a detection}
\description{A timeline of when each site was watched, and of the visits that had a detection. A visit of several days is drawn from its first active day, for as many days as were active.}
\usage{
mp_plot_effort(source, species = NULL)
}
\arguments{
  \item{source}{A survey with dates, or its fit.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
