% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_write_report}
\alias{mp_write_report}
\title{Write one HTML file, which works offline, with a summary for deciding, and the detail}
\description{Write one HTML file, which works offline, with a summary for deciding, and the detail.}
\usage{
mp_write_report(fit, path, forecast = NULL, ranking = NULL, tables = NULL, title = NULL,
    check = TRUE, track_record = NULL, overwrite = FALSE)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned.}
  \item{path, overwrite}{A path or URL that ends in .html, and whether to replace one that exists.}
  \item{forecast}{A forecast of this fit, a named list of them by name, or the result of \code{\link{mp_compare_scenarios}}.}
  \item{ranking}{The result of \code{\link{mp_rank_sites}}.}
  \item{tables}{By any name, results of \code{\link{mp_trend}}, \code{\link{mp_red_list}}, \code{\link{mp_choose_sites}}, \code{\link{mp_plan_visits}}, \code{\link{mp_power}} and \code{\link{mp_compare}}.}
  \item{title}{By default the species' name, if the survey has it.}
  \item{check}{The result of \verb{mp_check}, TRUE for a quick one, or FALSE for none.}
  \item{track_record}{How the model did on the survey's own later years: the result of \verb{mp_hindcast}, TRUE for the one that \verb{metapop run} stored in the fit or else a quick one, or FALSE for none. By default, a quick one is made only beside a forecast.}
}
\value{The path or the URL written.}
