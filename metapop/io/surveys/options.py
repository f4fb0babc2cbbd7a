"""The arguments of `read_survey`, checked once."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import geopandas as gpd

from metapop.errors import InputError
from metapop.io.tables.roles import ColumnMap
from metapop.io.tables.table import cell_text
from metapop.projections import CRSLike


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

    def __post_init__(self) -> None:
        for name, names in (("species", self.species), ("covariates", self.covariates or [])):
            if len(set(names)) < len(names) or "" in names:
                raise InputError(f"{name}={names!r} needs a name of its own for each.")
        if self.snap_km is not None and not (isinstance(self.snap_km, Real) and self.snap_km >= 0):
            raise InputError(f"snap_km= is a distance in km, not {self.snap_km!r}.")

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
