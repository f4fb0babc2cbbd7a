% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_compare_first_years}
\alias{mp_compare_first_years}
\title{Ask whether the first year was quasi-stationary}
\description{Ask whether the first year was quasi-stationary. "QS1" fits the first year alone as stationary, "QS6" all the years with a stationary first one, and "TO" the turnover only. TO takes the first year as given, so its stationary state is a fair prediction of that year.}
\usage{
mp_compare_first_years(model, survey, years = 100, chains = 4, draws = NULL,
    seed = NULL, store = NULL, client = NULL, resume = FALSE, overwrite = FALSE,
    progress = NULL)
}
\arguments{
  \item{model}{An \code{\link{mp_ifm}}.}
  \item{survey}{What to fit.}
  \item{years}{The length of the forecasts.}
  \item{chains, draws, seed, client, resume, overwrite, progress}{As for \code{\link{mp_sample}}.}
  \item{store}{A folder in which to keep the three fits.}
}
\value{A data frame. Estimates and forecasts by (quantity, treatment). In \verb{attrs}, \verb{p_value}, \verb{credible} and \verb{verdict} say how the first year's occupancy compares with that prediction.}
