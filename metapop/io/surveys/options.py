"""The arguments of `read_survey`, checked once."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from metapop.common.projections import CRSLike
from metapop.errors import InputError
from metapop.io.tables.roles import NAMES, ColumnMap, as_list
from metapop.io.tables.table import cell_text
from metapop.survey import COUNT


@dataclass(frozen=True, kw_only=True)
class Options:
    sites: gpd.GeoDataFrame | None = None
    columns: ColumnMap
    species: list[str]
    visits_per_year: int | list[int] | None = None
    covariates: list[str] | None = None
    date_format: str | None = None
    crs: "CRSLike | None" = None
    snap_km: float | None = None
    season_start: tuple[int, int] | None = None  # month and day
    no_visit: list[str]
    effort_columns: ColumnMap
    occasion: int | None = None  # days
    min_confidence: float | None = None
    path_pattern: str | None = None
    dims: list[str] | None = None
    states: bool = False
    counts: bool = False
    day_start: int | None = None  # seconds after midnight
    time_zone: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the options from the arguments of `read_survey`, and convert those given."""
        given = [field.name for field in fields(cls) if arguments[field.name] is not field.default]
        parsed = {name: _PARSERS[name](arguments[name]) for name in given if name in _PARSERS}
        return cls(**{name: parsed.get(name, arguments[name]) for name in given})

    def __post_init__(self) -> None:
        for name, names in (("species", self.species), ("covariates", self.covariates or [])):
            if len(set(names)) < len(names) or "" in names:
                raise InputError(f"{name}={names!r} needs a name of its own for each.")
        if self.snap_km is not None and not (isinstance(self.snap_km, Real) and self.snap_km >= 0):
            raise InputError(f"snap_km= is a distance in km, not {self.snap_km!r}.")
        least = self.min_confidence
        if least is not None and not (isinstance(least, Real) and 0 <= float(least) <= 100):
            raise InputError(f"min_confidence= is a score such as 0.8, not {least!r}.")
        if not isinstance(self.states, bool | np.bool_):
            raise InputError(
                f"states= is True or False, not {self.states!r}. Name the column of states with "
                "columns={'detected': ...}."
            )
        if not isinstance(self.counts, bool | np.bool_):
            raise InputError(
                f"counts= is True or False, not {self.counts!r}. Name the column of counts with "
                "columns={'count': ...}."
            )
        if self.counts and self.states:
            raise InputError("A visit has a count or a state. Leave out counts= or states=.")
        if COUNT in self.columns and not self.counts:
            raise InputError("columns= names a column of counts. To keep them, give counts=True.")

    def refuse_counts(self, source: str, holds: str = "only detections") -> None:
        if self.counts:
            raise InputError(f"{source} holds {holds}, and no counts. Leave out counts=.")

    def refuse_record_options(self, source: str) -> None:
        names = ["occasion", "min_confidence", "path_pattern", "effort_columns"]
        names += ["day_start", "time_zone"]
        given = [f"{name}=" for name in names if getattr(self, name) not in (None, {})]
        given += [f"the role {role!r}" for role in self.columns if role not in (*NAMES, COUNT)]
        if given:
            raise InputError(
                f"{given[0]} is for a list of records, and {source} has no table of effort. Give "
                "one with effort=, or leave that option out."
            )

    def refuse_columns(self, source: str) -> None:
        if self.columns:
            raise InputError(f"{source} has no headings. Leave out columns=.")


def _season_start(given: Any) -> tuple[int, int]:
    try:
        month, day = map(int, re.findall(r"^(\d\d?)-(\d\d?)$", given)[0])
        datetime.date(2001, month, day)
    except (IndexError, TypeError, ValueError):
        raise InputError(
            f"season_start={given!r} is not a month and a day of every year. Write 1 October as "
            "'10-01'."
        ) from None
    return month, day


def _occasion(given: object) -> int:
    """Return the number of days in a visit."""
    days = given / datetime.timedelta(days=1) if isinstance(given, datetime.timedelta) else 0
    if match := re.fullmatch(r"(?i)(?=.)(\d{0,9}) ?(?:d|days?|(w|weeks?))?", str(given).strip()):
        days = int(match[1] or 1) * (7 if match[2] else 1)
    if days != int(days) or not 1 <= days <= 366:
        raise InputError(f"occasion={given!r} is not 1 to 366 whole days. Write a week as '7D'.")
    return int(days)


def _day_start(given: object) -> int:
    """Return the seconds from midnight to an hour like 12, or to a time like "17:30"."""
    if not (match := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", cell_text(given))):
        raise InputError(f"day_start={given!r} is no time of day. Write noon as 12 or '12:00'.")
    return 3600 * int(match[1]) + 60 * int(match[2] or 0)


def _time_zone(given: object) -> str:
    try:
        pd.Timestamp(0, tz=str(given))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"time_zone={given!r} is not known. Write it like 'Europe/Helsinki' or '+02:00'."
        ) from None
    return str(given)


def _no_visit(given: Any) -> list[str]:
    words = given if pd.api.types.is_list_like(given) else [] if given is None else [given]
    return [cell_text(word).strip() for word in words]


def _visits_per_year(given: object) -> int | list[int]:
    if isinstance(given, Integral) and int(given) > 0:
        return int(given)
    sizes = list(given) if isinstance(given, Iterable) else []
    if all(isinstance(size, Integral) and int(size) >= 0 for size in sizes) and any(sizes):
        return [int(size) for size in sizes]
    raise InputError(
        "visits_per_year= is a positive whole number, or a list with one for each year, not "
        f"{given!r}."
    )


_PARSERS: dict[str, Callable] = {
    **dict.fromkeys(("species", "covariates", "dims"), as_list),
    "visits_per_year": _visits_per_year,
    "season_start": _season_start,
    "no_visit": _no_visit,
    "occasion": _occasion,
    "day_start": _day_start,
    "time_zone": _time_zone,
}
