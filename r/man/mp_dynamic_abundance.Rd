% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_dynamic_abundance}
\alias{mp_dynamic_abundance}
\title{Abundance over several years, in which each site's animals die, breed and arrive}
\description{\code{\link{mp_abundance}} over several years, in which each site's animals die, breed and arrive.}
\usage{
mp_dynamic_abundance(lam = ~ 1, gamma = ~ 1, omega = ~ 1, p = ~ 1, iota = NULL,
    dynamics = "constant", upper = NULL, observed = "counts", mixture = "poisson",
    duration = NULL, shared = NULL, link = NULL, priors = NULL, gaps = "refuse")
}
\arguments{
  \item{lam}{The formula for the mean number of animals at a site in the first year, on the log scale.}
  \item{gamma}{The formula for recruits or for growth, as \verb{dynamics} has it, on the log scale.}
  \item{omega}{The formula for an animal's survival; with "ricker" and "gompertz", for the log of the equilibrium number. "trend" has none.}
  \item{p}{The formula for detecting one animal on a visit.}
  \item{iota}{The formula for immigrants, on the log scale. By default there are none.}
  \item{dynamics}{Survivors plus a "constant" number of recruits, or so many for each animal ("autoreg"); exponential growth ("trend"); or growth that crowding slows ("ricker", "gompertz").}
  \item{upper}{The most animals at a site that are summed over. By default it is found.}
  \item{observed}{What a visit records: "counts" of animals, "detections" alone, or the animals first found on each pass of a "removal".}
  \item{mixture}{The distribution of the animals over the sites, in a first or only season.}
  \item{duration}{A covariate with the length of each visit. p is then for one unit of it.}
  \item{shared}{For a term or a random effect, the parameters that have it in common.}
  \item{link}{For a parameter, "cloglog" in place of the logit.}
  \item{priors}{For a name in the fit's summary, one of \verb{mp_prior_*}, or a number that fixes it.}
  \item{gaps}{Where a covariate is missing: "refuse", "drop" those records, or "impute" it in \code{\link{mp_sample}}.}
}
\value{A model, of class \code{mp_model}.}
