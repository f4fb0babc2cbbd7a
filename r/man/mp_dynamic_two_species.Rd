% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_dynamic_two_species}
\alias{mp_dynamic_two_species}
\title{TwoSpecies over several years. B's turnover depends on A in the year in which it starts}
\description{\code{\link{mp_two_species}} over several years. B's turnover depends on A in the year in which it starts.}
\usage{
mp_dynamic_two_species(dominant, subordinate, psiA1 = ~ 1, psiBA1 = ~ 1, psiBa1 = ~ 1,
    phiA = ~ 1, phiBA = ~ 1, phiBa = ~ 1, gammaA = ~ 1, gammaBA = ~ 1, gammaBa = ~ 1,
    pA = ~ 1, pB = ~ 1, rA = ~ 1, rBA = ~ 1, rBa = ~ 1, shared = NULL, link = NULL,
    priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{dominant}{The name of species A in the survey.}
  \item{subordinate}{The name of species B.}
  \item{psiA1}{The formula for A's occupancy in the first year.}
  \item{psiBA1, psiBa1}{The formula for B's occupancy in the first year, with A (psiBA1) or without it.}
  \item{phiA}{The formula for A's survival.}
  \item{phiBA, phiBa}{The formula for B's survival, with A (phiBA) or without it.}
  \item{gammaA}{The formula for A's colonization.}
  \item{gammaBA, gammaBa}{The formula for B's colonization, with A (gammaBA) or without it.}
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
