% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_prior_log_normal}
\alias{mp_prior_log_normal}
\title{The parameter's logarithm is normal}
\description{The parameter's logarithm is normal.}
\usage{
mp_prior_log_normal(log_mean, log_sd)
}
\arguments{
  \item{log_mean, log_sd}{The mean and standard deviation of the logarithm.}
}
\value{A prior, of class \code{mp_prior}.}
