% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_resume}
\alias{mp_resume}
\title{Finish or extend a stored fit, with the model, survey and seed that the store holds}
\description{Finish or extend a stored fit, with the model, survey and seed that the store holds.}
\usage{
mp_resume(store, draws = NULL, groups = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{store}{The \verb{store =} of an earlier \code{\link{mp_sample}}.}
  \item{draws}{The draws that each chain should have in all; by default, as first asked for.}
  \item{groups}{ArviZ's optional groups, as in \code{\link{mp_sample}}; by default, those first asked for. This is how to add them to a finished fit.}
  \item{client, progress}{As in \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. The fit, with the same draws as an unbroken run.}
