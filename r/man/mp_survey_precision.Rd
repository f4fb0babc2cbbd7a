% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_survey_precision}
\alias{mp_survey_precision}
\title{Simulate and fit surveys of several sizes, to see how precise their estimates are}
\description{Simulate and fit surveys of several sizes, to see how precise their estimates are.}
\usage{
mp_survey_precision(source, survey = NULL, parameters = NULL, sites = NULL,
    years = NULL, visits = NULL, simulations = 30, method = NULL, draws = 500,
    seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{source}{A fit, of which each simulation takes a new draw as the truth; or a model.}
  \item{survey, parameters}{For a model: the sites and covariates, and the true values as for \code{\link{mp_simulate}}.}
  \item{sites, years, visits}{One size or several, by default the survey's. Every combination is a design.}
  \item{simulations}{The number of surveys of each design.}
  \item{method, draws}{"sample", with one chain of \verb{draws}, or "estimate"; by default the fit's, or else "sample".}
  \item{seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A data frame. By design and parameter: the median \verb{se} and \verb{width} of the 95\% interval, the \verb{bias}, \verb{rmse} and \verb{coverage}, and the number of \verb{fits} that succeeded. Parameters that vary by year are pooled over the years.}
