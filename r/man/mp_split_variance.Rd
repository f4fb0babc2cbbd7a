% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_split_variance}
\alias{mp_split_variance}
\title{Split a forecast's variance by source: "parameters", today's "states" and "chance"}
\description{Split a forecast's variance by \verb{source}: "parameters", today's "states" and "chance". More years of survey shrink the first, more visits this year the second, and nothing the third.}
\usage{
mp_split_variance(fit, years = 100, draws = 500, replicates = 10, scenario = NULL,
    seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{years, scenario}{As for \code{\link{mp_forecast}}.}
  \item{draws, replicates}{Each of the \verb{draws} gets two sets of today's states, and each of those \verb{replicates} futures.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. \verb{occupied_variance} is that of the number of occupied sites, and \verb{extinction_variance} that of whether none is. Each has a Monte Carlo \verb{_se}, and a \verb{_share} that is NaN where nothing varies.}
