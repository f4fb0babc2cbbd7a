quietly <- function(code) suppressWarnings(code, classes = "metapop_warning")

rail <- mp_example()
one_year <- rail[, "2024", ]
simple <- mp_estimate(mp_occupancy(psi = ~ log(area_ha), p = ~ 1), one_year)
steady <- mp_dynamic_occupancy(phi = ~ 1, gamma = ~ 1, p = ~ 1)
drawn <- quietly(mp_sample(steady, rail, chains = 2, draws = 100, warmup = 100, seed = 1))

in_python <- function(code) {
  reticulate::py_run_string("import warnings, metapop as mp\nwarnings.simplefilter('ignore')")
  as.vector(reticulate::py_eval(code))
}

in_new_session <- function(code) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(metapop)", code), script)
  system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE,
          env = paste0("R_LIBS=", paste(.libPaths(), collapse = .Platform$path.sep)))
}
