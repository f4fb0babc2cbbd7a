% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_occupancy}
\alias{mp_occupancy}
\title{The single-season occupancy model. Each site-year is a unit of its own}
\description{The single-season occupancy model. Each site-year is a unit of its own.}
\usage{
mp_occupancy(psi = ~ 1, p = ~ 1, fp = NULL, certain = NULL, b = ~ 1, exact = NULL,
    source = NULL, sample = NULL, theta = ~ 1, waited = NULL, duration = NULL,
    shared = NULL, link = NULL, priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{psi}{The formula for occupancy.}
  \item{p}{The formula for detection on a visit, or with \verb{source} a named list of them.}
  \item{fp}{The formula for a false detection, on a visit to an empty site. By default there are none.}
  \item{certain}{A covariate of the visits that is 1 for a detection beyond doubt, or a condition.}
  \item{b}{The formula for a true detection's being marked as certain.}
  \item{exact}{A covariate that is 1 on visits whose method makes no false detections, or a condition.}
  \item{source}{A covariate that names each visit's method, each of which has its own formula in p.}
  \item{sample}{A covariate that labels the samples of which visits are replicates, as PCRs are.}
  \item{theta}{The formula for a sample at an occupied site holding the species.}
  \item{waited}{A covariate with the time to the first detection, or a named list of it by source. The formula of p is then for the log of a rate.}
  \item{duration}{A covariate with the length of each visit. p is then for one unit of it.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{available}{A covariate that is 0 in the years in which a patch does not exist, or a condition.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \verb{sample}.}
}
\value{A model, of class \code{mp_model}.}
