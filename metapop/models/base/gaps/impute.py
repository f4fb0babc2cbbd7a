"""gaps="impute": the gaps of each covariate, with their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.gaps import probabilities
from metapop.models.parts.formula import Gaps
from metapop.models.parts.patches.availability import Availability
from metapop.survey import is_gap

_GROUPINGS = ("visit",), ("year",), ("site",), ("site", "year")


def learned(name: str, taken: np.ndarray, survey: xr.DataArray) -> dict[str, Any]:
    """A covariate's `Gaps.encoding`, given which of its values the model takes."""
    variable = survey[name].variable
    values = _values(variable)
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


def rebuilt(name: str, encoding: Mapping[str, Any], probability: np.ndarray | None = None) -> Gaps:
    """The gaps of a fit, by default with even probabilities."""
    numeric = all(isinstance(value, float) for value in encoding["values"])
    values = np.array(encoding["values"], float if numeric else object)
    labels = {
        dim: np.array(own, object if dim == "site" else None)
        for dim, own in encoding["labels"].items()
    }
    count = len(next(iter(labels.values())))
    probability = (
        np.full((count, len(values)), 1 / len(values)) if probability is None else probability
    )
    return Gaps(name, values, labels, probability[:, None], np.zeros(count, bool))


def with_priors(
    name: str, encoding: Mapping[str, Any], survey: xr.DataArray, availability: Availability | None
) -> Gaps:
    """Values from the years without a patch say nothing of the rest."""
    gaps, variable = rebuilt(name, encoding), survey[name].variable
    values, numbers = _values(variable), gaps.locate(variable, survey.coords.variables).ravel()
    known = ~is_gap(values)
    if availability:
        known &= availability.possible_at(variable)
    indices, is_numeric = np.full(values.shape, -1), gaps.is_numeric
    known_values = values[known]
    indices[known] = (
        gaps.choices(known_values)
        if is_numeric
        else pd.Index(gaps.values).get_indexer(known_values)
    )
    along = dict(zip(variable.dims, np.indices(values.shape).reshape(values.ndim, -1), strict=True))
    groupings = [
        np.ravel_multi_index([along[dim] for dim in dims], [variable.sizes[dim] for dim in dims])
        for dims in _GROUPINGS
        if set(dims) < set(variable.dims)
    ]
    count, cells = len(gaps.values), np.flatnonzero(numbers >= 0)
    smooth = is_numeric and count > probabilities.MOST_CATEGORIES
    prior = probabilities.of_numbers if smooth else probabilities.of_categories
    probability = gaps.probabilities[:, 0].copy()
    probability[numbers[cells]] = prior(indices.ravel(), count, groupings, cells)
    return rebuilt(name, encoding, probability)


def _values(variable: xr.Variable) -> np.ndarray:
    values = np.asarray(variable.values)
    return values.astype(object) if values.dtype.kind in "UT" else values
