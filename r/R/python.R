# Starting Python, and calling it. The other end is metapop/r/calls.py.

session <- new.env()

.onLoad <- function(libname, pkgname) {
  if (!reticulate::py_available() && Sys.getenv("RETICULATE_PYTHON") %in% c("", "managed")) {
    reticulate::py_require(python_libraries, python_version = ">=3.11,<3.14")
  }
}

start_python <- function() {
  # Or reticulate would take any environment that it happens on, without our libraries.
  if (!nzchar(Sys.getenv("RETICULATE_USE_MANAGED_VENV"))) {
    Sys.setenv(RETICULATE_USE_MANAGED_VENV = "yes")
    on.exit(Sys.unsetenv("RETICULATE_USE_MANAGED_VENV"))
  }
  # On Linux, Python can load older copies of system libraries, beside which these would not load.
  requireNamespace("sf", quietly = TRUE) || requireNamespace("terra", quietly = TRUE)
  tryCatch({
    installed <- reticulate::import("importlib.metadata")$version
    version <- tryCatch(installed("metapop-toolkit"), error = function(absent) "")
    if (version != getNamespaceVersion("metapop")) {
      reticulate::import("sys", convert = FALSE)$path$insert(0L, unpacked_source())
    }
    reticulate::import("metapop.r.calls")
  }, error = function(error) {
    refuse(
      "Python could not be set up for metapop: ", sub("\nRun .*", "", conditionMessage(error)), "\n",
      "It downloads Python and its libraries once, so check the connection. If you chose an ",
      "environment, that must have them; or restart R, and first run ",
      "Sys.setenv(RETICULATE_PYTHON = \"managed\").",
      class = NULL
    )
  })
}

refuse <- function(..., class = "metapop_input_error") {
  stop(errorCondition(paste0(...), class = c(class, "metapop_error")))
}

# Calls with arguments that reticulate can convert as they are.
call_plain <- function(path, arguments, call = NULL) {
  if (is.null(session$calls)) session$calls <- start_python()
  answer <- session$calls$call(path, arguments)
  for (each in answer$conditions) {
    condition <- list(message = each$message, call = call)
    class(condition) <- c(each$classes, "condition")
    if (inherits(condition, "warning")) warning(condition) else stop(condition)
  }
  from_python(answer$value)
}

call_python <- function(path, arguments, call = NULL) {
  folder <- tempfile("metapop")
  on.exit(unlink(folder, recursive = TRUE))
  converted <- Map(to_python, arguments, names(arguments), folder, path)
  call_plain(path, converted, call)
}

call_method <- function(.method, ...) call_python(paste0("methods.", .method), list(...))

# The body of every generated function, whose arguments it takes from the caller.
call_public <- function(path, dots = list()) {
  frame <- parent.frame()
  names <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  arguments <- c(sapply(names, get, envir = frame, simplify = FALSE), dots)
  if (!all(nzchar(names(arguments)))) refuse("Give each further argument a name.")
  if ("progress" %in% names && is.null(arguments[["progress"]])) {
    arguments$progress <- interactive()
  }
  called <- sys.call(sys.parent())[1]
  value <- call_python(path, arguments, if (!is.function(called[[1]])) called)
  if (path %in% c("check", "indicator")) class(value) <- c(paste0("mp_", path), class(value))
  if (is.null(value) || startsWith(path, "write")) invisible(value) else value
}

# A handle has a reference to a Python object, and the bytes that restore it after readRDS.
new_handle <- function(parts, ...) {
  list2env(list(held = parts[["held"]], saved = parts[["saved"]], ...), parent = emptyenv())
}

held_by <- function(x) {
  handle <- attr(x, "python")
  if (reticulate::py_is_null_xptr(handle$held)) {
    handle$held <- call_plain("held.restored", list(saved = handle$saved))
  }
  handle$held
}
