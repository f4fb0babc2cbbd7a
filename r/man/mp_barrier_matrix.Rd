% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_barrier_matrix}
\alias{mp_barrier_matrix}
\title{Return the share of dispersal that gets from each site to each other one}
\description{Return the share of dispersal that gets from each site to each other one. With GIS features, it is the product of the permeabilities of those that the straight line between two centroids crosses.}
\usage{
mp_barrier_matrix(survey, barriers)
}
\arguments{
  \item{survey}{The survey whose sites are wanted.}
  \item{barriers}{Lines or polygons, as a GIS file or a sf object, with an optional column \verb{permeability} from 0 (closed, the default) to 1 (open). Or a matrix of such shares, labeled by site.}
}
\value{An array with dimnames. Shares from 0 to 1, with dims \verb{site} (the destination) and \verb{source}.}
