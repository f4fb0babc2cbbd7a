% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_open}
\alias{mp_open}
\title{Open a fit, a forecast or a hindcast lazily}
\description{Open a fit, a forecast or a hindcast lazily.}
\usage{
mp_open(store, partial = FALSE)
}
\arguments{
  \item{store}{A path or an fsspec URL: a verb's \verb{store =}, or a file of \code{\link{mp_write}}.}
  \item{partial}{Give an unfinished fit's draws up to its last checkpoint. Otherwise it is refused.}
}
\value{A tree for a Bayesian fit, and a Dataset for point estimates, a forecast or a hindcast.}
