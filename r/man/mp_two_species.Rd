% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_two_species}
\alias{mp_two_species}
\title{Occupancy and detection of two species, one of which may depend on the other}
\description{Occupancy and detection of two species, one of which may depend on the other. Each site-year is a unit of its own. In place of a formula, another parameter's name ties the two, as in \verb{rBa = "rBA"}.}
\usage{
mp_two_species(dominant, subordinate, psiA = ~ 1, psiBA = ~ 1, psiBa = ~ 1, pA = ~ 1,
    pB = ~ 1, rA = ~ 1, rBA = ~ 1, rBa = ~ 1, shared = NULL, link = NULL, priors = NULL,
    available = NULL, gaps = "refuse")
}
\arguments{
  \item{dominant}{The name of species A in the survey.}
  \item{subordinate}{The name of species B.}
  \item{psiA}{The formula for A's occupancy.}
  \item{psiBA}{The formula for B's occupancy where A is present.}
  \item{psiBa}{The formula for B's occupancy where A is absent.}
  \item{pA}{The formula for detecting A alone.}
  \item{pB}{The formula for detecting B alone.}
  \item{rA}{The formula for detecting A where both are present.}
  \item{rBA}{The formula for detecting B there, on a visit that detected A.}
  \item{rBa}{The formula for detecting B there, on a visit that missed A.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{available}{A covariate that is 0 in the years in which a patch does not exist, or a condition.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \code{\link{mp_sample}}.}
}
\value{A model, of class \code{mp_model}.}
