% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_inverse_gamma}
\alias{mp_prior_inverse_gamma}
\title{Inverse gamma. Given for a random effect's sd_..., it applies to the variance}
\description{Inverse gamma. Given for a random effect's \verb{sd_...}, it applies to the variance.}
\usage{
mp_prior_inverse_gamma(shape, scale)
}
\arguments{
  \item{shape, scale}{The shape and the rate of the reciprocal's gamma distribution.}
}
\value{A prior, of class \code{mp_prior}.}
