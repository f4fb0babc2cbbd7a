% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_effect}
\alias{mp_plot_effect}
\title{A model's quantities as curves along one covariate. Random effects are zero}
\description{A model's quantities as curves along one covariate. Random effects are zero.}
\usage{
mp_plot_effect(fit, variables, against = NULL, at = NULL, species = NULL)
}
\arguments{
  \item{fit}{What \code{\link{mp_sample}} or \code{\link{mp_estimate}} returned; or a named list of fits, which are averaged as by \code{\link{mp_average}}.}
  \item{variables}{Any that \code{\link{mp_predict}} gives, such as "kernel", "colonization", "psi" or "SIF".}
  \item{against}{A covariate, "area_ha", "connectivity", "distance" or "year"; by default the first that the quantity depends on. Against "year", and without \verb{at}, the values are the fit's own yearly means over its sites.}
  \item{at}{Values of the other covariates, by default their median or commonest; or the values to draw along.}
  \item{species}{One of a community. By default each has a thin line, without a band.}
}
\value{Nothing. It draws in the current graphics device.}
