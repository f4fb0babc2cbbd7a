% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_gamma}
\alias{mp_prior_gamma}
\title{For a positive parameter}
\description{For a positive parameter.}
\usage{
mp_prior_gamma(shape, rate)
}
\arguments{
  \item{shape, rate}{Its mean is the shape over the rate.}
}
\value{A prior, of class \code{mp_prior}.}
