\name{metapop-methods}
\alias{metapop-methods}
\alias{coef.mp_fit}
\alias{confint.mp_fit}
\alias{predict.mp_fit}
\alias{simulate.mp_fit}
\alias{as.data.frame.mp_result}
\title{Read a fit, a survey or a forecast}
\description{
R's usual functions work on the results. \code{x$name} gives one of a result's arrays, with dimnames,
and \code{names(x)} lists them.
}
\section{A fit}{
\tabular{lll}{
  \strong{Function} \tab \strong{Of a point estimate} \tab \strong{Of a Bayesian fit} \cr
  \code{print} \tab the main estimates \tab the same \cr
  \code{summary}, \code{as.data.frame} \tab \code{\link{mp_summary}} \tab the same \cr
  \code{coef} \tab on the scale of the search \tab medians of the free parameters \cr
  \code{vcov} \tab from the Hessian \tab of their draws \cr
  \code{confint(x, parm, level)} \tab Wald limits \tab quantiles of their draws \cr
  \code{logLik}, \code{AIC}, \code{BIC} \tab as usual \tab refused; see \code{\link{mp_compare}} \cr
  \code{simulate(x, nsim, seed)} \tab surveys from the estimate \tab each from another draw \cr
  \code{posterior::as_draws} \tab refused \tab the rows of \code{summary}, or \code{variables}
}
\code{nobs} counts the surveyed sites, or for a model of one season the surveyed site-years.
\code{plot} shows occupancy by year.

\code{predict(x, newdata, variables)} gives a row for each row of \code{newdata}, with each quantity's
standard error and 95\% limits. A quantity that differs by species has columns for each. An sf object
gives an sf object, and a terra raster a raster. Without \code{newdata} it gives a long table of the
fitted sites, years and visits.
}
\section{A survey}{
It is an array by site, year and visit, with species first if it has any. \code{survey$area_ha} gives
a covariate. \code{survey[, "2020", ]} is a survey too, with its covariates and all its dimensions;
\code{drop = TRUE} or \code{as.array} gives plain numbers. \code{as.data.frame} has a row for each
visit, and \code{plot} shows the detections.
}
\section{A forecast and other results}{
\code{as.data.frame(x, variables = )} makes a long table of up to ten million rows.
\code{summary} gives the main one, which for a forecast has the risks by year. \code{plot} draws a forecast, a hindcast,
a check or an indicator. Scenarios add up with \code{+}.
}
\section{Keeping a result}{
\code{saveRDS} and \code{save} keep any result of up to 1 GB, and a larger one warns when it is made.
One that was made with \code{store =} needs that store where it was. A saved result may not open
after Python's libraries are updated, so for an archive use \code{\link{mp_write}} and
\code{\link{mp_open}}. As with any R data file, read only those that you trust.
}
\examples{
\dontrun{
survey <- mp_example()[, "2024", ]
fit <- mp_estimate(mp_occupancy(psi = ~ log(area_ha), p = ~ scale(day)), survey)
coef(fit)
AIC(fit)
predict(fit, data.frame(area_ha = c(0.1, 1, 10)), "psi")
}
}
