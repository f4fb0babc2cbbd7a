"""The flags by which every command reads its sites and survey."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import metapop as mp
from metapop.cli import options
from metapop.cli.flags import Flag, Group, NamedFiles, number, pairs, switch
from metapop.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

_SITES = Group(
    "sites",
    Flag("--sites FILE", "a GIS file or a table, with a row for each site"),
    Flag("--id COLUMN", "the column of site ids"),
    Flag("--area COLUMN", "a column of areas, in place of the measured ones"),
    Flag("--area-unit UNIT", "of that column: ha (default), m2, km2, acre, cm2, ft2"),
    Flag("--crs", "of the coordinates, where the file names none, such as EPSG:32610"),
    Flag("--coordinate-unit UNIT", "of x and y: m, km, cm, ft, us-ft or mi"),
    Flag("--layer NAME", "the layer or sheet to read"),
    pairs("--site-column ROLE=COLUMN", "the column for x, y, lon or lat"),
    pairs("--raster NAME=FILE", "take a site covariate from a raster"),
)
_SURVEY = Group(
    "survey",
    Flag(
        "--survey FILE",
        "a table; a .pao, .inp, .rds, .rda, .nc or .zarr; or an export's folder or zip. For "
        "several sources, repeat it as NAME=FILE",
        action=NamedFiles,
    ),
    pairs(
        "--column ROLE=COLUMN",
        "the column for site, year, visit, date, species, detected, detections, visits, "
        "count, surveyed, x, y, lon, lat, or in records time, confidence or event; repeat a role "
        "to give it several, or leave COLUMN out for none",
    ),
    Flag("--species NAME", "the species to keep, or a file's two names", nargs="+"),
    number(
        "--visits-per-year",
        "how a row of visits divides into years: one number, or one for each year",
        nargs="+",
    ),
    Flag("--covariates NAME", "those to keep, or names for an .inp's", nargs="*"),
    Flag("--survey-layer NAME", "the sheet, layer or R object to read"),
    Flag("--date-format FORMAT", "how dates are written, such as %%d/%%m/%%Y"),
    Flag("--season-start MM-DD", "the day on which each year begins, such as 10-01"),
    Flag("--no-visit WORD", "what else stands for no visit", nargs="+", action="extend"),
    Flag("--survey-crs CRS", "of survey points that are matched to sites by place"),
    Flag("--snap-km KM", "how far such a point may lie from its site", type=float),
    Flag("--dims DIM", "of an R array, such as site visit year", nargs="+"),
    switch(
        "--states",
        "keep each visit's state: 0 nothing, 1 present, 2 breeding or a pair",
        default=None,
    ),
    switch("--counts", "keep each visit's count of animals, for models of abundance", default=None),
)
_RECORDS = Group(
    "records, which list only what was detected",
    Flag("--effort FILE", "a table of deployments or visits, which gives the zeros"),
    pairs(
        "--effort-column ROLE=COLUMN",
        "its column for site, start, end, date, time, event, year or visit",
    ),
    Flag("--effort-layer NAME", "its sheet, layer or R object"),
    Flag("--occasion DAYS", "the days that make one visit, such as 7D"),
    Flag("--day-start HOUR", "at which a day begins; 12 keeps each night whole"),
    Flag("--time-zone ZONE", "in which days are cut, such as Europe/Helsinki"),
    Flag("--min-confidence SCORE", "of a classifier's records", type=float),
    Flag(
        "--path-pattern PATTERN",
        "where a recording's path has its site and time: '{site}/*_%%Y%%m%%d_%%H%%M%%S'",
    ),
)
_YEARLY = Group(
    "landscapes that change",
    Flag("--yearly FILE", "a table or GIS file with a row for each site and year"),
    pairs("--yearly-column ROLE=COLUMN", "its column for site, year or area"),
    Flag("--yearly-layer NAME", "its sheet or layer"),
)
_TEXT = Group(
    "text files",
    Flag("--encoding", "such as cp1250; UTF-8 and UTF-16 need none"),
    Flag("--decimal MARK", "the decimal mark: . or ,", choices=[".", ","]),
)
INPUTS = _SITES, _SURVEY, _RECORDS, _YEARLY, _TEXT
# A flag sets the reader's argument of the same name, but for these.
_RENAMED = {"--site-column": "columns", "--raster": "rasters", "--column": "columns"}
_RENAMED |= {"--survey-layer": "layer", "--survey-crs": "crs"}
_RENAMED |= {"--effort-column": "effort_columns", "--yearly-column": "yearly_columns"}


def _by_argument(*groups: Group) -> dict[str, str]:
    """Return the groups' flags by the argument that each sets. The first names the file itself."""
    _, *flags = (flag.names[0] for group in groups for flag in group.flags)
    return {_RENAMED.get(flag, flag[2:].replace("-", "_")): flag for flag in flags}


_SITE_FLAGS = _by_argument(_SITES, _TEXT)
_SURVEY_FLAGS = _by_argument(_SURVEY, _RECORDS, _YEARLY, _TEXT)


def read(args: argparse.Namespace) -> "xr.DataArray":
    """Return the survey that the flags describe, with its sites."""
    if args.survey is None:
        raise InputError("Name the survey's file with --survey.")
    sites = getattr(args, "earlier_sites", None)  # an update's, whose file has gone
    if args.sites is not None:
        sites = _call(mp.read_sites, args.sites, args, _SITE_FLAGS)
    elif sites is None and (given := _given(args, _by_argument(_SITES))):
        flag = _SITE_FLAGS[next(iter(given))]
        raise InputError(f"{flag} describes the sites' file. Name that file with --sites.")
    return _call(partial(mp.read_survey, sites=sites), args.survey, args, _SURVEY_FLAGS)


def _call(
    reader: Callable[..., T], path: str, args: argparse.Namespace, flags: dict[str, str]
) -> T:
    """Run a reader. Its errors name Python arguments, so add the flags that stand for them."""
    try:
        return reader(path, **_given(args, flags))
    except InputError as error:
        if not (hint := options.hint(str(error), flags | {"sites": "--sites"})):
            raise
        raise InputError(f"{error}{hint}") from error


def hint_for_warning(message: str, args: argparse.Namespace) -> str:
    """Return the flags that a warning means. A reader's warning begins with its file's role."""
    readers = {"Sites": _SITE_FLAGS, "Survey": _SURVEY_FLAGS}
    readers["Yearly"] = readers["Survey"] | options.fit_flags(args)
    return options.hint(
        message, readers.get(re.split(r":| \(", message)[0], options.fit_flags(args))
    )


def _given(args: argparse.Namespace, flags: dict[str, str]) -> dict[str, object]:
    given = {name: getattr(args, flag[2:].replace("-", "_")) for name, flag in flags.items()}
    for name in ("columns", "effort_columns", "yearly_columns", "rasters"):
        if given.get(name):
            grouped: dict[str, list[str]] = {}
            for key, value in given[name]:
                grouped.setdefault(key, []).extend([value] if value else [])
            given[name] = {key: _one_or_all(values) for key, values in grouped.items()}
    if given.get("visits_per_year"):
        given["visits_per_year"] = _one_or_all(given["visits_per_year"])
    return {name: value for name, value in given.items() if value is not None}


def _one_or_all(values: list[T]) -> T | list[T]:
    return values[0] if len(values) == 1 else values
