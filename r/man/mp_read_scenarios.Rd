% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_read_scenarios}
\alias{mp_read_scenarios}
\title{Read scenarios from a TOML file}
\description{Read scenarios from a TOML file.}
\usage{
mp_read_scenarios(source)
}
\arguments{
  \item{source}{The file. A \verb{[name]} table holds the arguments of one \code{\link{mp_scenario}}, and repeated \verb{[[name]]} tables the changes of one scenario in several years. \verb{add}, \verb{barriers} and \verb{distances} are paths, relative to the file, and \verb{covariates} may be one. \verb{add} may also be a table with a \verb{source} and other arguments of \code{\link{mp_read_sites}}, or a list with a table for each new site.}
}
\value{A named list. The scenarios by name.}
