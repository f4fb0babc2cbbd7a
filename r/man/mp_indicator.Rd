% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_indicator}
\alias{mp_indicator}
\title{An index of many species: the geometric mean of their occupied sites, draw by draw}
\description{An index of many species: the geometric mean of their occupied sites, draw by draw.}
\usage{
mp_indicator(fits, base_year = NULL)
}
\arguments{
  \item{fits}{A named list of fits by species, or the fit of a community. The years that all have are used.}
  \item{base_year}{The year in which the index is 100; by default the first.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. \verb{index} and \verb{smoothed} by year, and \verb{species_index} by species and year, each with 95\% limits \verb{_lower} and \verb{_upper}.}
