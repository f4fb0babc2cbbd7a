"""Scenarios as users write them, and the checks that need no fit."""

import json
import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.forecasting.new_sites import read_new_sites
from metapop.forecasting.projection import as_projection, columns_of, is_projection
from metapop.inference.digest import digest
from metapop.io.sites.barriers import BarriersLike, as_barriers
from metapop.io.sites.matrix import MatrixLike, as_distances
from metapop.io.tables.files import TableLike
from metapop.space.barriers import Barriers
from metapop.survey import RESERVED, as_labels

if TYPE_CHECKING:
    import geopandas as gpd

SiteId: TypeAlias = str | int
BySite: TypeAlias = Mapping[str, float] | Mapping[int, float] | pd.Series
# Each option that takes numbers: its limits, whether it may be 0, and what it is.
_AMOUNTS = {
    "area": (math.inf, False, "an area in ha, above 0 (remove= takes a site away)"),
    "area_factor": (math.inf, False, "a factor above 0 (remove= takes a site away)"),
    "habitat_loss": (1, True, "a yearly probability from 0 to 1"),
}


@dataclass(frozen=True, eq=False)
class Change:
    """What happens in one year. A dict has a value by site, and any other value is for all."""

    year: int | None
    remove: tuple[str, ...]
    add: "gpd.GeoDataFrame | None"
    area: dict[str, float] | float | None
    area_factor: dict[str, float] | float | None
    covariates: dict[str, object]
    barriers: "Barriers | None"
    lift_barriers: bool
    reintroduce: dict[str, tuple[str, ...]]  # by species, which is "" if none was named
    habitat_loss: dict[str, float] | float | None
    projections: dict[str, xr.DataArray]  # covariates by year, and perhaps by site
    distances: xr.DataArray | None
    drying: bool

    def given(self) -> dict[str, object]:
        """Return the options that were set, by name."""
        return {
            name: value
            for name, value in vars(self).items()
            if (len(value) if isinstance(value, Sized) else not (value is None or value is False))
        }


class Scenario:
    """A change to the network. `first + second` is a scenario with both, each in its own year.

    Parameters
    ----------
    remove
        Ids of sites that are destroyed.
    add
        New, empty sites, as `read_sites` takes or gives them, with the model's covariates.
    area, area_factor
        New areas in ha by site; or factors on the areas, by site or one for all.
    covariates
        For each covariate's name, new values by site or one for all; or a table by site.
        With a `year` column or dimension they change year by year, and as in a fit, a year's
        values act on the step into the next.
    barriers, lift_barriers
        Further barriers, as for `IFM`; and whether all earlier ones go.
    distances
        A new matrix, such as `least_cost` gives for a landscape with a road or a corridor.
    drying
        Let patches dry and refill as they did in the survey, for a model with `available`.
        Otherwise they stay as they were in its last year.
    reintroduce
        Ids of sites that are made occupied. With two species, a dict of ids by species.
    habitat_loss
        The yearly probability that a site is lost for good, by site or one for all.
    year
        The first calendar year whose states the change affects; by default the one after the
        last survey.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.Scenario(remove="W001") + mp.Scenario(area_factor=0.5, year=2040)
    Scenario(remove=('W001',)) + Scenario(year=2040, area_factor=0.5)
    """

    __slots__ = ("_changes",)

    def __init__(
        self,
        *,
        remove: Iterable[SiteId] | None = None,
        add: TableLike | None = None,
        area: BySite | None = None,
        area_factor: float | BySite | None = None,
        covariates: Mapping[str, object] | xr.Dataset | TableLike | None = None,
        barriers: "BarriersLike | None" = None,
        lift_barriers: bool = False,
        reintroduce: Iterable[SiteId] | Mapping[str, Iterable[SiteId]] | None = None,
        habitat_loss: float | BySite | None = None,
        year: int | None = None,
        distances: MatrixLike | None = None,
        drying: bool = False,
    ) -> None:
        if year is not None and (not isinstance(year, Integral) or isinstance(year, bool)):
            raise InputError(f"year={year!r} must be a calendar year as a number, such as 2030.")
        if not isinstance(lift_barriers, bool | np.bool_):
            raise InputError(
                "lift_barriers must be True or False. To lift only some, lift all and give those "
                "that stay as barriers=."
            )
        if not isinstance(drying, bool | np.bool_):
            raise InputError("drying must be True or False. Its rates come from the survey.")
        matrix = None if distances is None else as_distances(distances)
        if isinstance(matrix, str):
            raise InputError("distances= takes a matrix, such as mp.least_cost gives.")
        steady, projections = _covariates(covariates)
        if isinstance(area, Real):
            raise InputError(
                f"area={area!r} names no site. Give a dict of hectares by site, or scale every "
                "area with area_factor=."
            )
        released = reintroduce if isinstance(reintroduce, Mapping) else {"": reintroduce}
        released = {str(name): site_ids("reintroduce", ids) for name, ids in released.items()}
        change = Change(
            year=None if year is None else int(year),
            remove=site_ids("remove", remove),
            add=_new_sites(add),
            area=_amounts("area", area),
            area_factor=_amounts("area_factor", area_factor),
            covariates=steady,
            barriers=as_barriers(barriers),
            lift_barriers=bool(lift_barriers),
            reintroduce={name: ids for name, ids in released.items() if ids},
            habitat_loss=_amounts("habitat_loss", habitat_loss),
            projections=projections,
            distances=matrix,
            drying=bool(drying),
        )
        self._changes: tuple[Change, ...] = (change,) if change.given().keys() - {"year"} else ()

    def __add__(self, other: "Scenario") -> "Scenario":
        if not isinstance(other, Scenario):
            return NotImplemented
        both = Scenario()
        both._changes = self._changes + other._changes
        return both

    def __eq__(self, other: object) -> bool:
        return as_json(self) == as_json(other) if isinstance(other, Scenario) else NotImplemented

    def __hash__(self) -> int:
        return hash(as_json(self))

    def __repr__(self) -> str:
        def shown(name: str, value: object) -> str:
            if name == "reintroduce" and isinstance(value, dict):
                value = value.get("", value)
            if name == "projections" and isinstance(value, dict):
                return f"covariates=<{', '.join(value)} by year>"
            if isinstance(value, Sized) and (hasattr(value, "shape") or len(value) > 5):
                return f"{name}=<{len(value)}>"
            return f"{name}={value!r}"

        calls = [", ".join(shown(*item) for item in c.given().items()) for c in self._changes]
        return " + ".join(f"Scenario({call})" for call in calls or [""])


