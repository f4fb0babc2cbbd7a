"""Numbers that a user gives for a parameter: in order, or by label."""

import re
from typing import Any

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing


def squeezed(term: str) -> str:
    """Return a term's name in one spelling, however it was spaced or its powers written."""
    return re.sub(r"\s", "", term).replace("^", "**")


def along(name: str, value: Any, labels: Any, partial: bool = False) -> np.ndarray:
    """Return a number for each label, given in order or by label; if `partial`, NaN for none."""
    if isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.coords:
        value = value.to_series()
    try:
        if hasattr(value, "items"):
            named = {squeezed(str(label)): float(number) for label, number in value.items()}
            values = np.array([named.pop(squeezed(str(label)), np.nan) for label in labels])
            if not named and (partial or np.isfinite(values).all()) and not np.isinf(values).any():
                return values
        elif np.isfinite(values := np.array(value, float).reshape(len(labels))).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"parameters[{name!r}] must hold one finite number for each of {listing(labels, 10)}, "
        "in order or by name. From a posterior, select a single chain and draw."
    )
