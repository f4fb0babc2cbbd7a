"""A point estimate as a Dataset, and draws that carry its uncertainty."""

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.fitting.delta import Delta, interval, with_errors
from metapop.models.base.fitting.optimize import Optimum
from metapop.models.ifm.estimation.space import PRODUCT, Space
from metapop.models.ifm.setup import Setup, derived
from metapop.models.interface.protocol import Arrays, Variable

CONFOUNDED = (
    "A snapshot identifies only mu * delta^2. To separate them, as a forecast needs, give "
    "priors={'min_area': <ha>} or fix mu."
)
_SYMMETRIC = ("beta", "chi", "zeta", "colonization_slope", "extinction_slope")
_UNDETERMINED = 5.0  # a standard deviation on the scale of the search


def _values(bound: Setup, space: Space, points: np.ndarray) -> Arrays:
    values = bound.parameters.split(space.thetas(points))
    if space.confounded:
        values[PRODUCT] = values.pop("mu")
        del values["delta"]
    return values | derived(values)


def dataset(bound: Setup, space: Space, found: Optimum, z: np.ndarray) -> xr.Dataset:
    delta, labels = Delta(found.point, found.covariance), [axis.label for axis in space.axes]
    se = np.sqrt(np.diag(found.covariance))
    on_boundary = {axis.name for axis, error in zip(space.axes, se, strict=True) if error == 0}
    variables = {
        "estimate": xr.Variable("parameter", found.point, {"long_name": "coefficient"}),
        "se": xr.Variable(
            "parameter", np.where(se > 0, se, np.nan), {"long_name": "standard error"}
        ),
        "covariance": xr.Variable(("parameter", "parameter_2"), found.covariance),
        "z": xr.Variable(("site", "year"), z, {"long_name": "probability of presence"}),
    }
    described = bound.variables | {PRODUCT: Variable("mu times delta to the exponent")}
    for name, values in _values(bound, space, delta.points).items():
        variable = described[name]
        with np.errstate(all="ignore"):
            error = delta.spread(values, variable.units) * (np.nan if name in on_boundary else 1)
            symmetric = name in _SYMMETRIC or name.endswith("_coef")
            limits = interval(values[0], error, "logit" if symmetric else variable.units)
        variables |= with_errors(name, variable.dims, variable.attrs, [values[0], error, *limits])
    fit = xr.Dataset(variables, {"parameter": labels, "parameter_2": labels})
    labeled = bound.coords | {"site": bound.survey["site"].values}
    return fit.assign_coords({dim: labeled[dim] for dim in labeled if dim in fit.dims})


def draws_at(bound: Setup, fit: xr.Dataset, points: np.ndarray) -> xr.Dataset:
    space = Space(bound, fit.attrs["method"])
    if space.confounded:
        raise InputError(CONFOUNDED)
    values = bound.parameters.split(space.thetas(points))
    return xr.Dataset({n: (("sample", *bound.variables[n].dims), v) for n, v in values.items()})


def draws_from_estimate(
    bound: Setup, fit: xr.Dataset, count: int, rng: np.random.Generator
) -> xr.Dataset:
    """Normal around the estimate and cut at the bounds. What is undetermined stays where it is."""
    space = Space(bound, fit.attrs["method"])
    variances, axes = np.linalg.eigh(fit["covariance"].values * np.outer(space.sizes, space.sizes))
    spread = np.sqrt(np.where(variances < _UNDETERMINED**2, np.maximum(variances, 0), 0))
    noise = rng.normal(size=(count, len(spread))) @ (axes * spread).T / space.sizes
    draws = draws_at(bound, fit, np.clip(fit["estimate"].values + noise, space.low, space.high))
    probability = fit["z"].reset_coords(drop=True)
    z = np.array(
        [rng.random(probability.shape) < probability.values for _ in range(count)], np.int8
    )
    return draws.assign(z=(("sample", *probability.dims), z)).assign_coords(probability.coords)
