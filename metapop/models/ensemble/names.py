"""Where an ensemble's fit keeps what belongs to each member: `alpha` of "ifm" is `ifm.alpha`."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from metapop.models.interface.protocol import Arrays

T = TypeVar("T")
DRAWN = "drawn_member"  # the index, among the members, of the one that a draw stands for
COMMON_DIMS = ("species", "site", "year", "transition")  # the survey's, so alike in all members


def prefix(member: str) -> str:
    """Return the start of a member's names, without what Zarr, NetCDF or a list would trip on."""
    return re.sub(r"\W+", "_", member).strip("_") + "."


def prefixed(member: str, items: Mapping[str, T]) -> dict[str, T]:
    start = prefix(member)
    return {start + name: item for name, item in items.items()}


def unprefixed(member: str, items: Mapping[str, T]) -> dict[str, T]:
    """Return the items that belong to a member, without its prefix."""
    start = prefix(member)
    return {name[len(start) :]: item for name, item in items.items() if name.startswith(start)}


def member_data(member: str, data: xr.Dataset) -> xr.Dataset:
    """Return a member's variables and dimensions, under the names that it gives them."""
    start = prefix(member)
    data = data[[name for name in data if str(name).startswith(start)]]
    names: dict[Hashable, str] = {
        name: str(name).removeprefix(start)
        for name in (*data.variables, *data.dims)
        if str(name).startswith(start)
    }
    return data.rename(names)


def by_member(members: Mapping[str, T], draws: Arrays) -> Iterator[tuple[T, np.ndarray, Arrays]]:
    """Yield, for each member that some draws stand for, its item, those rows and their values."""
    for index, (name, item) in enumerate(members.items()):
        if len(rows := np.flatnonzero(draws[DRAWN] == index)):
            yield item, rows, {key: x[rows] for key, x in unprefixed(name, draws).items()}
