% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_connectivity}
\alias{mp_connectivity}
\title{Each site's S from the other sites occupied in the same year, which drives the next year}
\description{Each site's S from the other sites occupied in the same year, which drives the next year.}
\usage{
mp_connectivity(source, alpha = NULL, beta = NULL, shape = NULL, model = NULL)
}
\arguments{
  \item{source}{A survey, in which a site is occupied where it was detected, or a fit.}
  \item{alpha, beta, shape}{The kernel's decay per km, the exponent of a source's area, and a fat tail's exponent. An IFM's fit supplies whatever is not given, and its \verb{emigration}.}
  \item{model}{An IFM whose kernel, distances and barriers are to be used.}
}
\value{An array with dimnames. By site and year. A Bayesian fit gives a value for each draw of the latent states, computed lazily, and a point estimate one from the states' probabilities.}
