"""Datasets from parts known to fit together, for results that take a millisecond to compute."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex


def _index(dim: Hashable, labels: np.ndarray) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex(pd.Index(labels, dtype=labels.dtype), dim)
    return index, index.create_variables()[dim]


@lru_cache(maxsize=256)
def _short_index(dim: Hashable, labels: tuple[Any, ...], dtype: np.dtype) -> Any:
    return _index(dim, np.array(labels, dtype))


def assemble(
    variables: Mapping[Any, xr.Variable],
    labels: Mapping[Any, np.ndarray],
    attrs: Mapping[Any, Any] | None = None,
    *,
    like: xr.DataArray | xr.Dataset | None = None,
) -> xr.Dataset:
    """Return a Dataset of the variables, indexed by what `like` or `labels` has for each dim."""
    coords: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, Any] = {}
    known = like.xindexes if like is not None else None
    for dim in dict.fromkeys(dim for variable in variables.values() for dim in variable.dims):
        if known is not None and dim in known:
            indexes[dim], coords[dim] = known[dim], known.variables[dim].copy(deep=False)
        elif dim in labels:
            values = labels[dim]
            short = len(values) <= 200
            indexes[dim], variable = (
                _short_index(dim, tuple(values), values.dtype) if short else _index(dim, values)
            )
            coords[dim] = variable.copy(deep=False)
    return construct(variables, coords, indexes, attrs)


def construct(
    variables: Mapping[Any, xr.Variable],
    coords: Mapping[Any, xr.Variable],
    indexes: Mapping[Any, Any],
    attrs: Mapping[Any, Any] | None,
) -> xr.Dataset:
    """Return a Dataset with these indexes, which xarray would otherwise build anew."""
    data = {name: variable for name, variable in variables.items() if name not in coords}
    return xr.Dataset(data, xr.Coordinates(coords, indexes), attrs)
