test_that("every kind of NA is a visit that was not made", {
  gaps <- list(c(TRUE, NA, FALSE), c(1L, NA, 0L), c(1, NA, 0), c(1, NaN, 0), c("1", NA, "0"),
               factor(c("yes", NA, "no")))
  for (detected in gaps) {
    survey <- mp_read_survey(data.frame(site = c("a", "b", "c"), year = 2020, detected))
    expect_identical(as.vector(survey), c(1, NA, 0))
  }
})

test_that("covariates keep their gaps, and their text, and a lost order of levels is told", {
  sites <- mp_read_sites(data.frame(
    site = c("007", "b", "\u00c5land"), fish = c(TRUE, NA, FALSE), ponds = c(2L, NA, 0L),
    owner = c("NA county", NA, "state")
  ))
  expect_identical(sites$site, c("007", "b", "\u00c5land"))
  expect_equal(sites$fish, c(1, NA, 0))
  expect_equal(sites$ponds, c(2, NA, 0))
  expect_identical(sites$owner, c("NA county", NA, "state"))

  visits <- as.data.frame(one_year)[c("site", "year", "visit", "detected", "elevation")]
  visits$height <- factor(ifelse(visits$elevation > 300, "high", "low"), c("low", "high"))
  expect_warning(survey <- mp_read_survey(visits), "relevel", class = "metapop_warning")
  fit <- mp_estimate(mp_occupancy(~ relevel(height, ref = "low")), survey)
  expect_match(names(coef(fit))[2], "T.high")
})

test_that("dates and times are read as the session shows them", {
  old <- Sys.getenv("TZ", NA)
  on.exit(if (is.na(old)) Sys.unsetenv("TZ") else Sys.setenv(TZ = old))
  Sys.setenv(TZ = "Pacific/Auckland")
  text <- c("2020-01-01 02:00", "2021-01-01 02:00")
  for (date in list(as.Date(text), as.POSIXct(text), as.POSIXlt(text))) {
    visits <- data.frame(site = "a", detected = c(1, 0))
    visits$date <- date
    expect_identical(dimnames(mp_read_survey(visits))$year, c("2020", "2021"))
  }
})

test_that("formulas, whole numbers and lists give Python's results", {
  expect_identical(
    as.vector(t(drawn$phi_coef[, , 1])),
    in_python(paste(
      "mp.sample(mp.DynamicOccupancy(phi='~ 1', gamma='~ 1', p='~ 1'), mp.example(), chains=2,",
      "draws=100, warmup=100, seed=1).posterior['phi_coef'].values.ravel()"
    ))
  )
  future <- mp_forecast(drawn, years = 20, replicates = 50, seed = 4e9)
  expect_identical(dim(future$occupied), c(50L, 21L))
  expect_identical(mp_forecast(drawn, 20, 50, seed = future$seed)$occupied, future$occupied)
  model <- mp_metapopulation(extinction = ~ . + water, priors = list(beta = mp_prior_uniform(0, 1)))
  expect_output(print(model), "mp_metapopulation(extinction = ~ . + water", fixed = TRUE)
  expect_output(print(mp_interacting(pairs = list("fox:hare" = ~ 1))), "fox:hare")
})

test_that("sf objects come with their CRS, and areas with their units", {
  skip_if_not_installed("sf")
  corners <- rbind(c(0, 0), c(200, 0), c(200, 100), c(0, 100), c(0, 0))
  shapes <- lapply(c(5e5, 5.01e5), function(x) sf::st_polygon(list(corners + c(x))))
  ponds <- sf::st_sf(site = c("a", "b"), geometry = sf::st_sfc(shapes, crs = 32610))
  sites <- mp_read_sites(ponds)
  expect_s3_class(sites, "sf")
  expect_true(sf::st_crs(sites) == sf::st_crs(32610))
  expect_equal(sites$area_ha, c(2, 2), tolerance = 0.002)
  ponds$size <- units::set_units(c(30000, 5000), "m^2")
  expect_equal(mp_read_sites(ponds, area = "size")$area_ha, c(3, 0.5))

  visits <- data.frame(site = c("a", "b"), year = 2020, detected = 1:0)
  sites$depth <- c(4, 5) # a table that was changed is read anew
  expect_equal(mp_read_survey(visits, sites = sites)$depth, c(a = 4, b = 5))
  scenario <- mp_scenario(area = units::set_units(c(a = 1), "km^2"))
  expect_output(print(scenario), "100")
})

