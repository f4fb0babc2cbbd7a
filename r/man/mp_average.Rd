% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_average}
\alias{mp_average}
\title{Predictions averaged over models, with the weights of compare}
\description{Predictions averaged over models, with the weights of \code{\link{mp_compare}}.}
\usage{
mp_average(fits, newdata = NULL, variables = NULL, top = NULL, criterion = NULL,
    c_hat = NULL, n = NULL)
}
\arguments{
  \item{fits, criterion, c_hat, n}{As for \code{\link{mp_compare}}.}
  \item{newdata, variables}{As for \code{\link{mp_predict}}.}
  \item{top}{Use only so many of the best fits.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. Like that of \verb{predict}. Each \verb{_se} is unconditional: the root of the weighted mean of a model's variance (times \verb{c_hat}) plus its squared distance from the average. Intervals follow from it, on the logit scale for a probability and the log scale for a ratio.}
