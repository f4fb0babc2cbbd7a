% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_log_uniform}
\alias{mp_prior_log_uniform}
\title{Flat in the logarithm}
\description{Flat in the logarithm.}
\usage{
mp_prior_log_uniform(low, high)
}
\arguments{
  \item{low, high}{The bounds, as values of the parameter and not of its logarithm.}
}
\value{A prior, of class \code{mp_prior}.}
