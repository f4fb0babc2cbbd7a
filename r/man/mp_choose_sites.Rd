% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_choose_sites}
\alias{mp_choose_sites}
\title{Choose a good set of sites to protect, restore or enlarge within a budget}
\description{Choose a good set of sites to protect, restore or enlarge within a budget.}
\usage{
mp_choose_sites(fit, budget, protect = NULL, restore = NULL, enlarge = NULL,
    cost = "cost", by = NULL, draws = 40, years = 50, replicates = 200, species = NULL,
    seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{budget}{The most to spend, in the costs' unit.}
  \item{protect}{Sites of the fit that are lost unless chosen: costs by id, or a table with costs.}
  \item{restore}{New, empty sites that are made if chosen, as for \verb{Scenario(add =)}, with costs.}
  \item{enlarge}{Sites of the fit that grow if chosen: a table or polygons with their new areas and costs.}
  \item{cost}{The tables' column of costs.}
  \item{by, draws, years, replicates, species}{What to maximize: "capacity" over so many \verb{draws}, the default where the model has one; or the \verb{species}' "occupancy", "survival" (never empty) or "persistence" (not empty in the last year) in so many \verb{replicates} of so many \verb{years}.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{An sf object, or without locations a data frame. The candidates, with the set marked as \verb{chosen}. \verb{support} is how often a site is in the best set, over \verb{draws} of the parameters. \verb{attrs} has the \verb{value} of the set, what is \verb{spent}, the values with no candidate, with all and today, and whether the search was \verb{exhaustive}.}
