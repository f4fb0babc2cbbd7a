"""Read a survey: which sites were visited when, and what was detected."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.projections import CRSLike
from metapop.errors import InputError
from metapop.io.ledger import doubt_idle_options, doubt_idle_roles
from metapop.io.location import as_url
from metapop.io.notes import Notes
from metapop.io.sites.read import read_sites
from metapop.io.surveys.assemble import assemble
from metapop.io.surveys.formats import read_contents
from metapop.io.surveys.formats.store import as_asked
from metapop.io.surveys.merge import on_sites, side_by_side
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Observed
from metapop.io.surveys.records.roles import EFFORT_ROLES, EXPECTED, RECORD_ROLES
from metapop.io.surveys.records.survey import survey_of
from metapop.io.surveys.source import SurveySource
from metapop.io.surveys.yearly import YEARLY_ROLES, Yearly
from metapop.io.tables import roles
from metapop.io.tables.files import TableLike, existing_path
from metapop.survey import COUNT, LEDGER, check_survey

_YEARLY = ("yearly", "yearly_columns", "yearly_layer")


def read_survey(
    source: TableLike | Mapping[str, Any],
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
    effort: TableLike | None = None,
    effort_columns: roles.ColumnMap | None = None,
    effort_layer: str | None = None,
    occasion: str | int | None = None,
    min_confidence: float | None = None,
    path_pattern: str | None = None,
    dims: Sequence[str] | None = None,
    yearly: TableLike | None = None,
    yearly_columns: roles.ColumnMap | None = None,
    yearly_layer: str | None = None,
    states: bool = False,
    day_start: int | str | None = None,
    time_zone: str | None = None,
    counts: bool = False,
) -> xr.DataArray:
    """Read a survey from a table of visits, from records and effort, or from a program's file.

    Parameters
    ----------
    source
        A path, a (Geo)DataFrame or a matrix of sites by visits; or the folder or zip file of a
        camera, sound or checklist export. The format is recognized. Or a dict of several sources,
        whose names make the visit covariate `source`. Each is a path or a table, a survey, a pair
        of that and a dict of its own options, or a dict of `source` and options.
    sites
        The result of `read_sites`, or anything that it reads without options.
    columns
        Other names for the columns, by role, as in `{"detected": "RANOKA"}`. In a wide table
        `detected` is the visit columns' stem or their list. `None` says that no column has a role.
    species
        The species to keep, in order, by scientific name, common name or code; or the names of
        the two in a .pao or .inp file.
    visits_per_year
        How a row of visits divides into years: one number, or one for each year.
    covariates
        The columns to keep as covariates, or names for those of a file without a header.
    layer
        The sheet of a workbook, the layer of a GIS file, or the object in an R data file.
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
    effort
        When anyone was looking, for a source that lists only what was detected: a table with a row
        for each deployment (`site`, `start`, `end`) or for each visit.
    effort_columns, effort_layer
        As `columns` and `layer`, for that table. A layer alone is one of the source's own file.
    occasion
        The days that make one visit, as in "7D", counted from a site's first active day of each
        year. The covariate `effort` counts those that were active.
    min_confidence
        The least score of a classifier's record that counts. A record without a score counts.
    path_pattern
        Where a recording's path has its site and time, as in `"{site}/*_%Y%m%d_%H%M%S"`.
    dims
        The dimensions of an R array, as in ["site", "visit", "year"], where it leaves them open.
    yearly
        A table or a GIS layer with a row for each site and year. Its `area`, or its polygons, make
        `area_ha` vary by year, and its other columns are covariates. Without a column of sites,
        it has a row for each year.
    yearly_columns, yearly_layer
        Other names for its `site`, `year` or `area`; and its sheet or layer. A layer alone is one
        of the source's own file.
    states
        Read each visit as 0 (nothing), 1 (present) or 2 (breeding, or a pair), and keep that as
        the coordinate `state`. The states stand in place of the detections, or in a column `state`.
    day_start
        The hour at which a day of records begins. With 12, a night has its evening's date.
    time_zone
        The zone in which days are cut, as in "Europe/Helsinki", for times with an offset from UTC.
    counts
        Keep each visit's number of animals as the coordinate `count`. The counts stand in place of
        the detections, or in a column `count`. Those of a visit's records are summed.

    Returns
    -------
    xarray.DataArray
        `detected`, with dims ([species], site, year, visit) and values 1, 0, or NaN for no visit.
        Areas, positions and covariates are coordinates. `attrs["notes"]` lists the reader's
        decisions, and `attrs["ledger"]` what became of each column and row.

    Examples
    --------
    >>> import metapop as mp
    >>> import pandas as pd
    >>> table = pd.DataFrame({"site": ["A", "B"], "y.1": [1, 0], "y.2": [0, None], "year": 2020})
    >>> mp.read_survey(table).sel(year=2020).values
    array([[ 1.,  0.],
           [ 0., nan]], dtype=float32)
    """
    return _with_sites_and_years(dict(locals()))


def _with_sites_and_years(arguments: dict[str, Any], label: str = "") -> xr.DataArray:
    """Do the work of `read_survey`. The `label` names one of several sources in its warnings."""
    source, sites, yearly, yearly_columns, yearly_layer, encoding, decimal = itemgetter(
        "source", "sites", *_YEARLY, "encoding", "decimal"
    )(arguments)
    changes = None
    arguments["sites"] = None if sites is None else read_sites(sites)
    if yearly is not None or yearly_layer is not None:
        named = roles.check_roles(yearly_columns, YEARLY_ROLES)
        given, notes = _given(source if yearly is None else yearly), Notes(f"Yearly{label}")
        opened = SurveySource(given, notes, yearly_layer, encoding, decimal, kind="yearly")
        changes = Yearly.read(opened, named)
        if sites is None:
            arguments["sites"] = changes.outlines()
    elif yearly_columns is not None:
        raise InputError("yearly_columns= describes a table of years. Give that with yearly=.")
    survey = _several(arguments) if isinstance(source, Mapping) else _one(arguments, label)
    if changes is None:
        return survey
    survey, table = changes.added_to(survey), changes.table
    doubt_idle_roles(table.notes, "yearly_columns", named, table.ledger)
    return survey.assign_attrs(_added(survey.attrs, table.notes, table.ledger.lines("Yearly")))


def _several(arguments: dict[str, Any]) -> xr.DataArray:
    """Read each source with its own options over the shared ones, and merge the surveys."""
    sources, surveys = arguments["source"], {}
    if not sources or not all(isinstance(name, str) and name.strip() for name in sources):
        raise InputError(
            "Give each source a name, as in {'camera': 'cams.csv', 'edna': 'pcr.csv'}."
        )
    for name, entry in sources.items():
        try:
            given = arguments | dict.fromkeys(_YEARLY) | _source_arguments(entry, arguments)
            surveys[name] = check_survey(_with_sites_and_years(given, f" ({name})"))
        except InputError as error:
            raise InputError(f"Source {name!r}: {error}") from error
    return side_by_side(surveys)


def _source_arguments(entry: object, known: Collection[str]) -> dict[str, Any]:
    """Return one source's arguments, in whichever way they were written."""
    if isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping):
        entry = {"source": entry[0], **entry[1]}
    if not isinstance(entry, Mapping):
        return {"source": entry}
    given = {"source" if key == "path" else key: value for key, value in entry.items()}
    if "source" not in given or len(given) < len(entry):
        raise InputError("name its file once, as in {'source': 'cams.csv', 'occasion': '7D'}.")
    for key in given:
        if key not in known:
            guess = "".join(f" Is it {name!r}?" for name in get_close_matches(str(key), known, 1))
            raise InputError(f"read_survey has no option {key!r}.{guess}")
    return given