test_that("a terra raster makes a map, and gives covariates and costs", {
  skip_if_not_installed("terra")
  skip_if_not_installed("sf")
  grid <- terra::rast(nrows = 2, ncols = 3, xmin = 5e5, xmax = 500300, ymin = 4e6, ymax = 4000200,
                      crs = "EPSG:32610", vals = c(1:5, NA), names = "area_ha")
  map <- predict(simple, grid, "psi")
  expect_true(terra::compareGeom(map, grid))
  expect_equal(c(terra::values(map$psi)), c(predict(simple, data.frame(area_ha = 1:5))$psi, NaN),
               tolerance = 1e-6) # a map has single precision
  points <- data.frame(site = c("a", "b"), x = c(500050, 500150), y = c(4000150, 4000050))
  points <- sf::st_as_sf(points, coords = c("x", "y"), crs = 32610)
  expect_equal(quietly(mp_read_sites(points, rasters = list(depth = grid)))$depth, c(1, 5))
  costs <- mp_least_cost(points, terra::ifel(is.na(grid), 1, 2), c("1" = 1, "2" = 3))
  expect_equal(costs["a", "b"], 3 * sqrt(0.02), tolerance = 0.01)
  expect_s3_class(mp_ifm(distances = 2 * costs), "mp_model")
})

test_that("an unmarked frame gives unmarked's estimates", {
  skip_if_not_installed("unmarked")
  y <- rail[, "2024", , drop = TRUE]
  frame <- unmarked::unmarkedFrameOccu(y, data.frame(size = log(rail$area_ha)))
  theirs <- suppressWarnings(unmarked::occu(~ 1 ~ size, frame))
  ours <- mp_estimate(mp_occupancy(~ size), quietly(mp_read_survey(frame)))
  expect_equal(unname(coef(ours)), unname(unmarked::coef(theirs)), tolerance = 1e-3)
  expect_equal(AIC(ours), theirs@AIC, tolerance = 1e-6)
})

test_that("a spOccupancy list, a matrix and several sources are read", {
  y <- unname(rail[1:20, "2024", , drop = TRUE])
  survey <- quietly(mp_read_survey(list(y = y, occ.covs = data.frame(depth = 1:20))))
  expect_identical(as.vector(survey), as.vector(y))
  expect_equal(unname(survey$depth), 1:20)
  expect_identical(as.vector(quietly(mp_read_survey(y))), as.vector(y))
  visits <- data.frame(site = "a", year = 2020:2019, detected = 1:0)
  expect_setequal(mp_read_survey(list(camera = visits, net = visits))$source, c("camera", "net"))
})

test_that("a survey's parts keep their covariates, and its changed cells count", {
  part <- rail[rail$elevation > 300, -1, ]
  expect_identical(part$area_ha, rail$area_ha[rail$elevation > 300])
  expect_error(rail[, 2024, ], "Labels go in quotes", class = "metapop_input_error")
  fewer <- one_year
  fewer[1:50, , ] <- NA
  expect_equal(nobs(mp_estimate(mp_occupancy(), fewer)), sum(apply(!is.na(fewer), 1, any)))
  expect_error(mp_estimate(mp_occupancy(), as.array(one_year)), "mp_read_survey")
})

test_that("distances come as a matrix or from dist", {
  apart <- dist(cbind(rail$x_km, rail$y_km)[1:3, ])
  expect_equal(c(mp_read_matrix(apart)), c(as.matrix(apart)))
  expect_identical(rownames(mp_read_matrix(as.matrix(apart))), c("W001", "W002", "W003"))
})

test_that("an R function can choose models", {
  models <- mp_candidates(mp_occupancy(), psi = list(flat = ~ 1, high = ~ scale(elevation)),
                          p = list(same = ~ 1, dated = ~ scale(day)),
                          keep = function(psi, p) psi == "flat" || p == "same")
  expect_length(models, 3)
  expect_identical(nrow(mp_compare(mp_estimate_all(models, one_year))), 3L)
})
