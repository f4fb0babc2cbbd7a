# The Python package travels inside this one, so nothing named metapop is ever downloaded.

# This runs once, when the package is installed, in the folder of its source.
python_source <- local({
  roots <- c("..", "tools/python")
  root <- roots[file.exists(file.path(roots, "metapop", "r", "calls.py"))][1]
  if (is.na(root)) {
    stop("The Python package is not beside this one. Install from a whole checkout, as in ",
         "remotes::install_git(url, subdir = \"r\", build = FALSE).", call. = FALSE)
  }
  paths <- unlist(lapply(c("metapop", "data"), function(folder) {
    file.path(folder, list.files(file.path(root, folder), recursive = TRUE))
  }))
  paths <- paths[!grepl("__pycache__", paths, fixed = TRUE)]
  files <- lapply(file.path(root, paths), function(path) readBin(path, "raw", file.size(path)))
  whole <- tempfile()
  writeBin(unlist(files), whole)
  list(files = stats::setNames(files, paths), hash = unname(tools::md5sum(whole)))
})

# The folder also keeps the compiled kernels, from one session to the next.
unpacked_source <- function() {
  folder <- file.path(tools::R_user_dir("metapop", "cache"), substr(python_source$hash, 1, 12))
  if (!dir.exists(folder)) {
    draft <- tempfile("unpacking", dirname(folder))
    on.exit(unlink(draft, recursive = TRUE))
    for (name in names(python_source$files)) {
      dir.create(dirname(file.path(draft, name)), showWarnings = FALSE, recursive = TRUE)
      writeBin(python_source$files[[name]], file.path(draft, name))
    }
    suppressWarnings(file.rename(draft, folder)) # another session may have been quicker
  }
  folder
}
