% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_trend}
\alias{mp_trend}
\title{The log-linear trend in the number of occupied sites, allowing for missed detections}
\description{The log-linear trend in the number of occupied sites, allowing for missed detections.}
\usage{
mp_trend(fit, years = NULL, group = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{years}{The first and the last year of the period; by default the whole survey.}
  \item{group}{A site covariate, or each site's group by its id. Each group gets a row.}
}
\value{A data frame. A row for each group and species. \verb{change} is over the period, as a share: -0.3 is a fall by 30\%. \verb{annual} is the same for one year. Their 95\% limits allow for the scatter of the years about the line. The \verb{verdict} is "decline" or "rise" where those exclude 0, and else "no clear trend" or the reason for a row without figures. For a model of abundance these are of the animals, and \verb{occupied_change} and so on are of the occupied sites.}
