% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_ensemble}
\alias{mp_ensemble}
\title{Several models of the same species, fitted together; each future follows one of them}
\description{Several models of the same species, fitted together; each future follows one of them. The fit has each member's variables under its name, as in \verb{ifm.alpha}, and the members' \verb{weight}. \verb{Ensemble.member(fit, name)} gives one member's own fit.}
\usage{
mp_ensemble(members, weights = "stacking")
}
\arguments{
  \item{members}{Two or more models that link years, by name.}
  \item{weights}{The members' shares of the futures. "stacking" fits each member without the survey's last few years, finds the mixture that forecasts those best, and shrinks it toward "equal". A named list gives numbers by name, which are scaled to sum to one.}
}
\value{A model, of class \code{mp_model}.}
