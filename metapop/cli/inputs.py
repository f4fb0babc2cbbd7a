"""The options by which every command reads its sites and survey."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import metapop as mp
from metapop.cli import options
from metapop.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

# Each reader's arguments, and the flags that set them.
_SHARED = {"encoding": "--encoding", "decimal": "--decimal"}
_SITE_FLAGS = {
    "id": "--id",
    "area": "--area",
    "area_unit": "--area-unit",
    "crs": "--crs",
    "coordinate_unit": "--coordinate-unit",
    "layer": "--layer",
    "columns": "--site-column",
    "rasters": "--raster",
}
_SURVEY_FLAGS = {
    "columns": "--column",
    "species": "--species",
    "visits_per_year": "--visits-per-year",
    "covariates": "--covariates",
    "layer": "--survey-layer",
    "date_format": "--date-format",
    "crs": "--survey-crs",
    "snap_km": "--snap-km",
    "season_start": "--season-start",
    "no_visit": "--no-visit",
    "dims": "--dims",
    "states": "--states",
    "effort": "--effort",
    "effort_columns": "--effort-column",
    "effort_layer": "--effort-layer",
    "occasion": "--occasion",
    "min_confidence": "--min-confidence",
    "path_pattern": "--path-pattern",
    "day_start": "--day-start",
    "time_zone": "--time-zone",
    "yearly": "--yearly",
    "yearly_columns": "--yearly-column",
    "yearly_layer": "--yearly-layer",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sites").add_argument
    add("--sites", metavar="FILE", help="a GIS file or a table, with a row for each site")
    add("--id", metavar="COLUMN", help="the column of site ids")
    add("--area", metavar="COLUMN", help="a column of areas, in place of the measured ones")
    add("--area-unit", metavar="UNIT", help="of that column: ha (default), m2, km2, acre, cm2, ft2")
    add("--crs", help="of the coordinates, where the file names none, such as EPSG:32610")
    add("--coordinate-unit", metavar="UNIT", help="of x and y: m, km, cm, ft, us-ft or mi")
    add("--layer", metavar="NAME", help="the layer or sheet to read")
    add_pairs(add, "--site-column", "the column for x, y, lon or lat")
    add_pairs(add, "--raster", "take a site covariate from a raster", "NAME=FILE")

    add = parser.add_argument_group("survey").add_argument
    add(
        "--survey",
        metavar="FILE",
        help="a table; a .pao, .inp, .rds, .rda, .nc or .zarr; or an export's folder or zip",
    )
    add_pairs(
        add,
        "--column",
        "the column for site, year, visit, date, species, detected, detections, visits, "
        "surveyed, x, y, lon, lat, or in records time, confidence or event; repeat a role to "
        "give it several, or leave COLUMN out for none",
    )
    add("--species", nargs="+", metavar="NAME", help="the species to keep, or a file's two names")
    add(
        "--visits-per-year",
        nargs="+",
        type=int,
        metavar="N",
        help="how a row of visits divides into years: one number, or one for each year",
    )
    add("--covariates", nargs="*", metavar="NAME", help="those to keep, or names for an .inp's")
    add("--survey-layer", metavar="NAME", help="the sheet, layer or R object to read")
    add("--date-format", metavar="FORMAT", help="how dates are written, such as %%d/%%m/%%Y")
    add("--season-start", metavar="MM-DD", help="the day on which each year begins, such as 10-01")
    add(
        "--no-visit",
        nargs="+",
        action="extend",
        metavar="WORD",
        help="what else stands for no visit",
    )
    add("--survey-crs", metavar="CRS", help="of survey points that are matched to sites by place")
    add("--snap-km", type=float, metavar="KM", help="how far such a point may lie from its site")
    add("--dims", nargs="+", metavar="DIM", help="of an R array, such as site visit year")
    add(
        "--states",
        action="store_true",
        default=None,
        help="keep each visit's state: 0 nothing, 1 present, 2 breeding or a pair",
    )

    add = parser.add_argument_group("records, which list only what was detected").add_argument
    add("--effort", metavar="FILE", help="a table of deployments or visits, which gives the zeros")
    add_pairs(
        add, "--effort-column", "its column for site, start, end, date, time, event, year or visit"
    )
    add("--effort-layer", metavar="NAME", help="its sheet, layer or R object")
    add("--occasion", metavar="DAYS", help="the days that make one visit, such as 7D")
    add("--day-start", metavar="HOUR", help="at which a day begins; 12 keeps each night whole")
    add("--time-zone", metavar="ZONE", help="in which days are cut, such as Europe/Helsinki")
    add("--min-confidence", type=float, metavar="SCORE", help="of a classifier's records")
    add(
        "--path-pattern",
        metavar="PATTERN",
        help="where a recording's path has its site and time: '{site}/*_%%Y%%m%%d_%%H%%M%%S'",
    )

    add = parser.add_argument_group("landscapes that change").add_argument
    add("--yearly", metavar="FILE", help="a table or GIS file with a row for each site and year")
    add_pairs(add, "--yearly-column", "its column for site, year or area")
    add("--yearly-layer", metavar="NAME", help="its sheet or layer")

    add = parser.add_argument_group("text files").add_argument
    add("--encoding", help="such as cp1250; UTF-8 and UTF-16 need none")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")


def read(args: argparse.Namespace) -> "xr.DataArray":
    if args.survey is None:
        raise InputError("Name the survey's file with --survey.")
    sites = getattr(args, "earlier_sites", None)  # an update's, whose file has gone
    if args.sites is not None:
        sites = _call(mp.read_sites, args.sites, args, _SITE_FLAGS | _SHARED)
    elif sites is None and (given := _given(args, _SITE_FLAGS)):
        flag = _SITE_FLAGS[next(iter(given))]
        raise InputError(f"{flag} describes the sites' file. Name that file with --sites.")
    return _call(partial(mp.read_survey, sites=sites), args.survey, args, _SURVEY_FLAGS | _SHARED)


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
    """A reader's warnings begin with the file that they are about."""
    readers = {"Sites": _SITE_FLAGS | _SHARED, "Survey": _SURVEY_FLAGS | _SHARED}
    readers["Yearly"] = readers["Survey"] | options.fit_flags(args)
    return options.hint(message, readers.get(message.partition(":")[0], options.fit_flags(args)))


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


def add_pairs(
    add: Callable[..., object], flag: str, meaning: str, metavar: str = "ROLE=COLUMN"
) -> None:
    add(flag, metavar=metavar, help=meaning, action="append", type=_pair)


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} needs the form NAME=VALUE")
    return key.strip(), value
