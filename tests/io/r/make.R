# Writes the invented files in this folder. Needs the packages unmarked and units.
library(unmarked)
ids <- c("Ash", "Elm", "Oak")
flat <- matrix(c(1, 0, NA, 0, 0, 0, 1, 1, 0, 1, 0, 0), 3, byrow = TRUE, dimnames = list(ids, NULL))
wind <- matrix(1:12, 3, byrow = TRUE)
rain <- matrix(c(10, 20, 30, 40, 50, 60), 3, byrow = TRUE)
sites <- data.frame(elev = c(1.5, 2.5, 3.5), soil = factor(c("peat", "l\u00f6ss", NA)))
cube <- function(m) aperm(array(m, c(3, 2, 2)), c(1, 3, 2))
y <- cube(flat)
dimnames(y) <- list(ids, c("2011", "2012"), NULL)
pair <- aperm(array(c(y, 1 - y), c(3, 2, 2, 2)), c(4, 1, 2, 3))
dimnames(pair) <- c(list(c("NEWT", "TOAD")), dimnames(y))
year <- matrix(c("2011", "2012"), 3, 2, byrow = TRUE)
coords <- cbind(c(500000, 503000, 500000), c(4000000, 4004000, 4001000))

matrix_ <- flat
array_ <- y
by_year <- aperm(y, c(1, 3, 2))
bare <- unname(by_year)
dynamic <- unmarkedMultFrame(flat, sites, list(wind = wind), 2, list(rain = rain, year = year))
single <- unmarkedFrameOccu(flat, sites, list(wind = wind))
two <- unmarkedFrameOccuMulti(list(NEWT = flat, TOAD = 1 - flat), sites)
distances <- unmarkedFrameDS(flat, dist.breaks = 0:4, survey = "point", unitsIn = "m")
trend <- list(y = pair, occ.covs = list(elev = sites$elev, rain = rain),
              det.covs = list(wind = cube(wind)), coords = coords)
community <- list(y = pair[, , 1, ], occ.covs = sites, coords = coords)
long <- data.frame(site = factor(rep(ids, each = 4)), detected = as.logical(t(flat)),
                   date = rep(as.Date(c("2011-05-01", "2011-05-09", "2012-05-01", "2012-05-09")), 3))
gappy <- rbind(c(y.1 = 1, y.2 = 0), NA, 0)
helper <- function() writeLines("ran", "ran.txt")
save(matrix_, array_, by_year, bare, dynamic, single, two, distances, trend, community, long, gappy, helper,
     file = "objects.rda", compress = "xz")
saveRDS(long, "long.rds", ascii = TRUE, compress = FALSE, version = 2)
saveRDS(helper, "function.rds")

records <- data.frame(site = "Ash", species = "newt",
                      when = as.POSIXct("2011-05-01 23:30:00", tz = "America/Lima"))
effort <- data.frame(site = "Ash", start = as.Date("2011-04-30"), end = as.Date("2011-05-02"))
saveRDS(list(records = records, effort = effort), "study.rds", compress = "bzip2")

matrix_ <- matrix(c(2, 2, 0, 1, 0, NA, 1, 2, 1, 0, 0, 0), 3, byrow = TRUE, dimnames = list(ids, NULL))
array_ <- cube(matrix_)
dimnames(array_) <- dimnames(y)
frame <- unmarkedFrameOccuMS(matrix_, sites, list(wind = wind), 2, list(rain = rain))
counts <- unmarkedFramePCount(matrix_)
save(matrix_, array_, frame, counts, file = "states.rda", compress = "xz")

# What R says beside the values: row names, units, the order of levels, sessions and other slots.
named <- unmarkedFrameOccu(unname(flat), data.frame(elev = 1:3, row.names = c("30", "10", "20")))
repeated <- unmarkedFrameOccu(unname(flat), data.frame(elev = 1:3)[c(3, 3, 1), , drop = FALSE])
ordered <- unmarkedFrameOccu(flat, data.frame(cover = factor(c("low", "high", "low"), c("low", "high"))))
sessions <- unmarkedFrameGOccu(flat, sites, NULL, 2, list(rain = rain))
typed <- unmarkedFrameOccuFP(flat, sites, type = c(2, 2, 0))
in_km <- list(y = flat, coords = cbind(c(-900, -890, 300), c(1200, 1210, 1900)))
ponds <- data.frame(site = ids, area = units::set_units(c(2500, 40000, 100), "m^2"))
save(named, repeated, ordered, sessions, typed, in_km, ponds, file = "meanings.rda", compress = "xz")
saveRDS(data.frame(site = "a", year = 2020:2017, detected = c(1, 0, 0, 1)), "descending.rds")
