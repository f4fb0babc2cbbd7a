"""A hash of labeled data, by which a resumed run recognizes its inputs."""

import hashlib

import numpy as np
import xarray as xr


def digest(*datasets: xr.Dataset) -> str:
    """Return a hash that is the same in memory and after a round trip through a store."""
    state = hashlib.sha256()
    for data in datasets:
        for name in sorted(data.variables, key=str):
            values = data.variables[name].values
            state.update(f"{name}{values.shape}".encode())
            if values.dtype.kind in "biuf":
                numbers = values.astype(float)
                state.update(np.where(np.isnan(numbers), np.inf, numbers).tobytes())
            elif values.dtype.kind == "M":
                state.update(values.astype("datetime64[s]").tobytes())
            else:
                state.update("\0".join(map(str, values.ravel())).encode())
    return state.hexdigest()[:32]
