# R's objects, from the parts that metapop/r/results.py gives.

from_python <- function(parts) {
  switch(parts$kind,
    plain = parts[["value"]],
    list = stats::setNames(lapply(parts$items, from_python), unlist(parts$names)),
    frame = frame_from(parts),
    array = array_from(parts),
    figure = draw(parts$held),
    object = structure(list(), python = new_handle(parts), class = c(parts$classes, "mp_object"))
  )
}

vector_from <- function(parts) {
  values <- as.vector(parts$values)
  values[is.na(values)] <- NA
  levels <- as.character(parts$levels)
  switch(parts$type,
    character = levels[values],
    factor = factor(levels[values], unique(levels)),
    time = as.POSIXct(values, "UTC", origin = "1970-01-01"),
    as.vector(values, parts$type)
  )
}

frame_from <- function(parts) {
  table <- list2DF(stats::setNames(lapply(parts$columns, vector_from), parts$names), parts$rows)
  if (!is.null(parts$shapes) && requireNamespace("sf", quietly = TRUE)) {
    crs <- if (is.null(parts$crs)) sf::NA_crs_ else sf::st_crs(parts$crs)
    shapes <- sf::st_as_sfc(structure(as.list(parts$shapes), class = "WKB"), crs = crs)
    table <- sf::st_sf(table, geometry = shapes)
  }
  # As long as the table stays as it is, Python gets its own back, with the notes on it.
  if (!is.null(parts$held)) attr(table, "python") <- new_handle(parts, table = table)
  table
}

array_from <- function(parts) {
  cells <- vector_from(parts$cells)
  labels <- lapply(parts$labels, as.character)
  if (length(labels) < 2) return(stats::setNames(cells, unlist(labels, use.names = FALSE)))
  values <- array(cells, unname(lengths(labels)), labels)
  if (is.null(parts$held)) return(values)
  classes <- c(if (parts$is_survey) "mp_survey", "mp_array", class(values))
  structure(values, python = new_handle(parts, labels = labels), class = classes)
}

draw <- function(figure) {
  old <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(old))
  graphics::plot.new()
  graphics::plot.window(0:1, 0:1, xaxs = "i", yaxs = "i")
  # A small panel gets a small picture of a figure that has room for its labels.
  inches <- graphics::par("pin")
  inches <- inches * max(1, c(5, 3.5) / inches)
  pixels <- call_method("pixels", figure = figure, inches = inches, dpi = 1400 / max(inches))
  graphics::rasterImage(pixels, 0, 0, 1, 1)
  NULL
}
