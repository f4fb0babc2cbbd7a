% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_power}
\alias{mp_power}
\title{How often trend would find a decline, with years that go on fluctuating as fitted}
\description{How often \code{\link{mp_trend}} would find a decline, with years that go on fluctuating as fitted.}
\usage{
mp_power(fit, decline = 0.3, years = 10, sites = NULL, visits = NULL, seed = NULL,
    simulations = 1000)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{decline}{The share by which the expected number of occupied sites falls. 0 gives the rate of false alarms. This and the next three may be lists, and every combination is tried.}
  \item{years}{Over which it falls. There is a survey at the start, and one in each of these years.}
  \item{sites, visits}{How many of the network's sites are surveyed, and how often a year. By default all that have been, and the survey's usual number.}
  \item{seed}{As for \code{\link{mp_sample}}.}
  \item{simulations}{The number of surveys of each design.}
}
\value{A data frame. \verb{power} and its Monte Carlo error \verb{power_se}, for each design and species.}
