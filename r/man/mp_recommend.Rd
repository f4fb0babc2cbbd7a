% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_recommend}
\alias{mp_recommend}
\title{Choose the model that should forecast a survey best, from that survey alone}
\description{Choose the model that should forecast a survey best, from that survey alone. That is \code{\link{mp_metapopulation}}, unless the plain \code{\link{mp_ifm}} fits: then an \code{\link{mp_ensemble}} of the two. One season gets an \code{\link{mp_occupancy}}. The same survey always gets the same model.}
\usage{
mp_recommend(survey, group = NULL)
}
\arguments{
  \item{survey}{The detections of one species.}
  \item{group}{A site covariate that divides a region into networks, as in \code{\link{mp_metapopulation}}.}
}
\value{A model for \verb{sample}. Printed, it says why it was chosen.}
