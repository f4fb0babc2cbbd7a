% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_surprise}
\alias{mp_surprise}
\title{How the years after an earlier fit compare with what it expected}
\description{How the years after an earlier fit compare with what it expected.}
\usage{
mp_surprise(earlier, survey, replicates = 5000, seed = NULL, client = NULL,
    progress = NULL)
}
\arguments{
  \item{earlier}{A fit, or its forecast. A forecast knows no detection, so that is taken from the survey's repeat visits; a fit is better.}
  \item{survey}{One with later years. The earlier ones may be there too.}
  \item{replicates}{The number of futures, from a fit.}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. By year, the sites with a detection, \verb{observed} and \verb{expected} (with 95\% limits), the \verb{probability_so_few} and \verb{probability_so_many}, and \verb{flagged} where either is under 5\%. By site and year, \verb{detected} and its forecast \verb{probability}. \verb{surprising_sites} names those whose results were the least likely, by \verb{rank}.}
