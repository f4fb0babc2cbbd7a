% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_estimate_all}
\alias{mp_estimate_all}
\title{Run estimate on each of several models, across Dask}
\description{Run \code{\link{mp_estimate}} on each of several models, across Dask.}
\usage{
mp_estimate_all(models, survey, method = NULL, seed = 0, client = NULL, progress = NULL)
}
\arguments{
  \item{models}{A named list by name, as from \code{\link{mp_candidates}}, or a list.}
  \item{survey, method, seed}{As for \code{\link{mp_estimate}}.}
  \item{client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A named list. The fits by name. A model that fails is named in a warning, and its reason is kept in the attribute \verb{failures}.}
