% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_community}
\alias{mp_community}
\title{Occupancy for every species of a survey, with coefficients from common distributions}
\description{\code{\link{mp_occupancy}} for every species of a survey, with coefficients from common distributions. A fit has each species' \verb{psi_coef}, their \verb{psi_mean} and \verb{psi_sd}, the same for \verb{p}, and the \verb{richness} of each site and year. \verb{Community.member(fit, name)} gives one species' own fit.}
\usage{
mp_community(psi = ~ 1, p = ~ 1, shared = NULL, link = NULL, priors = NULL,
    available = NULL, gaps = "refuse")
}
\arguments{
  \item{psi}{The formula for occupancy.}
  \item{p}{The formula for detection on a visit.}
  \item{gaps}{Where a covariate is missing: "refuse", or "drop" those records.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{available}{A covariate that is 0 in the years in which a patch does not exist, or a condition.}
}
\value{A model, of class \code{mp_model}.}
