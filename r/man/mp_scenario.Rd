% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_scenario}
\alias{mp_scenario}
\title{A change to the network. first + second is a scenario with both, each in its own year}
\description{A change to the network. \verb{first + second} is a scenario with both, each in its own year.}
\usage{
mp_scenario(remove = NULL, add = NULL, area = NULL, area_factor = NULL,
    covariates = NULL, barriers = NULL, lift_barriers = FALSE, reintroduce = NULL,
    habitat_loss = NULL, year = NULL, distances = NULL, drying = FALSE)
}
\arguments{
  \item{remove}{Ids of sites that are destroyed.}
  \item{add}{New, empty sites, as \code{\link{mp_read_sites}} takes or gives them, with the model's covariates.}
  \item{area, area_factor}{New areas in ha by site; or factors on the areas, by site or one for all.}
  \item{covariates}{For each covariate's name, new values by site or one for all; or a table by site. With a \verb{year} column or dimension they change year by year, and as in a fit, a year's values act on the step into the next.}
  \item{barriers, lift_barriers}{Further barriers, as for \code{\link{mp_ifm}}; and whether all earlier ones go.}
  \item{distances}{A new matrix, such as \code{\link{mp_least_cost}} gives for a landscape with a road or a corridor.}
  \item{drying}{Let patches dry and refill as they did in the survey, for a model with \verb{available}. Otherwise they stay as they were in its last year.}
  \item{reintroduce}{Ids of sites that are made occupied. With two species, a named list of ids by species.}
  \item{habitat_loss}{The yearly probability that a site is lost for good, by site or one for all.}
  \item{year}{The first calendar year whose states the change affects; by default the one after the last survey.}
}
\value{A scenario, of class \code{mp_scenario}.}
