% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_abundance}
\alias{mp_abundance}
\title{The animals at each site in one season, from repeated counts, removals or detections}
\description{The animals at each site in one season, from repeated counts, removals or detections. Each site-year is a unit of its own. Read a survey of counts with \verb{counts = TRUE}.}
\usage{
mp_abundance(lam = ~ 1, p = ~ 1, observed = "counts", mixture = "poisson",
    duration = NULL, upper = NULL, shared = NULL, link = NULL, priors = NULL,
    gaps = "refuse")
}
\arguments{
  \item{lam}{The formula for the mean number of animals at a site, on the log scale.}
  \item{p}{The formula for detecting one animal on a visit.}
  \item{observed}{What a visit records: "counts" of animals, "detections" alone, or the animals first found on each pass of a "removal".}
  \item{mixture}{The distribution of the animals over the sites, in a first or only season.}
  \item{duration}{A covariate with the length of each visit. p is then for one unit of it.}
  \item{upper}{The most animals at a site that are summed over. By default it is found.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \code{\link{mp_sample}}.}
}
\value{A model, of class \code{mp_model}.}
