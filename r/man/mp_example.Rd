% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_example}
\alias{mp_example}
\title{Return a simulated survey}
\description{Return a simulated survey.}
\usage{
mp_example(name = "rail")
}
\arguments{
  \item{name}{"rail" is one species at 150 wetlands over ten years, and "two_rails" is "black" and "virginia" over five. "cameras" is one spring's pine martens at 80 camera sites, by week.}
}
\value{An array with dimnames. The survey, as \verb{read_survey} gives it.}
