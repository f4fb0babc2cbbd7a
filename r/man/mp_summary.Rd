% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_summary}
\alias{mp_summary}
\title{A row for each parameter and derived quantity, named like alpha or p[2003]}
\description{A row for each parameter and derived quantity, named like \verb{alpha} or \verb{p[2003]}.}
\usage{
mp_summary(fit, variables = NULL, stationarity = FALSE)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{variables}{Which ones. The levels of random effects, and \verb{richness}, are listed only when named here.}
  \item{stationarity}{Whether to add Geweke's and Heidelberger and Welch's tests of the chains.}
}
\value{A data frame. For a Bayesian fit \verb{mean}, \verb{sd}, \verb{median}, the central 95\% interval \verb{lower} to \verb{upper}, \verb{r_hat}, \verb{ess_bulk} and \verb{ess_tail}. For a point estimate \verb{estimate}, \verb{se}, \verb{lower} and \verb{upper}.}
