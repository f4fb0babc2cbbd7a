% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_normal}
\alias{mp_prior_normal}
\title{Normal, cut off at the bounds of a parameter that has them}
\description{Normal, cut off at the bounds of a parameter that has them.}
\usage{
mp_prior_normal(mean, sd)
}
\arguments{
  \item{mean, sd}{Its mean and standard deviation.}
}
\value{A prior, of class \code{mp_prior}.}
