# Rscript unmarked.R DATA CASE: prints unmarked's version, -2 log L, and the CPU seconds of a fit.
suppressMessages(library(unmarked))
arguments <- commandArgs(trailingOnly = TRUE)
table_of <- function(name, file) read.csv(file.path(arguments[1], name, paste0(file, ".csv")))

# One row a site, and one column a visit within year.
wide <- function(visits, column, sites = unique(visits$site)) {
  year <- if (is.null(visits$year)) 0 else visits$year - min(visits$year)
  most <- max(visits$visit)
  values <- matrix(NA, length(sites), most * (max(year) + 1))
  values[cbind(match(visits$site, sites), year * most + visits$visit)] <- visits[[column]]
  values
}

crossbill <- function() {
  sites <- table_of("crossbill", "sites")
  visits <- subset(table_of("crossbill", "visits"), !is.na(day))
  visits$day <- c(scale(visits$day))
  years <- sort(unique(visits$year))
  frame <- unmarkedMultFrame(
    wide(visits, "detected", sites$site),
    siteCovs = data.frame(forest = c(scale(sites$forest))),
    obsCovs = list(day = wide(visits, "day", sites$site)),
    yearlySiteCovs = data.frame(year = factor(rep(years, nrow(sites)))),
    numPrimary = length(years)
  )
  function() colext(~forest, ~ year - 1, ~ year - 1, ~ year + day + I(day^2) + forest, frame)
}

lynx <- function() {
  sites <- table_of("lynx2015", "sites")
  visits <- transform(table_of("lynx2015", "visits"), seen = detected + confirmed)
  y <- wide(visits, "seen", sites$site)
  frame <- unmarkedFrameOccuFP(y, sites["forest"], type = c(0, 0, ncol(y)))
  function() occuFP(~1, ~1, ~1, ~forest, frame, starts = c(0, 0, 0, -2, 0))
}

northern_owl <- function() {
  frame <- unmarkedFrameOccuMS(wide(table_of("northern_owl", "visits"), "detected"))
  function() occuMS(rep("~1", 3), rep("~1", 2), data = frame, parameterization = "condbinom")
}

eagle_owl <- function() {
  visits <- table_of("eagle_owl", "visits")
  years <- diff(range(visits$year)) + 1
  visits <- subset(visits, ave(year, site, FUN = function(x) length(unique(x))) == years)
  frame <- unmarkedFrameOccuMS(wide(visits, "detected"), numPrimary = years)
  function() occuMS(rep("~1", 3), rep("~1", 2), rep("~1", 6), frame, "condbinom")
}

# One row a site and year.
stacked_crossbills <- function() {
  visits <- subset(table_of("crossbill", "visits"), !is.na(day))
  visits <- transform(visits, place = site, site = paste(site, year), year = NULL, week = day %/% 7)
  unmarkedFrameOccu(
    wide(visits, "detected"),
    data.frame(site = factor(visits$place[!duplicated(visits$site)])),
    data.frame(week = factor(t(wide(visits, "week"))))
  )
}

site_effects <- function() {
  frame <- stacked_crossbills()
  function() occu(~1 ~ (1 | site), frame)
}

week_effects <- function() {
  frame <- stacked_crossbills()
  function() occu(~ (1 | week) ~ 1, frame)
}

fit <- get(arguments[2])()
timed <- function() sum(system.time(found <<- suppressWarnings(fit()))[1:2])
first <- timed()
seconds <- if (first > 3) first else median(replicate(5, timed()))
cat(as.character(packageVersion("unmarked")), 2 * found@negLogLike, seconds, "\n")
