"""The arguments of `read_survey`, checked once."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

import geopandas as gpd
import numpy as np
import pandas as pd

from metapop.common.projections import CRSLike
from metapop.errors import InputError
from metapop.io.tables.roles import NAMES, ColumnMap
from metapop.io.tables.table import cell_text


@dataclass(frozen=True)
class Options:
    sites: gpd.GeoDataFrame | None
    columns: ColumnMap
    species: list[str]
    visits_per_year: int | list[int] | None
    covariates: list[str] | None
    date_format: str | None
    crs: "CRSLike | None"
    snap_km: float | None
    season_start: tuple[int, int] | None = None  # month and day
    no_visit: Sequence[str] = ()
    effort_columns: ColumnMap = field(default_factory=dict)
    occasion: int | None = None  # days
    min_confidence: float | None = None
    path_pattern: str | None = None
    dims: Sequence[str] | None = None
    states: bool = False
    day_start: int | None = None  # seconds after midnight
    time_zone: str | None = None

    def __post_init__(self) -> None:
        for name, names in (("species", self.species), ("covariates", self.covariates or [])):
            if len(set(names)) < len(names) or "" in names:
                raise InputError(f"{name}={names!r} needs a name of its own for each.")
        if self.snap_km is not None and not (isinstance(self.snap_km, Real) and self.snap_km >= 0):
            raise InputError(f"snap_km= is a distance in km, not {self.snap_km!r}.")
        least = self.min_confidence
        if least is not None and not (isinstance(least, Real) and 0 <= float(least) <= 100):
            raise InputError(f"min_confidence= is a score such as 0.8, not {least!r}.")

    def refuse_record_options(self, source: str) -> None:
        names = ["occasion", "min_confidence", "path_pattern", "effort_columns"]
        names += ["day_start", "time_zone"]
        given = [f"{name}=" for name in names if getattr(self, name) not in (None, {})]
        given += [f"the role {role!r}" for role in self.columns if role not in NAMES]
        if given:
            raise InputError(
                f"{given[0]} is for a list of records, and {source} has no table of effort. Give "
                "one with effort=, or leave that option out."
            )

    def refuse_columns(self, source: str) -> None:
        if self.columns:
            raise InputError(f"{source} has no headings. Leave out columns=.")


def check_season_start(given: object) -> tuple[int, int] | None:
    if given is None:
        return None
    try:
        month, day = map(int, re.findall(r"^(\d\d?)-(\d\d?)$", given)[0])  # type: ignore[call-overload]
        datetime.date(2001, month, day)
    except (IndexError, TypeError, ValueError):
        raise InputError(
            f"season_start={given!r} is not a month and a day of every year. Write 1 October as "
            "'10-01'."
        ) from None
    return month, day


def check_occasion(given: object) -> int | None:
    """The days in a visit."""
    if given is None:
        return None
    if isinstance(given, datetime.timedelta):
        days = given / datetime.timedelta(days=1)
    else:
        found = re.fullmatch(r"(?i)(\d{0,9}) ?(d|days?|w|weeks?)?", str(given).strip())
        days = (
            int(found[1] or 1) * (7 if "w" in found[0].lower() else 1) if found and found[0] else 0
        )
    if days != int(days) or not 1 <= days <= 366:
        raise InputError(f"occasion={given!r} is not 1 to 366 whole days. Write a week as '7D'.")
    return int(days)


def check_day_start(given: object) -> int | None:
    """The seconds from midnight to an hour like 12, or to a time like "17:30"."""
    if given is None:
        return None
    if not (found := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", cell_text(given))):
        raise InputError(f"day_start={given!r} is no time of day. Write noon as 12 or '12:00'.")
    return 3600 * int(found[1]) + 60 * int(found[2] or 0)


def check_time_zone(given: object) -> str | None:
    try:
        pd.Timestamp(0, tz=None if given is None else str(given))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"time_zone={given!r} is not known. Write it like 'Europe/Helsinki' or '+02:00'."
        ) from None
    return None if given is None else str(given)


def check_states(given: object) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(
            f"states= is True or False, not {given!r}. Name the column of states with "
            "columns={'detected': ...}."
        )
    return bool(given)


def check_no_visit(given: object) -> list[str]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    words = list(given) if is_list else [] if given is None else [given]  # type: ignore[call-overload]
    return [cell_text(word).strip() for word in words]


def check_visits_per_year(given: object) -> int | list[int] | None:
    if given is None:
        return None
    if isinstance(given, Integral) and int(given) > 0:
        return int(given)
    sizes = list(given) if isinstance(given, Iterable) else []
    if all(isinstance(size, Integral) and int(size) >= 0 for size in sizes) and any(sizes):
        return [int(size) for size in sizes]
    raise InputError(
        "visits_per_year= is a positive whole number, or a list with one for each year, not "
        f"{given!r}."
    )
