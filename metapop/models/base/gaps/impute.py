"""gaps="impute": the gaps of each covariate, with their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.gaps import probabilities
from metapop.models.parts.formula import Gaps
from metapop.models.parts.formula.cells import as_column
from metapop.models.parts.patches.availability import Availability
from metapop.survey import is_gap

_GROUPINGS = ("visit",), ("year",), ("site",), ("site", "year")


def learned(name: str, taken: np.ndarray, survey: xr.DataArray) -> dict[str, Any]:
    """Return a covariate's `Gaps.encoding`, given which of its values the model takes."""
    variable = survey[name].variable
    values = as_column(np.asarray(variable.values))
    gaps = is_gap(values)
    if values.dtype.kind in "mM" or not (taken & ~gaps).any():
        reason = "holds dates" if values.dtype.kind in "mM" else "has no value at all"
        raise InputError(
            f"gaps='impute' cannot impute {name!r}, which {reason} where the model needs it. Give "
            "it numbers or categories, or drop it from the formula."
        )
    indices = np.argwhere(taken & gaps).T
    labels = {dim: survey[dim].values[at] for dim, at in zip(variable.dims, indices, strict=True)}
    return {"values": probabilities.possible_values(values[taken & ~gaps]), "labels": labels}


def rebuilt(name: str, encoding: Mapping[str, Any]) -> Gaps:
    """Return the gaps that an encoding describes, with all values equally probable."""
    numeric = all(isinstance(value, float) for value in encoding["values"])
    values = np.array(encoding["values"], float if numeric else object)
    dtypes = {"site": object}
    labels = {dim: np.array(at, dtypes.get(dim)) for dim, at in encoding["labels"].items()}
    count = len(next(iter(labels.values())))
    even = np.full((count, 1, len(values)), 1 / len(values))
    return Gaps(name, values, labels, even, np.zeros(count, bool))


def with_priors(
    name: str, encoding: Mapping[str, Any], survey: xr.DataArray, availability: Availability | None
) -> Gaps:
    """Return the gaps with priors from the known values, of years with a patch alone."""
    gaps, variable = rebuilt(name, encoding), survey[name].variable
    values, numbers = (
        as_column(np.asarray(variable.values)),
        gaps.locate(variable, survey.coords.variables).ravel(),
    )
    known = ~is_gap(values)
    if availability:
        known &= availability.possible_at(variable)
    indices = np.full(values.shape, -1)
    index_of = gaps.choices if gaps.is_numeric else pd.Index(gaps.values).get_indexer
    indices[known] = index_of(values[known])
    along = dict(zip(variable.dims, np.indices(values.shape).reshape(values.ndim, -1), strict=True))
    groupings = [
        np.ravel_multi_index([along[dim] for dim in dims], [variable.sizes[dim] for dim in dims])
        for dims in _GROUPINGS
        if set(dims) < set(variable.dims)
    ]
    count, cells = len(gaps.values), np.flatnonzero(numbers >= 0)
    smooth = gaps.is_numeric and count > probabilities.MOST_CATEGORIES
    prior = probabilities.of_numbers if smooth else probabilities.of_categories
    gaps.probabilities[numbers[cells], 0] = prior(indices.ravel(), count, groupings, cells)
    return gaps
