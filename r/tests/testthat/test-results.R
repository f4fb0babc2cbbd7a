test_that("an estimate answers R's generic functions", {
  table <- summary(simple)
  rows <- table[match(names(coef(simple)), table$parameter), ]
  expect_equal(unname(coef(simple)), rows$estimate)
  expect_equal(unname(sqrt(diag(vcov(simple)))), rows$se)
  expect_equal(unname(confint(simple)), cbind(rows$lower, rows$upper))
  expect_identical(colnames(confint(simple, 1, level = 0.9)), c("5 %", "95 %"))
  expect_equal(AIC(simple), simple$aic)
  expect_equal(BIC(simple), -2 * simple$loglik + 3 * log(nobs(simple)))
  expect_identical(as.data.frame(simple), table)
  expect_output(print(simple), "95% interval")
})

test_that("predict gives a row for each row", {
  new <- data.frame(area_ha = c(1, NA, 10), row.names = c("a", "b", "c"))
  predicted <- predict(simple, new)
  expect_identical(rownames(predicted), rownames(new))
  expect_equal(predicted$psi, plogis(coef(simple)[[1]] + coef(simple)[[2]] * log(new$area_ha)))
  expect_identical(nrow(predict(simple, variables = "psi")), 150L)
  expect_error(predict(simple, new, type = "state"), "`type`")
})

test_that("a Bayesian fit answers from its draws", {
  expect_equal(coef(drawn)[["phi_coef[Intercept]"]], median(drawn$phi_coef))
  expect_equal(vcov(drawn)["p_coef[Intercept]", "p_coef[Intercept]"], var(c(drawn$p_coef)))
  expect_equal(c(confint(drawn, "p_coef[Intercept]", 0.8)), unname(quantile(drawn$p_coef, c(0.1, 0.9))))
  expect_identical(nobs(drawn), nobs(mp_estimate(steady, rail)))
  expect_error(AIC(drawn), "mp_compare", class = "metapop_input_error")
  expect_identical(names(dimnames(drawn$z)), c("chain", "draw", "site", "year"))
  skip_if_not_installed("posterior")
  table <- posterior::summarise_draws(posterior::as_draws_df(drawn), "mean")
  expect_identical(table$variable, summary(drawn)$parameter)
  expect_equal(as.vector(table$mean), summary(drawn)$mean)
})

test_that("simulated surveys have the same visits, and follow set.seed", {
  for (fit in list(simple, drawn)) {
    set.seed(1)
    surveys <- simulate(fit, 2)
    expect_identical(c(is.na(surveys[[1]])), c(is.na(fit$detected)))
    expect_false(identical(c(surveys[[1]]), c(surveys[[2]])))
    set.seed(1)
    expect_identical(c(simulate(fit, 2)[[2]]), c(surveys[[2]]))
  }
})

test_that("forecasts, scenarios and reports work", {
  future <- mp_forecast(drawn, years = 5, replicates = 100, seed = 1)
  expect_identical(as.data.frame(future)$year, 2024:2029)
  expect_identical(nrow(as.data.frame(future, variables = "occupancy")), 900L)
  expect_output(print(future), "risk of extinction")
  plans <- list(lose = mp_scenario(remove = "W001") + mp_scenario(remove = c("W002", "W003")))
  expect_s3_class(mp_compare_scenarios(drawn, plans, 5, 50, seed = 1), "mp_result")
  expect_identical(mp_trend(drawn, years = c(2015, 2020))$group, "all")
  ranking <- quietly(mp_rank_sites(drawn, sites = c("W001", "W002"), years = 5, replicates = 50))
  past <- mp_hindcast(mp_estimate(steady, rail), last_year = 2022, replicates = 50, seed = 1)
  expect_identical(summary(past)$skill, unname(past$skill))
  path <- tempfile(fileext = ".html")
  quietly(mp_write_report(drawn, path, future, ranking, check = FALSE, track_record = FALSE))
  expect_gt(file.size(path), 1e5)
})

test_that("plots are drawn in R's device", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  for (x in list(drawn, rail, mp_forecast(drawn, 5, 50), mp_indicator(list(a = drawn, b = drawn)))) {
    plot(x)
    steps <- vapply(grDevices::recordPlot()[[1]], function(step) toString(step[[2]][[1]]$name), "")
    expect_true("C_raster" %in% steps)
  }
})

test_that("errors and warnings are R's, in R's words", {
  error <- expect_error(mp_forecast(drawn, years = 2.5), class = "metapop_input_error")
  expect_identical(conditionMessage(error), "years = 2.5 must be a whole number, 1 or more.")
  expect_identical(conditionCall(error), quote(mp_forecast()))
  expect_error(mp_estimate(mp_metapopulation(), rail), "Use mp_sample.", fixed = TRUE)
  expect_error(mp_forecast(drawn, years = NA), "`years` has an NA")
  expect_warning(mp_sample(mp_occupancy(), one_year, draws = 10, seed = 1),
                 class = "metapop_convergence_warning")
})

test_that("results survive saveRDS and a new session", {
  path <- tempfile(fileext = ".rds")
  stored <- quietly(mp_sample(steady, rail, draws = 20, warmup = 20, store = tempfile(fileext = ".zarr")))
  saveRDS(list(drawn, rail, steady, stored), path)
  printed <- in_new_session(c(
    sprintf("saved <- readRDS(%s)", deparse(path)),
    "stopifnot(nobs(mp_estimate(saved[[3]], saved[[2]])) > 100, length(saved[[4]]$z) > 0)",
    "cat(mean(mp_forecast(saved[[1]], 5, 50, seed = 1)$occupied))"
  ))
  expect_identical(printed, format(mean(mp_forecast(drawn, 5, 50, seed = 1)$occupied)))
})

test_that("progress shows, and an interrupt stops a fit and leaves the session usable", {
  skip_on_os("windows")
  printed <- in_new_session(c(
    "survey <- mp_example(); model <- mp_occupancy(~ (1 | site))",
    "suppressWarnings(invisible(mp_sample(model, survey, draws = 5, warmup = 5)))",
    "system(paste('(sleep 4; kill -INT', Sys.getpid(), ')'), wait = FALSE)",
    "tryCatch(mp_sample(model, survey, draws = 1e5, progress = TRUE),",
    "         interrupt = function(i) cat('\\nstopped\\n'))",
    "cat(nobs(mp_estimate(mp_occupancy(), survey[, 1, ])) > 0)"
  ))
  expect_match(paste(printed, collapse = "\n"), "(?s)%\\|.*stopped\nTRUE$", perl = TRUE)
  expect_false(any(grepl("Traceback", printed)))
})
