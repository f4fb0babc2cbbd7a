% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_logistic}
\alias{mp_prior_logistic}
\title{Logistic(0, 1) on a logit is flat on the probability}
\description{Logistic(0, 1) on a logit is flat on the probability.}
\usage{
mp_prior_logistic(location = 0.0, scale = 1.0)
}
\arguments{
  \item{location, scale}{Its center and its width.}
}
\value{A prior, of class \code{mp_prior}.}
