"""Covariates that a scenario gives year by year."""

import os
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.survey import as_labels, is_gap


def columns_of(given: object) -> object:
    """A table, file or Dataset of covariates as a dict by name; anything else as it is."""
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
    """By year, or by year and site, both in order."""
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


def in_year(projection: xr.DataArray, year: int) -> object:
    """The latest values up to a year: a dict by site, or one for all; None before the first."""
    earlier = projection.sel(year=slice(year))
    if not earlier.sizes["year"]:
        return None
    if "site" not in earlier.dims:
        return earlier.values[-1]
    return (
        pd.DataFrame(earlier.values, columns=earlier["site"].values)
        .ffill()
        .iloc[-1]
        .dropna()
        .to_dict()
    )


def listed(projections: Mapping[str, xr.DataArray]) -> Iterator[int]:
    for projection in projections.values():
        yield from projection["year"].values.tolist()
