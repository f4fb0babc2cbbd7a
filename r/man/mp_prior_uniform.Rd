% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_uniform}
\alias{mp_prior_uniform}
\title{Flat between two bounds}
\description{Flat between two bounds.}
\usage{
mp_prior_uniform(low, high)
}
\arguments{
  \item{low, high}{The bounds.}
}
\value{A prior, of class \code{mp_prior}.}
