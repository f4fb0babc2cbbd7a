# R's generic functions. metapop/r/methods.py does the work.

print.mp_object <- function(x, ...) {
  cat(call_method("text", value = x), "\n", sep = "")
  invisible(x)
}

str.mp_object <- function(object, ...) cat(" <", class(object)[1], ">\n", sep = "")

`+.mp_scenario` <- function(e1, e2) call_method("added", first = e1, second = e2)

# Arrays and surveys

as.array.mp_array <- function(x, ...) array(as.vector(x), dim(x), dimnames(x))

print.mp_array <- function(x, ...) {
  print(as.array(x), ...)
  invisible(x)
}

print.mp_survey <- print.mp_object

`$.mp_survey` <- function(x, name) call_method("variable", value = x, name = name)

`[.mp_survey` <- function(x, ..., drop = FALSE) {
  if (drop || ...length() != length(dim(x))) return(as.array(x)[..., drop = drop])
  given <- as.list(substitute(list(...)))[-1]
  positions <- vector("list", length(given))
  for (k in seq_along(given)) {
    every <- stats::setNames(seq_len(dim(x)[k]), dimnames(x)[[k]])
    chosen <- if (identical(as.character(given[k]), "")) every else every[...elt(k)]
    if (anyNA(chosen) || !length(chosen)) {
      refuse("The survey has no such ", names(dimnames(x))[k], ". Labels go in quotes, as in ",
             "survey[, \"2020\", ].")
    }
    positions[[k]] <- as.list(unname(chosen))
  }
  call_method("part", survey = x, positions = positions)
}

as.data.frame.mp_survey <- function(x, ...) call_method("table", value = x)

summary.mp_survey <- function(object, ...) print(object)

plot.mp_survey <- function(x, ...) mp_plot_detections(x, ...)

# Results with several arrays

names.mp_result <- function(x) unlist(call_method("names", value = x))

length.mp_result <- function(x) length(names(x))

.DollarNames.mp_result <- function(x, pattern = "") grep(pattern, names(x), value = TRUE)

`[[.mp_result` <- function(x, i, ...) {
  call_method("variable", value = x, name = if (is.numeric(i)) names(x)[[i]] else i)
}

`$.mp_result` <- function(x, name) x[[name]]

`[[<-.mp_result` <- function(x, i, value) {
  refuse("A result cannot be changed. Change a copy of its array, or use as.list().")
}

`$<-.mp_result` <- function(x, name, value) `[[<-.mp_result`(x, name, value)

as.list.mp_result <- function(x, ...) sapply(names(x), function(name) x[[name]], simplify = FALSE)

as.data.frame.mp_result <- function(x, row.names = NULL, optional = FALSE, ..., variables = NULL) {
  call_method("table", value = x, variables = variables)
}

summary.mp_result <- function(object, ...) call_method("main_table", value = object)

plot.mp_result <- function(x, ...) {
  kinds <- c("forecast", "hindcast", "check", "indicator")
  kind <- kinds[inherits(x, paste0("mp_", kinds), which = TRUE) > 0]
  if (!length(kind)) refuse("This result has no plot of its own. See the mp_plot_ functions.")
  do.call(paste0("mp_plot_", kind), list(x, ...))
}

# Fits

summary.mp_fit <- function(object, ...) mp_summary(object, ...)

as.data.frame.mp_fit <- function(x, row.names = NULL, optional = FALSE, ..., variables = NULL) {
  mp_summary(x, variables = variables)
}

plot.mp_fit <- function(x, ...) mp_plot_occupancy(x, ...)

coef.mp_fit <- function(object, ...) {
  refuse_others("coef", ...)
  call_method("coefficients", fit = object)
}

vcov.mp_fit <- function(object, ...) without_titles(call_method("covariance", fit = object))

confint.mp_fit <- function(object, parm, level = 0.95, ...) {
  refuse_others("confint", ...)
  limits <- without_titles(call_method("limits", fit = object, level = level))
  if (missing(parm)) return(limits)
  if (is.character(parm) && !all(parm %in% rownames(limits))) {
    refuse("`parm` must be among ", toString(dQuote(rownames(limits), FALSE)), ".")
  }
  limits[parm, , drop = FALSE]
}

logLik.mp_fit <- function(object, ...) {
  parts <- call_method("likelihood", fit = object)
  structure(parts$loglik, df = parts$k, nobs = parts$n, class = "logLik")
}

nobs.mp_fit <- function(object, ...) call_method("sample_size", fit = object)

predict.mp_fit <- function(object, newdata = NULL, variables = NULL, ...) {
  refuse_others("predict", ...)
  result <- call_method("prediction", fit = object, newdata = newdata, variables = variables)
  if (is.data.frame(result)) {
    if (is.data.frame(newdata)) attr(result, "row.names") <- attr(newdata, "row.names")
    if (inherits(newdata, "sf")) result <- sf::st_sf(result, geometry = sf::st_geometry(newdata))
    return(result)
  }
  map <- terra::rast(result$values, crs = result$crs, extent = terra::ext(c(result$extent)))
  stats::setNames(map, unlist(result$names))
}

simulate.mp_fit <- function(object, nsim = 1, seed = NULL, ...) {
  refuse_others("simulate", ...)
  if (is.null(seed)) seed <- sample.int(.Machine$integer.max, 1) # so that set.seed works
  call_method("simulations", fit = object, nsim = nsim, seed = seed)
}

as_draws.mp_fit <- function(x, variables = NULL, ...) {
  posterior::as_draws_array(call_method("draws", fit = x, variables = variables))
}

without_titles <- function(matrix) {
  names(dimnames(matrix)) <- NULL
  matrix
}

# Such as unmarked's `type`, which would otherwise pass unnoticed.
refuse_others <- function(generic, ...) {
  if (...length()) {
    refuse(generic, "() of a metapop fit takes no further argument, such as `",
           c(names(list(...)), "")[1], "`. See help(\"metapop-methods\").")
  }
}
