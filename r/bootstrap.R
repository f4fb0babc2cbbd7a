# A built package has no checkout around it, so the Python package is copied in first. See R/source.R.
unlink("tools/python", recursive = TRUE)
dir.create("tools/python")
stopifnot(file.copy(c("../metapop", "../data"), "tools/python", recursive = TRUE))