def changes_of(scenario: Scenario | None) -> tuple[Change, ...]:
    """Return a scenario's changes, and refuse anything that is no scenario."""
    if scenario is not None and not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario must be an mp.Scenario, not a {type(scenario).__name__}. Compare several "
            "with mp.compare_scenarios, and read a TOML file with mp.read_scenarios."
        )
    return () if scenario is None else scenario._changes


def as_json(scenario: Scenario | None) -> str:
    """Return a scenario as JSON for a result's attributes, with arrays as their hashes."""
    changes = [change.given() for change in changes_of(scenario)]
    return json.dumps(changes, sort_keys=True, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, xr.DataArray):
        return {"matrix": digest(value.to_dataset(name="barrier"))}
    if isinstance(value, pd.DataFrame):
        table = pd.DataFrame(value.drop(columns="geometry")).astype(object)
        return {
            "ids": value.index.tolist(),
            "columns": table.where(table.notna(), None).to_dict("list"),
            "geometry": [shape and shape.wkb_hex for shape in value.geometry],
            "crs": value.crs and value.crs.to_string(),
        }
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def site_ids(name: str, given: object) -> tuple[str, ...]:
    """Return site ids from one id, a list of them, or a table of sites."""
    if given is None:
        return ()
    if isinstance(given, pd.DataFrame):
        if "site" not in given and given.index.name != "site":
            raise InputError(f"{name}= is a table without a `site` column. Give a list of ids.")
        given = given.get("site", given.index)
    if isinstance(given, dict) and name == "remove":
        raise InputError("remove= takes a list of ids. Add scenarios together for several years.")
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    elif hasattr(given, "shape") or isinstance(given, str) or not isinstance(given, Iterable):
        given = np.asarray(given).ravel()
    items = list(given)
    if any(isinstance(item, bool | np.bool_) for item in items):
        raise InputError(f"{name}= takes site ids, not True and False. Use sites.index[mask].")
    return tuple(dict.fromkeys(as_labels(items)))


def by_site(name: str, given: object) -> Any:
    """Return values as a dict by site id, or the one value that applies to all sites."""
    if isinstance(given, xr.DataArray):
        given = given.to_pandas() if given.ndim else given.item()
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
        ids = pd.Index(as_labels(site for site, _ in pairs))
        if ids.has_duplicates:
            raise InputError(f"{name} repeats site {listing(ids[ids.duplicated()])}. Give it once.")
        return dict(zip(ids, (value for _, value in pairs), strict=True))
    if np.asarray(given).ndim:
        raise InputError(
            f"{name} needs site ids with its values, since order alone is easy to get wrong. "
            "Give a dict or a Series by site."
        )
    return given


def _each(values: Any) -> Iterable[tuple[str, Any]]:
    """Return the values, each after the words that name its site in an error."""
    if isinstance(values, dict):
        return [(f" for site {site!r}", value) for site, value in values.items()]
    return [("", values)]


def _amounts(name: str, given: object) -> dict[str, float] | float | None:
    if given is None:
        return None
    most, may_be_zero, meaning = _AMOUNTS[name]
    values = by_site(f"{name}=", given)
    for where, value in _each(values):
        number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not (number and 0 <= value <= most and (value > 0 or may_be_zero)):
            raise InputError(f"{name}= is {value!r}{where}, but must be {meaning}.")
    return {k: float(v) for k, v in values.items()} if isinstance(values, dict) else float(values)


def _covariates(given: object) -> tuple[dict[str, object], dict[str, xr.DataArray]]:
    """Split covariates into those that change once and those that change year by year."""
    given = columns_of(given)
    if given is not None and not isinstance(given, Mapping):
        raise InputError("covariates= must be a dict, such as {'water': {'W001': 'spring'}}.")
    named = {str(name): values for name, values in (given or {}).items()}
    for name in (name for name in named if name in RESERVED):
        remedy = "Use area=." if name == "area_ha" else "Remove the site and add another."
        raise InputError(f"covariates= cannot change {name!r}. {remedy}")
    yearly = {name: as_projection(name, v) for name, v in named.items() if is_projection(v)}
    steady = {n: by_site(f"covariates[{n!r}]", v) for n, v in named.items() if n not in yearly}
    for name, values in steady.items():
        for where, value in _each(values):
            if np.ndim(value) or isinstance(value, Mapping) or pd.isna(value):
                raise InputError(
                    f"covariates[{name!r}] is {value!r}{where}. Give one number or category."
                )
    return {name: values for name, values in steady.items() if values != {}}, yearly


def _new_sites(given: TableLike | None) -> "gpd.GeoDataFrame | None":
    if given is None or (isinstance(given, pd.DataFrame) and not len(given)):
        return None
    return read_new_sites(given)
