% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plan_visits}
\alias{mp_plan_visits}
\title{Spread next year's visits so as to learn most about the number of occupied sites}
\description{Spread next year's visits so as to learn most about the number of occupied sites.}
\usage{
mp_plan_visits(fit, budget, cost = NULL, seed = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{budget}{The most to spend; without \verb{cost}, the number of visits.}
  \item{cost}{What one visit costs at each site: a site covariate's name, or numbers by id.}
  \item{seed}{As for \code{\link{mp_sample}}.}
}
\value{An sf object, or without locations a data frame. The sites, with their \verb{visits} and \verb{occupancy_next}, their probability of occupancy. \verb{attrs} has what is \verb{spent}, the \verb{variance} that the plan should leave in the number of occupied sites, that of an even spread (\verb{variance_even}), and the share saved, \verb{gain}.}
