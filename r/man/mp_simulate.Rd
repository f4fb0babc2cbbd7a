% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_simulate}
\alias{mp_simulate}
\title{Simulate a survey from a model}
\description{Simulate a survey from a model.}
\usage{
mp_simulate(model, survey, parameters, seed = NULL)
}
\arguments{
  \item{model}{The process and its detection.}
  \item{survey}{The sites, covariates and visits to copy.}
  \item{parameters}{Values under the posterior's names: a named list, or one draw of a fit, such as \verb{fit.posterior.sel(chain = 0, draw = 0)}. Those that the model fixes may be left out.}
  \item{seed}{As for \code{\link{mp_sample}}.}
}
\value{An array with dimnames. A survey, with the true states as its coordinate \verb{z}.}