def _one(arguments: dict[str, Any], label: str) -> xr.DataArray:
    source, layer, encoding, decimal, effort, effort_layer = itemgetter(
        "source", "layer", "encoding", "decimal", "effort", "effort_layer"
    )(arguments)
    every_role = [*{**roles.NAMES, **RECORD_ROLES}, COUNT]
    arguments["columns"] = roles.check_roles(arguments["columns"], every_role)
    arguments["effort_columns"] = roles.check_roles(arguments["effort_columns"], EFFORT_ROLES)
    options, notes = Options.among(arguments), Notes(f"Survey{label}")
    if label and str(source if isinstance(source, str | Path) else "").endswith((".nc", ".zarr")):
        source = read_survey(source)
    if label and isinstance(source, xr.DataArray):  # options on how to read files do not concern it
        survey = as_asked(check_survey(source).compute(), "the survey", options, notes)
        return survey if options.sites is None else on_sites(survey, options.sites)
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    expected = EXPECTED.union(*map(roles.headings_in, (options.columns, options.effort_columns)))
    opened = SurveySource(_given(source), notes, layer, encoding, decimal, expected)
    if effort is not None or effort_layer is not None:
        given = opened.given if effort is None else _given(effort)
        watched = replace(opened, given=given, layer=effort_layer, kind="effort")
        opened = replace(opened, effort=watched, kind="records")
    url = None if isinstance(source, pd.DataFrame) else as_url(source)
    return _read(replace(opened, states=options.states, url=url), options)


def _read(source: SurveySource, options: Options) -> xr.DataArray:
    """Make one source's survey, with the account of how it was read."""
    try:
        contents, notes = read_contents(source, options), source.notes
    except InputError as error:
        if source.url is None:
            raise
        # Name the URL, and not its download.
        raise InputError(str(error).replace(str(source.given), source.url)) from error
    if isinstance(contents, xr.DataArray):
        return contents
    if isinstance(contents, Observed):
        survey = survey_of(contents, options)
        records, effort = ledgers = [contents.records.table.ledger, contents.effort.table.ledger]
        lines = records.lines("Records", "a record says only what, where and when")
        lines += effort.lines("Effort", "not in covariates=") * (effort is not records)
        doubt_idle_roles(notes, "effort_columns", options.effort_columns, effort)
    else:
        survey, ledgers = assemble(contents, options), [contents.table.ledger]
        lines = ledgers[0].lines("Survey")
    doubt_idle_roles(notes, "columns", options.columns, *ledgers)
    may_idle = ("date_format", "crs", "snap_km", "no_visit", "path_pattern")
    doubt_idle_options(notes, **{name: getattr(options, name) for name in may_idle})
    earlier = {} if options.sites is None else options.sites.attrs
    return survey.assign_attrs(_added(earlier, notes, lines))


def _given(source: TableLike) -> Path | pd.DataFrame:
    return source if isinstance(source, pd.DataFrame) else existing_path(source)


def _added(earlier: Mapping, notes: Notes, ledger: list[str]) -> dict[str, str]:
    """Return the attributes that tell of the reading, with one more table's lines."""
    lines = {"notes": notes.lines, LEDGER: ledger}
    return {key: "\n".join([*earlier.get(key, "").splitlines(), *lines[key]]) for key in lines}
