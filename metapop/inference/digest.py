"""A hash of labeled data, by which a resumed run recognizes its inputs."""

import hashlib
from collections.abc import Iterator

import numpy as np
import xarray as xr

VALUES_AT_ONCE = 4_000_000


def digest(*datasets: xr.Dataset) -> str:
    """Return a hash that is the same in memory and after a round trip through a store."""
    state = hashlib.sha256()
    for data in datasets:
        for name in sorted(data.variables, key=str):
            variable = data.variables[name]
            state.update(f"{name}{variable.shape}".encode())
            if variable.dtype.kind in "biuf":
                for values in _in_pieces(variable):
                    numbers = values.astype(float)
                    state.update(np.where(np.isnan(numbers), np.inf, numbers).tobytes())
            elif variable.dtype.kind == "M":
                state.update(variable.values.astype("datetime64[s]").tobytes())
            else:
                state.update("\0".join(map(str, variable.values.ravel())).encode())
    return state.hexdigest()[:32]


def _in_pieces(variable: xr.Variable) -> Iterator[np.ndarray]:
    """Yield a variable's values in order, a few rows at a time if it is large."""
    if variable.size <= VALUES_AT_ONCE:
        yield variable.values
        return
    rows = max(VALUES_AT_ONCE * len(variable) // variable.size, 1)
    for first in range(0, len(variable), rows):
        yield variable[first : first + rows].values
