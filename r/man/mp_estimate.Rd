% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_estimate}
\alias{mp_estimate}
\title{Fit a model by maximum likelihood, or by another method that it has}
\description{Fit a model by maximum likelihood, or by another \verb{method} that it has.}
\usage{
mp_estimate(model, survey, method = NULL, seed = 0)
}
\arguments{
  \item{model}{Such as \verb{mp_occupancy()}. Independent sites may have grouped effects, such as \verb{(1|site)}.}
  \item{survey}{The result of \code{\link{mp_read_survey}}, or any selection of it.}
  \item{method}{Another of the model's estimators; see the model.}
  \item{seed}{Picks the optimizer's further starts. It is fixed by default, so that a fit repeats exactly.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. The free coefficients' \verb{estimate}, \verb{se} and \verb{covariance}; each quantity under its posterior name, with \verb{_se} and a 95\% interval \verb{_lower} to \verb{_upper}; the probability \verb{z} that each site was occupied; and the attributes \verb{loglik}, \verb{k} and \verb{aic}.}
