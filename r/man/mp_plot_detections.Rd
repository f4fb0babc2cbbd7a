% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_plot_detections}
\alias{mp_plot_detections}
\title{The grid of sites by years; of one season, by visits}
\description{The grid of sites by years; of one season, by visits. Up to 40 sites are named and keep their order. More are sorted, the most often found on top.}
\usage{
mp_plot_detections(source, species = NULL)
}
\arguments{
  \item{source}{A survey or a fit.}
  \item{species}{Which one, where there are several.}
}
\value{Nothing. It draws in the current graphics device.}
