"""The arguments of `read_survey`, checked once."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

import geopandas as gpd

from metapop.errors import InputError
from metapop.io.tables.roles import ColumnMap
from metapop.space.projections import CRSLike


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

    def __post_init__(self) -> None:
        for name, names in (("species", self.species), ("covariates", self.covariates or [])):
            if len(set(names)) < len(names) or "" in names:
                raise InputError(f"{name}={names!r} needs a name of its own for each.")
        if self.snap_km is not None and not (isinstance(self.snap_km, Real) and self.snap_km >= 0):
            raise InputError(f"snap_km= is a distance in km, not {self.snap_km!r}.")

    def refuse_columns(self, source: str) -> None:
        if self.columns:
            raise InputError(f"{source} has no headings. Leave out columns=.")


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
