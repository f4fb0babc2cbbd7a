% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_check}
\alias{mp_check}
\title{Compare a fit's survey with replicates simulated from the fit}
\description{Compare a fit's survey with replicates simulated from the fit.}
\usage{
mp_check(fit, replicates = 500, bootstrap = TRUE, seed = NULL, client = NULL,
    progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{replicates}{How many surveys to simulate, 200 or more.}
  \item{bootstrap}{Whether a likelihood fit of independent sites gets MacKenzie and Bailey's test and c-hat, for which each replicate is refitted.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. Along \verb{test}: the deviance, events by latent state, and occupancy, colonization, extinction and detection by year, area and connectivity. A test is \verb{flagged} when \verb{p_adjusted}, which allows for the number of tests, is below 0.05. \verb{by_year}, \verb{by_area} and \verb{by_connectivity} have the rates behind the tests. The attributes hold the \verb{verdict}, \verb{passed}, \verb{c_hat} and what was \verb{skipped}.}
