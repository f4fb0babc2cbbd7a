% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_dynamic_community}
\alias{mp_dynamic_community}
\title{Community over several years: DynamicOccupancy for every species of a survey}
\description{\code{\link{mp_community}} over several years: \code{\link{mp_dynamic_occupancy}} for every species of a survey.}
\usage{
mp_dynamic_community(psi1 = ~ 1, phi = ~ 1, gamma = ~ 1, p = ~ 1, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{psi1}{The formula for occupancy in the first year.}
  \item{phi}{The formula for survival, or "gamma" to tie the two.}
  \item{gamma}{The formula for colonization.}
  \item{p}{The formula for detection on a visit.}
  \item{gaps}{Where a covariate is missing: "refuse", or "drop" those records.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{available}{A covariate that is 0 in the years in which a patch does not exist, or a condition.}
}
\value{A model, of class \code{mp_model}.}
