% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_candidates}
\alias{mp_candidates}
\title{Copies of a model, one for each combination of the factors' options}
\description{Copies of a model, one for each combination of the factors' options.}
\usage{
mp_candidates(model, keep = NULL, ...)
}
\arguments{
  \item{model}{What the candidates have in common.}
  \item{keep}{Is called with each factor's label as a keyword, and says whether that combination is wanted.}
  \item{...}{One named after an argument of the model lists values for it, or maps labels to values. Any other maps labels to named lists of arguments: \verb{structure = list(apart = list(), tied = list(psiBa = "psiBA"))}. Where two options set one argument, named lists are merged and a tie overrides a formula.}
}
\value{A named list. The models by name.}
