% Written by tools/generate.py from the Python package. Run `make r` to write it again.
\encoding{UTF-8}
\name{mp_read_matrix}
\alias{mp_read_matrix}
\title{Read a square table whose header and first column are the same site ids}
\description{Read a square table whose header and first column are the same site ids. A blank diagonal is 0, and a table with one triangle left blank is mirrored. A distance may be \verb{inf}.}
\usage{
mp_read_matrix(source, layer = NULL, encoding = NULL, decimal = NULL)
}
\arguments{
  \item{source}{A path or a data frame.}
  \item{layer}{The sheet of a workbook.}
  \item{encoding, decimal}{A text file's code page and decimal mark, where the file leaves them in doubt.}
}
\value{A data frame. Floats, with rows and columns in natural order of id, for \verb{distances =} or \verb{barriers =}.}
