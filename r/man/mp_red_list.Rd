% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_red_list}
\alias{mp_red_list}
\title{Figures for the Red List's criteria: evidence for an assessor, and no assessment}
\description{Figures for the Red List's criteria: evidence for an assessor, and no assessment.}
\usage{
mp_red_list(fit, generation_years, replicates = 8000, seed = NULL, client = NULL,
    progress = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{generation_years}{The species' generation length, which sets the periods.}
  \item{replicates}{The number of futures behind A3 and E.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A data frame. A row for A2 and A3 (past and projected decline, as a positive share), B1 and B2 (extent of occurrence and area of occupancy, in km2) and E (risk of extinction); with several species, for each. \verb{value} has 95\% limits, the \verb{category} whose threshold it meets, each category's probability, and a \verb{note} on what an assessor must still judge or why a row is empty.}
