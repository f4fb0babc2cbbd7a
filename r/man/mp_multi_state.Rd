% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_multi_state}
\alias{mp_multi_state}
\title{Sites where a species is absent, present or breeding. Read the survey with states = TRUE}
\description{Sites where a species is absent, present or breeding. Read the survey with \verb{states = TRUE}. A visit may miss the species, or miss its breeding. It never shows more than is there.}
\usage{
mp_multi_state(psi = ~ 1, R = ~ 1, p1 = ~ 1, p2 = ~ 1, delta = ~ 1, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{psi}{The formula for occupancy.}
  \item{R}{The formula for breeding at an occupied site.}
  \item{p1}{The formula for detection on a visit, where the species is present and not breeding.}
  \item{p2}{The formula for detection where it is breeding, or "p1" to tie the two.}
  \item{delta}{The formula for seeing the breeding, on a visit that detected a breeding species.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{available}{A covariate that is 0 in the years in which a patch does not exist, or a condition.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \code{\link{mp_sample}}.}
}
\value{A model, of class \code{mp_model}.}
