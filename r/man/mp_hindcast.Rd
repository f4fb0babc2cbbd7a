% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_hindcast}
\alias{mp_hindcast}
\title{Score forecasts made in last_year by whether each later site-year had a detection}
\description{Score forecasts made in \verb{last_year} by whether each later site-year had a detection.}
\usage{
mp_hindcast(models, survey = NULL, last_year = NULL, horizon = NULL, replicates = 5000,
    chains = 4, draws = NULL, seed = NULL, client = NULL, progress = NULL)
}
\arguments{
  \item{models}{A model or a fit, or a named list of them by name. A model is sampled on the years up to \verb{last_year}. A fit of just those years is used as it is, and any other is repeated on them by its own method. A function from a survey to a model is given those years alone.}
  \item{survey}{All the years; by default the first fit's.}
  \item{last_year}{By default the end of a fit that ends early, or else a third of the years are held out. A list of years adds the dimension \verb{origin}, and scores by \verb{lead} time.}
  \item{horizon}{How many years after each last year are scored; by default all.}
  \item{replicates}{The number of futures behind each forecast.}
  \item{chains, draws, seed, client, progress}{As for \code{\link{mp_sample}}.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. By \verb{model}, the mean \verb{log_score} and \verb{brier}, where lower is better, the calibration, and the \verb{coverage} of yearly totals. Two references join the models: "last survey" repeats each site's last result, and "site average" its share of years with a detection. \verb{skill} is the share of the site average's log score that a model saves.}
