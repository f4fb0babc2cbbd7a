% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_hindcast}
\alias{mp_plot_hindcast}
\title{Past forecasts of the sites with a detection, with 95\% limits, beside what then happened}
\description{Past forecasts of the sites with a detection, with 95\% limits, beside what then happened.}
\usage{
mp_plot_hindcast(result, model = NULL, survey = NULL, species = NULL)
}
\arguments{
  \item{result}{What \verb{mp_hindcast} returned.}
  \item{model}{The name of the one to draw; by default the first.}
  \item{survey}{The hindcast's survey, to draw the fitted years too.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
