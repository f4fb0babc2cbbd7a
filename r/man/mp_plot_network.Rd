% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_network}
\alias{mp_plot_network}
\title{Map the sites, in km with north up}
\description{Map the sites, in km with north up. They are drawn in outline where that is large enough to see, and otherwise as circles that grow with their area.}
\usage{
mp_plot_network(source, color = NULL, year = NULL, species = NULL)
}
\arguments{
  \item{source}{A survey, a fit, a forecast or a sf object.}
  \item{color}{"occupancy" (the default where there is one), "connectivity", "breeding", "richness" (a community's default), the name of a column or covariate, or values labeled by site.}
  \item{year}{By default the last.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
