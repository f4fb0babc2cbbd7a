"""Covariates that a scenario gives year by year."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.forecasting.habitat import with_values
from metapop.forecasting.patches import Patches
from metapop.survey import as_labels, is_gap


def columns_of(given: object) -> object:
    """Return a table, file or Dataset of covariates as a dict by name; anything else as it is."""
    if isinstance(given, str | os.PathLike):
        from metapop.io.surveys.yearly import read_projection

        given = read_projection(given)
    if isinstance(given, xr.DataArray) and given.name is not None:
        return {given.name: given}
    if isinstance(given, xr.Dataset):
        return dict(given.data_vars)
    if isinstance(given, pd.DataFrame):
        keys = [key for key in ("site", "year") if key in given]
        keep = bool({"site", "year"} & {*given.index.names} - {*keys})
        return dict((given.set_index(keys, append=keep) if keys else given).items())
    return given


def is_projection(values: object) -> bool:
    if isinstance(values, xr.DataArray):
        return "year" in values.dims
    return isinstance(values, pd.Series | pd.DataFrame) and any(
        "year" in axis.names for axis in values.axes
    )


def as_projection(name: str, given: xr.DataArray | pd.Series | pd.DataFrame) -> xr.DataArray:
    """Return a covariate's checked values, sorted by year and by any site."""
    if isinstance(given, pd.DataFrame):
        given = given.T if given.columns.name == "year" else given
        given = given.rename_axis(columns="site").stack(future_stack=True)
    if isinstance(given, xr.DataArray):
        if unlabeled := [dim for dim in given.dims if dim not in given.coords]:
            raise InputError(f"covariates[{name!r}] has no labels along {listing(unlabeled)}.")
        given = given.to_series()
    table = given.index.to_frame(index=False)
    if odd := [key for key in table if key not in ("site", "year")]:
        raise InputError(f"covariates[{name!r}] runs along {listing(odd)}. Use year and site.")
    years = pd.to_numeric(table["year"].astype(object), errors="coerce")
    if (wrong := ~(years % 1 == 0) | (table["year"].dtype.kind in "Mm")).any():
        raise InputError(
            f"covariates[{name!r}] has the year {listing(table['year'][wrong], 1)}. Give calendar "
            "years as whole numbers."
        )
    keys = {"year": years.to_numpy(np.int64)}
    keys |= {"site": as_labels(table["site"])} if "site" in table else {}
    values = pd.Series(given.to_numpy(), pd.MultiIndex.from_arrays([*keys.values()], names=[*keys]))
    for bad, fault in (
        (values.index.duplicated(), "two values"),
        (is_gap(values.to_numpy()), "a gap"),
    ):
        if bad.any():
            where = ", ".join(f"{k} {v}" for k, v in zip(keys, values.index[bad][0], strict=True))
            raise InputError(f"covariates[{name!r}] has {fault} for {where}. Give it one value.")
    return xr.DataArray.from_series(values.sort_index()).rename(None)


def steps_of(
    projections: Mapping[str, xr.DataArray], last_year: int, years: int | None
) -> set[int]:
    """Return the forecast's steps that lead into or out of a year with a projected value."""
    steps = set()
    for name, projection in projections.items():
        given = projection["year"].values
        if given[-1] < last_year or (years is not None and given[0] > last_year + years):
            raise InputError(
                f"covariates[{name!r}] runs from {given[0]} to {given[-1]}, outside the forecast, "
                f"which starts in {last_year}. Give it calendar years, or ask for more years=."
            )
        if years is not None and given[-1] < last_year + years - 1:
            warn(
                f"covariates[{name!r}] ends in {given[-1]}, and keeps that year's values until the "
                f"forecast ends in {last_year + years}."
            )
        steps |= {int(year) - last_year + k for year in given for k in (0, 1)}
    return {step for step in steps if step <= (years or step)}


@dataclass
class Projections:
    """The projections in force, each with the sites where no later change has replaced it."""

    patches: Patches
    sites: pd.Index
    running: list[tuple[str, pd.DataFrame, np.ndarray]] = field(default_factory=list)

    def start(self, name: str, projection: xr.DataArray) -> None:
        ids = projection["site"].values if "site" in projection.dims else [None]
        values = projection.values.reshape(-1, len(ids))
        table = pd.DataFrame(values, projection["year"].values, ids).ffill()
        self.running.append((name, table, np.ones(len(self.sites), bool)))

    def stop(self, name: str, rows: np.ndarray | slice) -> None:
        for covariate, _, sites in self.running:
            sites[rows] &= covariate != name

    def applied(self, survey: xr.DataArray, last_year: int, step: int) -> xr.DataArray:
        """Set the covariates of the year that a step leaves, and the patches of the next."""
        year, ahead, dry = last_year + step, survey, ~self.patches.possible(step - 1)
        for name, table, sites in self.running:
            survey = self._in_year(survey, name, table, year - 1, sites)[0]
            if "site" in self.patches.bound.survey[name].dims:
                survey = self._in_year(survey, name, table, year, sites & dry)[0]
            if self.patches.follow(name):
                ahead, rows = self._in_year(ahead, name, table, year, sites)
                self.patches.force(ahead, rows, step)
        return survey

    def _in_year(
        self, survey: xr.DataArray, name: str, table: pd.DataFrame, year: int, sites: np.ndarray
    ) -> tuple[xr.DataArray, np.ndarray]:
        """Set the latest values up to a year at `sites`; return the survey and the rows set."""
        earlier, rows = table.loc[:year], np.flatnonzero(sites)
        if not (len(earlier) and len(rows)):
            return survey, rows[:0]
        if table.columns[0] is None:
            value = earlier.iloc[-1, 0]
            if sites.all():
                return with_values(survey, name, None, value), rows
            return with_values(survey, name, rows, [value]), rows
        values = earlier.iloc[-1].reindex(self.sites[rows])
        rows = rows[values.notna()]
        return with_values(survey, name, rows, values.dropna()), rows
