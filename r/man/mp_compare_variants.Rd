% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_compare_variants}
\alias{mp_compare_variants}
\title{Fit a model as "naive", "missing" and "robust", and set the results side by side}
\description{Fit a model as "naive", "missing" and "robust", and set the results side by side.}
\usage{
mp_compare_variants(model, survey, years = 100, chains = 4, draws = NULL, seed = NULL,
    store = NULL, client = NULL, resume = FALSE, overwrite = FALSE, progress = NULL)
}
\arguments{
  \item{model}{An \code{\link{mp_ifm}}.}
  \item{survey}{What to fit.}
  \item{years}{The length of the forecasts.}
  \item{chains, draws, seed, client, resume, overwrite, progress}{As for \code{\link{mp_sample}}.}
  \item{store}{A folder in which to keep the three fits.}
}
\value{A data frame. By (quantity, variant): the parameters, the sites \verb{occupied}, \verb{extinct_by} and the \verb{extinction_probability} after \verb{years}, and from \verb{check} the \verb{deviance_p} and the number of \verb{tests_flagged}. \verb{attrs} has each one's \verb{verdict}.}
