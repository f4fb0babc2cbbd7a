% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_persistence}
\alias{mp_persistence}
\title{The risks and times of extinction in a forecast}
\description{The risks and times of extinction in a forecast.}
\usage{
mp_persistence(forecast, threshold = NULL)
}
\arguments{
  \item{forecast}{What \verb{forecast} or \code{\link{mp_compare_scenarios}} returned.}
  \item{threshold}{Adds \verb{threshold_probability}, that of having had fewer occupied sites than this.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. \verb{extinct_by} is the risk of having been empty by a year, and \verb{extinction_probability} that of being empty in it; they differ where the species can return. \verb{time_to_extinction} is NaN where the species outlasts the forecast, and \verb{time_quantile} is infinite where it lies past the end. \verb{restricted_mean_time} counts survivors up to the end, so the true mean is longer. \verb{_se}, \verb{_lower} and \verb{_upper} (95\%) are Monte Carlo errors. A forecast with a \verb{group} adds each group's risks, as \verb{group_extinct_by} and so on.}
