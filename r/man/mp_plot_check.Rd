% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_check}
\alias{mp_plot_check}
\title{An observed rate, and the range that the model expects}
\description{An observed rate, and the range that the model expects.}
\usage{
mp_plot_check(result, quantity = "occupancy", against = "year", species = NULL)
}
\arguments{
  \item{result}{What \verb{mp_check} returned.}
  \item{quantity}{"occupancy", "colonization", "extinction" or "detection"; or "deviance", which sets each replicate's against the survey's.}
  \item{against}{"year", "area" or "connectivity".}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
