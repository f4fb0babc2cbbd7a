# Rscript counts.R FOLDER CALL: fits CALL to the survey in FOLDER, which it knows as `umf`.
# Prints unmarked's version, -2 log L, and the CPU seconds of a fit.
suppressMessages(library(unmarked))
arguments <- commandArgs(trailingOnly = TRUE)
sites <- read.csv(file.path(arguments[1], "sites.csv"))
visits <- read.csv(file.path(arguments[1], "visits.csv"))
if (is.null(visits$year)) visits$year <- 0
visits$period <- visits$year - min(visits$year)
periods <- max(visits$period) + 1
most <- max(visits$visit)

# One row a site, and one column a visit within period.
wide <- function(column, rows = visits) {
  values <- matrix(NA, nrow(sites), most * periods)
  values[cbind(match(rows$site, sites$site), rows$period * most + rows$visit)] <- rows[[column]]
  values
}
known <- c("site", "year", "period", "visit", "species", "count", "detected")
covariates <- sapply(setdiff(names(visits), known), wide, simplify = FALSE)
if (!length(covariates)) covariates <- NULL

call <- str2lang(arguments[2])
umf <- switch(as.character(call[[1]]),
  occuRN = unmarkedFrameOccu(wide("detected"), sites, covariates),
  pcount = unmarkedFramePCount(wide("count"), sites, covariates),
  pcountOpen = unmarkedFramePCO(wide("count"), sites, covariates, numPrimary = periods),
  occuMulti = unmarkedFrameOccuMulti(
    lapply(split(visits, visits$species), wide, column = "detected"), sites, covariates
  )
)

timed <- function() sum(system.time(fit <<- suppressWarnings(eval(call)))[1:2])
first <- timed()
seconds <- if (first > 3) first else median(replicate(3, timed()))
cat(as.character(packageVersion("unmarked")), 2 * fit@negLogLike, seconds, "\n")
