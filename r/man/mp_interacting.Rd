% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_interacting}
\alias{mp_interacting}
\title{Occupancy of up to eight species, each of which may favor or exclude any other}
\description{Occupancy of up to eight species, each of which may favor or exclude any other. A fit has each species' marginal occupancy, as \verb{psi_fox}, and its occupancy where another is present or absent, as \verb{psi_fox_with_hare} and \verb{psi_fox_without_hare}. Each site-year is a unit.}
\usage{
mp_interacting(alone = ~ 1, pairs = ~ 1, p = ~ 1, shared = NULL, link = NULL,
    priors = NULL, gaps = "refuse")
}
\arguments{
  \item{alone}{The formula for a species' log odds with all others absent, or a named list of them by species.}
  \item{pairs}{The formula for a pair's log odds ratio, or a named list by pair, as in list("fox:hare" = ~ 1). A pair that the named list leaves out does not interact, and with "~ 0" none does.}
  \item{p}{The formula for detection on a visit, or a named list of them by species.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \code{\link{mp_sample}}.}
}
\value{A model, of class \code{mp_model}.}
