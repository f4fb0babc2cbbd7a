"""Read a survey: which sites were visited when, and what was detected."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from metapop.io.notes import Notes
from metapop.io.sites.read import read_sites
from metapop.io.surveys.assemble import assemble
from metapop.io.surveys.formats import format_of
from metapop.io.surveys.options import (
    Options,
    check_no_visit,
    check_season_start,
    check_visits_per_year,
)
from metapop.io.surveys.source import SurveySource
from metapop.io.tables import roles
from metapop.io.tables.files import TableLike, existing_path
from metapop.projections import CRSLike


def read_survey(
    source: TableLike,
    *,
    sites: TableLike | None = None,
    columns: roles.ColumnMap | None = None,
    species: str | Sequence[str] | None = None,
    visits_per_year: int | Sequence[int] | None = None,
    covariates: Sequence[str] | None = None,
    layer: str | None = None,
    date_format: str | None = None,
    crs: "CRSLike | None" = None,
    snap_km: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    season_start: str | None = None,
    no_visit: str | float | Sequence[str | float] | None = None,
) -> xr.DataArray:
    """Read a survey from a long or wide table, a .pao or .inp file, or a file of `mp.write`.

    Parameters
    ----------
    source
        A path, a (Geo)DataFrame or a matrix of sites by visits. The format is recognized.
    sites
        The result of `read_sites`, or anything that it reads without options.
    columns
        Other names for the columns, by role, as in `{"detected": "RANOKA"}`. In a wide table
        `detected` is the visit columns' stem or their list. `None` says that no column has a role.
    species
        The species to keep, in order, or the names of the two in a .pao or .inp file.
    visits_per_year
        How a row of visits divides into years: one number, or one for each year.
    covariates
        The columns to keep as covariates, or names for those of a file without a header.
    layer
        The sheet of a workbook or the layer of a GIS file.
    date_format
        How dates are written, as in "%d/%m/%Y", where the dates themselves do not show it.
    crs, snap_km
        For rows with a location in place of a site id: the CRS, by default the sites', and how
        far from its site a point may lie.
    encoding, decimal
        A text file's code page and decimal mark, where the file leaves them in doubt.
    season_start
        The month and day on which each year begins, as in "10-01", for dated visits. A season is
        labeled by the year in which it starts.
    no_visit
        Further words or codes that stand for a visit that was not made, as in ["dry", -9].

    Returns
    -------
    xarray.DataArray
        `detected`, with dims ([species], site, year, visit) and values 1, 0, or NaN for no visit.
        Areas, positions and covariates are coordinates. `attrs["notes"]` lists the reader's
        decisions.

    Examples
    --------
    >>> import metapop as mp
    >>> import pandas as pd
    >>> table = pd.DataFrame({"site": ["A", "B"], "y.1": [1, 0], "y.2": [0, None], "year": 2020})
    >>> mp.read_survey(table).sel(year=2020).values
    array([[ 1.,  0.],
           [ 0., nan]], dtype=float32)
    """
    options = Options(
        sites=None if sites is None else read_sites(sites),
        columns=roles.check_roles(columns, roles.NAMES),
        species=roles.as_list(species),
        visits_per_year=check_visits_per_year(visits_per_year),
        covariates=None if covariates is None else roles.as_list(covariates),
        date_format=date_format,
        crs=crs,
        snap_km=snap_km,
        season_start=check_season_start(season_start),
        no_visit=check_no_visit(no_visit),
    )
    notes = Notes("Survey")
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    given = source if isinstance(source, pd.DataFrame) else existing_path(source)
    opened = SurveySource(given, notes, layer, encoding, decimal)
    contents = format_of(opened).read(opened, options)
    if isinstance(contents, xr.DataArray):
        return contents
    survey = assemble(contents, options)
    earlier = [] if options.sites is None else options.sites.attrs["notes"].splitlines()
    return survey.assign_attrs(notes="\n".join(earlier + notes.lines))
