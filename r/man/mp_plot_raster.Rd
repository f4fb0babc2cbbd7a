% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_raster}
\alias{mp_plot_raster}
\title{Map what mp_predict gave for a raster. A large one is thinned to 1,500 cells a side}
\description{Map what \verb{mp_predict} gave for a raster. A large one is thinned to 1,500 cells a side.}
\usage{
mp_plot_raster(prediction, variable = NULL, species = NULL)
}
\arguments{
  \item{prediction}{The result, or one of its variables.}
  \item{variable}{Such as "psi" or "psi_upper"; by default the first.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
