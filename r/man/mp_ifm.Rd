% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_ifm}
\alias{mp_ifm}
\title{Hanski's incidence function model, as fitted by Risk, de Valpine and Beissinger (2011)}
\description{Hanski's incidence function model, as fitted by Risk, de Valpine and Beissinger (2011).}
\usage{
mp_ifm(variant = "robust", p = ~ 0 + year, psi1 = ~ 1, colonization = ~ 1,
    extinction = ~ 1, emigration = ~ 1, distances = "centroids", barriers = NULL,
    rescue = TRUE, exponent = 2, kernel = "exponential", background = FALSE,
    target_area = FALSE, transitions = "incidence", first_year = "bernoulli",
    pre_years = 25, fp = NULL, certain = NULL, b = ~ 1, exact = NULL, source = NULL,
    sample = NULL, theta = ~ 1, waited = NULL, duration = NULL, shared = NULL,
    link = NULL, priors = NULL, available = NULL, gaps = "refuse")
}
\arguments{
  \item{variant}{What is allowed for: "robust" missed detections and unsurveyed site-years, "missing" the latter alone, and "naive" neither.}
  \item{p}{The formula for detection on a visit, or with \verb{source} a named list of them.}
  \item{psi1}{The formula for occupancy in the first year.}
  \item{colonization}{The formula for colonization. It adds to delta, and so has no intercept of its own.}
  \item{extinction}{The formula for extinction, which likewise adds to mu; or "colonization", to tie the two.}
  \item{emigration}{The formula for a source's strength, which it multiplies by its exponential.}
  \item{distances}{"centroids", "edges", or a labeled matrix in km: from \code{\link{mp_least_cost}}, a table or a file.}
  \item{barriers}{A labeled matrix from 0 (closed) to 1 (open), or GIS lines and polygons. The matrix has a row for each destination and a column for each origin; shapes may have a \verb{permeability}.}
  \item{rescue}{Let immigration lower the risk of extinction.}
  \item{exponent}{The power of connectivity in colonization: a number, or "estimate".}
  \item{kernel}{How dispersal falls with distance.}
  \item{background}{Allow colonization from outside the network.}
  \item{target_area}{Scale connectivity by the site's own area.}
  \item{transitions}{With "logistic", both rates are logistic regressions on log connectivity and their formulas. Those then keep their intercepts.}
  \item{first_year}{Whether first states are independent, taken as given, or at equilibrium.}
  \item{pre_years}{The unseen years that lead up to a stationary first year.}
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
