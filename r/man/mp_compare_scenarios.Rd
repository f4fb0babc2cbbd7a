% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_compare_scenarios}
\alias{mp_compare_scenarios}
\title{Forecast each scenario on the same draws and random numbers, and subtract the baseline}
\description{Forecast each scenario on the same draws and random numbers, and subtract the baseline.}
\usage{
mp_compare_scenarios(fit, scenarios, years = 100, replicates = 5000, threshold = NULL,
    draws = NULL, seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{scenarios}{One, a list, a named list by name or a TOML file. The baseline changes nothing, unless one of them is named "baseline".}
  \item{years, replicates}{The length and the number of the futures.}
  \item{threshold}{As for \code{\link{mp_persistence}}.}
  \item{draws}{So many posterior draws get 200 further futures each, and \verb{_difference_posterior} has the quantiles of each expected difference over the parameters and today's states.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. Along \verb{scenario}: \verb{mean_occupied} and the risks of \verb{persistence}, from \verb{extinct_by} on, each with a \verb{_difference} and its Monte Carlo \verb{_se} and 95\% \verb{_lower} and \verb{_upper}. \verb{occupied_difference} has the quantiles of the difference over paired futures.}
