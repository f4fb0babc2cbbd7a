% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_sample}
\alias{mp_sample}
\title{Draw from a model's posterior}
\description{Draw from a model's posterior.}
\usage{
mp_sample(model, survey, chains = 4, draws = NULL, warmup = NULL, seed = NULL,
    groups = NULL, store = NULL, client = NULL, resume = FALSE, overwrite = FALSE,
    progress = NULL)
}
\arguments{
  \item{model}{Any model, such as \verb{mp_ifm()}.}
  \item{survey}{The result of \code{\link{mp_read_survey}}, or any selection of it.}
  \item{chains, draws, warmup}{\verb{draws} counts a chain's draws after warm-up. By default chains go on until every free parameter has R-hat < 1.01 and ESS >= 400, or up to 50,000 draws and a warning.}
  \item{seed}{Gives the same draws on any scheduler. Without one, a random seed is used and recorded.}
  \item{groups}{ArviZ's optional groups to add: any of "log_likelihood", "prior", "posterior_predictive" and "prior_predictive". They do not change the draws. A resumed run keeps its earlier ones unless others are given. Where dispersal couples the sites, the log-likelihood is that of each site-year given its earlier detections and the other sites' drawn states, so its LOO is no test of a forecast.}
  \item{store}{A path or fsspec URL of a Zarr store, to which the draws stream.}
  \item{client}{A \verb{dask.distributed} client or a scheduler's address; by default, local threads.}
  \item{resume, overwrite}{Continue or extend the store's run, or replace it. Otherwise an existing store is refused.}
  \item{progress}{Show a progress bar; by default in terminals and notebooks.}
}
\value{A result whose arrays \code{$} gives; see \link{metapop-methods}. In ArviZ's schema, with the occupancy states \verb{z} in the group \verb{latent}.}
