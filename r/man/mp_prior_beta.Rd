% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_beta}
\alias{mp_prior_beta}
\title{For a probability}
\description{For a probability.}
\usage{
mp_prior_beta(a, b)
}
\arguments{
  \item{a, b}{One more than the successes and than the failures that it is worth.}
}
\value{A prior, of class \code{mp_prior}.}
