"""Connectivity as a labeled array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.fitted import Fit, Fitted
from metapop.models.ifm import IFM
from metapop.models.ifm.bound import BoundIFM
from metapop.models.ifm.geography import Geography

ATTRS = {"long_name": "connectivity from that year's occupied sites"}
_BYTES_A_CHUNK = 32e6


def connectivity(
    source: Fit | xr.DataArray,
    *,
    alpha: float | None = None,
    beta: float | None = None,
    shape: float | None = None,
    model: IFM | None = None,
) -> xr.DataArray:
    """Each site's S from the other sites occupied in the same year, which drives the next year.

    For a survey, a site is occupied where it was detected; give `alpha` (per km) and `beta`. For a
    Bayesian fit there is a value for each draw of the latent states, computed lazily, and for a
    point estimate one from the states' probabilities. An IFM's fit supplies whatever is not given.
    `model` is an IFM whose kernel, distances and barriers are to be used.
    """
    fit: Any = source
    parameters: Any = {}
    if isinstance(source, xr.DataArray):
        bound = _bound(model, source)
        z = bound.survey.max("visit").fillna(0)
    else:
        fitted = Fitted(source)
        own = fitted.model if isinstance(fitted.model, IFM) else None
        bound = _bound(model or own, fitted.survey)
        z = fit["latent"]["z"] if fitted.bayesian else fit["z"].fillna(0)
        parameters = fit["posterior"].to_dataset().sel(draw=z["draw"]) if fitted.bayesian else fit
    given = {"alpha": alpha, "beta": beta, "shape": shape}
    names = [name for name in given if name in bound.beliefs.scalars]
    values = []
    for name in names:
        value = given[name] if given[name] is not None else parameters.get(name)
        value = bound.beliefs.fixed_values(name)[0] if value is None else value
        if not np.all(np.asarray(value) >= 0):
            raise InputError(f"Connectivity needs {listing(names)}. Give {name}=, 0 or more.")
        values.append(xr.DataArray(value).reset_coords(drop=True))

    def compute(states: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        flat = states.reshape(-1, *states.shape[-2:])
        draws = {
            n: np.broadcast_to(a, states.shape[:-2]) for n, a in zip(names, arrays, strict=True)
        }
        return geography.connectivity(bound.beliefs.thetas(draws, len(flat)), flat).reshape(
            states.shape
        )

    geography, core = bound.geography, ["site", "year"]
    z = z.reset_coords(drop=True)
    if "draw" in z.dims:
        draws = max(int(_BYTES_A_CHUNK / (4 * z.sizes["site"] * z.sizes["year"])), 1)
        z = z.chunk({"chain": 1, "draw": draws, "site": -1, "year": -1})
    else:
        z = z.compute()
    result = xr.apply_ufunc(
        compute,
        z,
        *values,
        input_core_dims=[core, *[[]] * len(values)],
        output_core_dims=[core],
        dask="parallelized",
        output_dtypes=[np.float32],
    )
    return result.rename("connectivity").drop_attrs(deep=False).assign_attrs(ATTRS)


def _bound(model: IFM | None, survey: xr.DataArray) -> BoundIFM:
    """Only the model's geography matters, so its formulas ask nothing of the survey."""
    model = model or IFM()
    priors = {n: v for n, v in (model.priors or {}).items() if n in ("alpha", "beta", "shape")}
    spatial = IFM(
        kernel=model.kernel, distances=model.distances, barriers=model.barriers, priors=priors
    )
    return BoundIFM(spatial, survey)


def connectivity_function(fit: Fit) -> Callable[[np.ndarray], np.ndarray]:
    """From states (site, year) to their S, under an IFM fit's central estimate of the kernel."""
    fitted = Fitted(fit)
    if not isinstance(fitted.model, IFM):
        raise InputError(f"{type(fitted.model).__name__} has no dispersal kernel.")
    bound = _bound(fitted.model, fitted.survey)
    values = fitted.fit["posterior"] if fitted.bayesian else fitted.fit
    names = [name for name in ("alpha", "beta", "shape") if name in bound.beliefs.scalars]
    theta = bound.beliefs.thetas({name: np.median(values[name].values) for name in names}, 1)
    return partial(_of_one_draw, bound.geography, theta)


def _of_one_draw(geography: Geography, theta: np.ndarray, z: np.ndarray) -> np.ndarray:
    return geography.connectivity(theta, z[None])[0]
