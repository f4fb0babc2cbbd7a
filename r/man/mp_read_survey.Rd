% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_read_survey}
\alias{mp_read_survey}
\title{Read a survey from a table of visits, from records and effort, or from a program's file}
\description{Read a survey from a table of visits, from records and effort, or from a program's file.}
\usage{
mp_read_survey(source, sites = NULL, columns = NULL, species = NULL,
    visits_per_year = NULL, covariates = NULL, layer = NULL, date_format = NULL,
    crs = NULL, snap_km = NULL, encoding = NULL, decimal = NULL, season_start = NULL,
    no_visit = NULL, effort = NULL, effort_columns = NULL, effort_layer = NULL,
    occasion = NULL, min_confidence = NULL, path_pattern = NULL, dims = NULL,
    yearly = NULL, yearly_columns = NULL, yearly_layer = NULL, states = FALSE,
    day_start = NULL, time_zone = NULL, counts = FALSE)
}
\arguments{
  \item{source}{A path, a data frame or sf object or a matrix of sites by visits; or the folder or zip file of a camera, sound or checklist export. The format is recognized. Or a named list of several sources, whose names make the visit covariate \verb{source}. Each is a path or a table, a survey, a pair of that and a named list of its own options, or a named list of \verb{source} and options.}
  \item{sites}{The result of \code{\link{mp_read_sites}}, or anything that it reads without options.}
  \item{columns}{Other names for the columns, by role, as in \verb{list(detected = "RANOKA")}. In a wide table \verb{detected} is the visit columns' stem or their list. \verb{NULL} says that no column has a role.}
  \item{species}{The species to keep, in order, by scientific name, common name or code; or the names of the two in a .pao or .inp file.}
  \item{visits_per_year}{How a row of visits divides into years: one number, or one for each year.}
  \item{covariates}{The columns to keep as covariates, or names for those of a file without a header.}
  \item{layer}{The sheet of a workbook, the layer of a GIS file, or the object in an R data file.}
  \item{date_format}{How dates are written, as in "\%d/\%m/\%Y", where the dates themselves do not show it.}
  \item{crs, snap_km}{For rows with a location in place of a site id: the CRS, by default the sites', and how far from its site a point may lie.}
  \item{encoding, decimal}{A text file's code page and decimal mark, where the file leaves them in doubt.}
  \item{season_start}{The month and day on which each year begins, as in "10-01", for dated visits. A season is labeled by the year in which it starts.}
  \item{no_visit}{Further words or codes that stand for a visit that was not made, as in c("dry", -9).}
  \item{effort}{When anyone was looking, for a source that lists only what was detected: a table with a row for each deployment (\verb{site}, \verb{start}, \verb{end}) or for each visit.}
  \item{effort_columns, effort_layer}{As \verb{columns} and \verb{layer}, for that table. A layer alone is one of the source's own file.}
  \item{occasion}{The days that make one visit, as in "7D", counted from a site's first active day of each year. The covariate \verb{effort} counts those that were active.}
  \item{min_confidence}{The least score of a classifier's record that counts. A record without a score counts.}
  \item{path_pattern}{Where a recording's path has its site and time, as in \verb{"\{site\}/*_\%Y\%m\%d_\%H\%M\%S"}.}
  \item{dims}{The dimensions of an R array, as in c("site", "visit", "year"), where it leaves them open.}
  \item{yearly}{A table or a GIS layer with a row for each site and year. Its \verb{area}, or its polygons, make \verb{area_ha} vary by year, and its other columns are covariates. Without a column of sites, it has a row for each year.}
  \item{yearly_columns, yearly_layer}{Other names for its \verb{site}, \verb{year} or \verb{area}; and its sheet or layer. A layer alone is one of the source's own file.}
  \item{states}{Read each visit as 0 (nothing), 1 (present) or 2 (breeding, or a pair), and keep that as the coordinate \verb{state}. The states stand in place of the detections, or in a column \verb{state}.}
  \item{day_start}{The hour at which a day of records begins. With 12, a night has its evening's date.}
  \item{time_zone}{The zone in which days are cut, as in "Europe/Helsinki", for times with an offset from UTC.}
  \item{counts}{Keep each visit's number of animals as the coordinate \verb{count}. The counts stand in place of the detections, or in a column \verb{count}. Those of a visit's records are summed.}
}
\value{An array with dimnames. \verb{detected}, with dims ([species], site, year, visit) and values 1, 0, or NaN for no visit. Areas, positions and covariates are coordinates. \verb{attrs["notes"]} lists the reader's decisions, and \verb{attrs["ledger"]} what became of each column and row.}
