% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_dynamic_multi_state}
\alias{mp_dynamic_multi_state}
\title{MultiState over several years. A site's next state depends on its present one}
\description{\code{\link{mp_multi_state}} over several years. A site's next state depends on its present one.}
\usage{
mp_dynamic_multi_state(psi1 = ~ 1, R1 = ~ 1, phi0 = ~ 1, phi1 = ~ 1, phi2 = ~ 1,
    R_from0 = ~ 1, R_from1 = ~ 1, R_from2 = ~ 1, p1 = ~ 1, p2 = ~ 1, delta = ~ 1,
    shared = NULL, link = NULL, priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{psi1}{The formula for occupancy in the first year.}
  \item{R1}{The formula for breeding at an occupied site in the first year.}
  \item{phi0, phi1, phi2}{The formula for occupancy a year after state 0 (absent), 1 (present) or 2 (breeding).}
  \item{R_from0, R_from1, R_from2}{The formula for breeding a year after state 0, 1 or 2, if the site is then occupied.}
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
