% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_visits_needed}
\alias{mp_visits_needed}
\title{The visits after which a species that is there has been found with some confidence}
\description{The visits after which a species that is there has been found with some confidence.}
\usage{
mp_visits_needed(fit, newdata = NULL, confidence = 0.95, occupancy = NULL)
}
\arguments{
  \item{fit}{A fit, or a detection probability.}
  \item{newdata}{Covariates of the visits, as for \code{\link{mp_predict}}; by default those of the survey.}
  \item{confidence}{The wanted probability of a detection; with \verb{occupancy}, that of absence after visits that all fail.}
  \item{occupancy}{The probability of presence before any visit.}
}
\value{A data frame. A row for "any" year and for each surveyed one, or for each row of \verb{newdata}. \verb{visits} averages over the uncertainty in \verb{p} and its spread among visits, and \verb{achieved} is the confidence that they give. \verb{_lower} and \verb{_upper} are 95\% limits over the parameters.}
