% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_capacity}
\alias{mp_capacity}
\title{Return the leading eigenvalue of M[i,j] = A[i]^chi A[j]^beta kernel(d[i,j])}
\description{Return the leading eigenvalue of M[i,j] = A[i]^chi A[j]^beta kernel(d[i,j]). It compares landscapes, and is no threshold of persistence. It is that of the last year's patches and areas, and \verb{emigration} multiplies each source's column.}
\usage{
mp_capacity(fit, scenario = NULL, draws = NULL, seed = NULL, client = NULL,
    progress = NULL)
}
\arguments{
  \item{fit}{A fit of an IFM.}
  \item{scenario}{Gives the capacity of the landscape after all of its changes.}
  \item{draws}{Thins the posterior evenly to about so many in all.}
  \item{seed}{Matters for a point estimate alone, whose draws are made from its covariance.}
  \item{client, progress}{As for \code{\link{mp_sample}}.}
}
\value{An array with dimnames. The metapopulation capacity by chain and draw.}
