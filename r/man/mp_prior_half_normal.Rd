% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_half_normal}
\alias{mp_prior_half_normal}
\title{The positive half of a normal centered on zero}
\description{The positive half of a normal centered on zero.}
\usage{
mp_prior_half_normal(scale)
}
\arguments{
  \item{scale}{That normal's standard deviation.}
}
\value{A prior, of class \code{mp_prior}.}
