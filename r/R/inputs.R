# R's objects, as Python takes them. Larger ones go through metapop/r/inputs.py.

# `name` is the argument's, and `callee` its function's. Files for the call go in `folder`.
to_python <- function(x, name, folder, callee = "") {
  if (is.null(x)) return(NULL)
  if (inherits(x, "mp_object")) return(held_by(x))
  if (inherits(x, "metapop.r.held.Held")) return(x)
  if (inherits(x, "mp_array") && identical(dimnames(x), attr(x, "python")$labels)) {
    return(call_plain("inputs.with_values", list(like = held_by(x), values = as.array(x) + 0)))
  }
  if (inherits(x, "mp_survey")) refuse("The labels of `", name, "` were changed. Read it again.")
  if (callee == "read_survey" && name == "source" && is_survey_object(x)) {
    return(saved(x, "object", folder))
  }
  if (inherits(x, "formula")) return(formula_text(x))
  if (inherits(x, "SpatVector")) x <- sf::st_as_sf(x)
  if (inherits(x, "SpatRaster") && name == "rasters") return(raster_file(x, folder))
  if (inherits(x, "SpatRaster")) return(raster_to_python(x))
  if (inherits(x, "sfc")) return(shapes_to_python(x))
  if (is.data.frame(x)) return(frame_to_python(x, folder))
  if (is.function(x)) return(function_to_python(x, name, folder))
  if (inherits(x, "units")) x <- in_our_unit(x, name)
  if (inherits(x, "dist")) x <- as.matrix(x)
  if (length(dim(x)) > 1) return(array_to_python(x, name, folder))
  if (is.factor(x) || inherits(x, c("Date", "POSIXt"))) {
    x <- stats::setNames(as.character(x), names(x))
  }
  if (!is.atomic(x) && !is.list(x)) refuse("`", name, "` cannot be a ", class(x)[1], ".")
  if (is.atomic(x) && length(x) == 1 && is.null(names(x))) return(scalar_to_python(x, name))
  items <- lapply(stats::setNames(as.list(x), names(x)), to_python, name, folder, callee)
  if (any(nzchar(names(items))) && (!all(nzchar(names(items))) || anyDuplicated(names(items)))) {
    refuse("Give every item of `", name, "` a name of its own.")
  }
  if (length(items)) items else list()
}

scalar_to_python <- function(x, name) {
  if (is.na(x)) refuse("`", name, "` has an NA. Give a value, or NULL for the default.")
  if (is.character(x)) return(enc2utf8(as.vector(x)))
  # Python tells 20 from 20.0, and R's users do not.
  if (!is.numeric(x) || !is.finite(x) || x != round(x) || abs(x) > 2^53) return(as.vector(x))
  if (abs(x) <= .Machine$integer.max) as.integer(x) else call_plain("inputs.whole", list(x = x))
}

formula_text <- function(x) {
  sides <- vapply(as.list(x)[-1], function(side) {
    paste(trimws(deparse(side, 500, backtick = TRUE)), collapse = " ")
  }, "")
  enc2utf8(paste(c(sides[-length(sides)], "~", sides[length(sides)]), collapse = " "))
}

in_our_unit <- function(x, name) {
  unit <- if (endsWith(name, "_km")) "km" else if (name == "area") "ha"
  if (is.null(unit)) refuse("`", name, "` takes plain numbers, without units.")
  stats::setNames(as.numeric(units::set_units(x, unit, mode = "standard")), names(x))
}

# An unmarked frame, a matrix, an array or a spOccupancy list, which the readers know from files.
is_survey_object <- function(x) {
  is_list <- is.list(x) && !is.data.frame(x)
  inherits(x, "unmarkedFrame") || is.array(x) || (is_list && "y" %in% names(x))
}

saved <- function(x, name, folder) {
  path <- file.path(tempfile(tmpdir = folder), paste0(name, ".rds"))
  dir.create(dirname(path), recursive = TRUE)
  saveRDS(x, path, compress = FALSE)
  path
}

frame_to_python <- function(x, folder) {
  handle <- attr(x, "python")
  like <- if (!is.null(handle)) held_by(x)
  attr(x, "python") <- NULL
  if (identical(x, handle$table)) return(like)
  shapes <- if (inherits(x, "sf")) shapes_to_python(sf::st_geometry(x))
  x <- as.data.frame(if (inherits(x, "sf")) sf::st_drop_geometry(x) else x)
  if (!ncol(x) && !is.null(shapes)) return(shapes)
  is_text <- vapply(x, function(column) is.character(column) && is.null(dim(column)), NA)
  x[is_text] <- lapply(x[is_text], function(text) factor(text, unique(text)))
  # Times without a zone are meant as this session's clock shows them.
  is_local <- vapply(x, function(column) {
    inherits(column, "POSIXct") && !nzchar(c(attr(column, "tzone"), "")[1])
  }, NA)
  x[is_local] <- lapply(x[is_local], function(times) {
    as.POSIXct(format(times, "%F %T"), "UTC", format = "%F %T")
  })
  call_plain("inputs.frame", list(
    path = saved(x, "table", folder), texts = as.list(names(x)[is_text]), shapes = shapes,
    like = like
  ))
}

shapes_to_python <- function(x) {
  crs <- sf::st_crs(x)
  hexes <- as.list(sf::st_as_binary(sf::st_zm(x), hex = TRUE))
  call_plain("inputs.shapes", list(hexes = unname(hexes), crs = if (!is.na(crs)) crs$wkt))
}

# Sites read only the cells that they need, from a file.
raster_file <- function(x, folder) {
  dir.create(folder, showWarnings = FALSE)
  path <- tempfile("raster", folder, ".tif")
  terra::writeRaster(x, path, datatype = if (any(terra::is.factor(x))) "INT4S" else "FLT8S")
  path
}

raster_to_python <- function(x) {
  if (anyDuplicated(names(x))) refuse("Give each layer of the raster a name of its own.")
  call_plain("inputs.raster", list(
    values = terra::as.array(x) + 0, names = as.list(names(x)),
    extent = unname(as.vector(terra::ext(x))), crs = if (nzchar(terra::crs(x))) terra::crs(x)
  ))
}

array_to_python <- function(x, name, folder) {
  labels <- dimnames(x)
  if (name == "survey") refuse("`survey` must come from mp_read_survey(), which also reads arrays.")
  if (length(dim(x)) == 2) {
    return(frame_to_python(as.data.frame(unclass(x)[, , drop = FALSE], optional = TRUE), folder))
  }
  if (is.null(names(labels)) || any(lengths(labels) == 0)) refuse("`", name, "` needs dimnames.")
  call_plain("inputs.array", list(values = unclass(x) + 0, labels = lapply(labels, as.list)))
}

function_to_python <- function(f, name, folder) {
  function(by_place, by_name) {
    arguments <- c(call_method("same", value = by_place), call_method("same", value = by_name))
    to_python(do.call(f, arguments), name, folder)
  }
}
