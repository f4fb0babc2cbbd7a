"""A user's parameter values, checked and completed to a draw."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import logit

from metapop.errors import InputError, listing
from metapop.models.fitting.delta import SUFFIXES
from metapop.models.ifm.parameters import PROBABILITIES, SCALARS
from metapop.models.parameters.labels import along

if TYPE_CHECKING:
    from metapop.models.ifm.bound import BoundIFM


def as_draw(bound: "BoundIFM", given: Mapping[str, Any], rng: np.random.Generator) -> xr.Dataset:
    variables = bound.variables
    allowed = {name + suffix for name in [*variables, "psi1"] for suffix in ("", *SUFFIXES)}
    if not isinstance(given, xr.Dataset) and (unknown := [n for n in given if n not in allowed]):
        raise InputError(
            f"parameters names {listing(unknown)}, which this model lacks. "
            f"It takes {listing(bound.beliefs.by_name, 30)}."
        )
    values = {name: _values(bound, name, given) for name in bound.beliefs.by_name}
    if missing := [name for name, found in values.items() if np.isnan(found).any()]:
        raise InputError(f"parameters lacks {listing(missing, 20)}. Give each a value.")
    if "psi1" not in variables and "psi1" in given:  # a start for a model that conditions on it
        values["psi1"] = _checked("psi1", along("psi1", given["psi1"], ["psi1"]))
    for name, variable in variables.items():
        if variable.role == "effect":
            levels, sd = bound.coords[variable.dims[0]], values[f"sd_{variable.dims[0]}"]
            drawn = name not in given
            values[name] = (
                rng.normal(0, sd, len(levels)) if drawn else along(name, given[name], levels)
            )
    dims = {name: variables[name].dims if name in variables else () for name in values}
    return xr.Dataset({n: (dims[n], v if dims[n] else v[0]) for n, v in values.items()})


def _values(bound: "BoundIFM", name: str, given: Mapping[str, Any]) -> np.ndarray:
    fixed, dims = bound.beliefs.fixed_values(name), bound.variables[name].dims
    chance = name.removesuffix("_coef")
    if name not in given:
        constant = chance in PROBABILITIES and dims and list(bound.coords[dims[0]]) == ["Intercept"]
        if constant and chance in given and np.isnan(fixed).all():
            return logit(_checked(chance, along(chance, given[chance], [chance])))
        return fixed
    value, labels = given[name], bound.coords[dims[0]] if dims else [name]
    if name == "p" and np.ndim(value) == 0 and not isinstance(value, Mapping):
        value = [value] * len(labels)
    values = along(name, value, labels, partial=True)
    if (abs(values - fixed) > 1e-9).any():
        raise InputError(
            f"parameters gives {name} another value than the model fixes it at. Give it once."
        )
    return _checked(name, np.where(np.isnan(values), fixed, values))


def _checked(name: str, values: np.ndarray) -> np.ndarray:
    low, high = (
        (0, 1) if name in PROBABILITIES else (0, np.inf) if name[:3] == "sd_" else (-np.inf, np.inf)
    )
    if name in SCALARS:
        low, high = SCALARS[name].limits
    if ((values < low) | (values > high)).any() or (
        name in SCALARS and not SCALARS[name].allows(values[0])
    ):
        raise InputError(
            f"parameters[{name!r}] is {values}, but must lie between {low} and {high}."
        )
    return values
