% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_compare}
\alias{mp_compare}
\title{Rank fits of the same survey}
\description{Rank fits of the same survey.}
\usage{
mp_compare(fits, criterion = NULL, c_hat = NULL, n = NULL, by = NULL, folds = NULL,
    seed = 0)
}
\arguments{
  \item{fits}{A named list by name, as from \code{\link{mp_estimate_all}}, or a list.}
  \item{criterion}{"aic" (the default), "aicc", "qaic" (the default with \verb{c_hat}) or "qaicc". Bayesian fits are ranked by "loo", which is PSIS-LOO with the states summed out. Any fits can be ranked by cross-validation, which refits them without random sites ("kfold") or without spatial "blocks" of them.}
  \item{c_hat}{The overdispersion of the largest model: a number, or what \code{\link{mp_check}} gave for that model.}
  \item{n}{The sample size in AICc; by default the surveyed sites, or single-season site-years.}
  \item{by}{Sum the weights instead: over the models with each "term", or by factors of \code{\link{mp_candidates}} or arguments of the models.}
  \item{folds, seed}{Of cross-validation: how many folds (5), or a site covariate that names each site's.}
}
\value{A data frame. The fits, best first, with each one's criterion, \verb{delta} and \verb{weight}.}
