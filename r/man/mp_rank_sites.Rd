% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_rank_sites}
\alias{mp_rank_sites}
\title{Rank the sites by what the loss of each would cost}
\description{Rank the sites by what the loss of each would cost.}
\usage{
mp_rank_sites(fit, by = NULL, sites = NULL, draws = NULL, years = 50, replicates = 500,
    species = NULL, seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{by}{"capacity", "removal" or both, of which the first sets the order; by default all that the model allows.}
  \item{sites}{Rank only these, among themselves.}
  \item{draws}{How many draws capacity uses. By default all, or as many as take about a CPU minute.}
  \item{years, replicates, species}{Of the paired forecasts behind each removal.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{An sf object, or without locations a data frame. The sites, the most valuable first. \verb{capacity_loss} and \verb{capacity_rank} have 95\% credible limits, and \verb{removal_rank} 95\% Monte Carlo limits. \verb{occupancy_loss} is in occupied sites a year. \verb{extinct_by_increase} is the added risk of having been empty by the last year, and \verb{extinction_increase} that of being empty in it.}
