% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_forecast}
\alias{mp_forecast}
\title{Simulate the network onward from the last survey year, which is the result's first}
\description{Simulate the network onward from the last survey year, which is the result's first.}
\usage{
mp_forecast(fit, years = 100, replicates = 5000, scenario = NULL, group = NULL,
    closed = FALSE, seed = NULL, store = NULL, client = NULL, keep_states = FALSE,
    resume = FALSE, overwrite = FALSE, progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{years, replicates}{The length and the number of the futures. Each takes a joint draw of the parameters and of the last year's states.}
  \item{scenario}{Changes to the network on the way.}
  \item{group}{A site covariate, such as the network. Each of its groups is tallied too.}
  \item{closed}{Let the colonists that the model credits to outside come from the network itself: they dwindle as it falls below its usual occupancy, and an empty network stays empty.}
  \item{keep_states}{Whether to keep every replicate's states as \verb{z}.}
  \item{resume}{Continue a stored forecast, or extend it to more replicates.}
  \item{seed, store, client, overwrite, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. \verb{occupied}, \verb{colonizations} and \verb{extinctions} by replicate and year, \verb{occupancy} by site and year, and by year the risk of having been empty, \verb{extinct_by}, and of being empty then, \verb{extinction_probability}. With several states, also \verb{sites_by_state} and \verb{state_probability}; for a community, \verb{richness}; with a \verb{group}, \verb{group_occupied}; for a model of abundance, the total \verb{abundance} and the mean \verb{site_abundance}. With a \verb{store}, \verb{z} and any map of over 50 MB are read from it lazily, as \verb{open} does.}
