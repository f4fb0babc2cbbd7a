\name{metapop-package}
\alias{metapop-package}
\alias{metapop}
\title{Will the species persist, and which patches should be protected?}
\description{
Read a survey with \code{\link{mp_read_survey}}, and describe a model, or let
\code{\link{mp_recommend}} choose one. Fit it with \code{\link{mp_sample}} or
\code{\link{mp_estimate}}. Then ask for a \code{\link{mp_trend}}, a \code{\link{mp_forecast}} or a
report by \code{\link{mp_write_report}}. \link{metapop-methods} says how to read the results.
}
\section{Python}{
Python does the statistics, and gives the same results for the same \code{seed}. The first call
downloads Python and its libraries, and the first fit of each kind of model compiles for up to a
minute. The compiled code stays in \code{tools::R_user_dir("metapop", "cache")}, which you may delete.

To use an environment of your own, set \env{RETICULATE_PYTHON} to its Python before the first call.
It needs the libraries that the Python package requires.
}
\section{Arguments}{
\itemize{
  \item Write formulas, vectors, named lists and whole numbers as usual.
  \item Wherever a file is read, a data frame, an sf object or a terra raster will do.
    \code{\link{mp_read_survey}} also takes a matrix, an array, an unmarked frame or a spOccupancy list.
  \item An \code{NA} of any type is a gap. A logical column becomes 0 and 1.
  \item A time without a zone is read as the session's clock shows it.
  \item Areas and distances may have units. A raster of categories gives their codes.
  \item Categories sort by code point, whatever a factor's order. Choose the reference in the formula,
    as in \code{~ relevel(water, ref = "stream")}.
}
}
\section{Conditions}{
Errors have the class \code{metapop_error}, and those of bad input \code{metapop_input_error} too.
Warnings have \code{metapop_warning}, and those of an unfinished fit
\code{metapop_convergence_warning} too. Progress shows in an interactive session. An interrupt takes
effect when the current block of draws ends.
}
\examples{
\dontrun{
survey <- mp_example()
fit <- mp_sample(mp_recommend(survey), survey, seed = 1)
mp_trend(fit)
mp_forecast(fit, years = 50, seed = 2)
}
}
