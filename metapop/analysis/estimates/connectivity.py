"""Connectivity as a labeled array."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from metapop.common.arguments import warn_of_idle
from metapop.errors import InputError, listing
from metapop.models.fitted import Fit, Fitted, default_model
from metapop.models.interface.protocol import Arrays, Dispersal, Landscape, Model
from metapop.survey import check_survey

ATTRS = {"long_name": "connectivity from that year's occupied sites"}
_BYTES_A_CHUNK = 32e6


def connectivity(
    source: Fit | xr.DataArray,
    *,
    alpha: float | None = None,
    beta: float | None = None,
    shape: float | None = None,
    model: Model | None = None,
) -> xr.DataArray:
    """Each site's S from the other sites occupied in the same year, which drives the next year.

    Parameters
    ----------
    source
        A survey, in which a site is occupied where it was detected, or a fit.
    alpha, beta, shape
        The kernel's decay per km, the exponent of a source's area, and a fat tail's exponent. An
        IFM's fit supplies whatever is not given, and its `emigration`.
    model
        An IFM whose kernel, distances and barriers are to be used.

    Returns
    -------
    xarray.DataArray
        By site and year. A Bayesian fit gives a value for each draw of the latent states, computed
        lazily, and a point estimate one from the states' probabilities.

    Examples
    --------
    >>> import metapop as mp
    >>> s = mp.connectivity(mp.example(), alpha=1, beta=0.4)
    >>> round(s.sel(site="W017", year=2019).item(), 1)
    2.3
    """
    parameters, emigration = xr.Dataset(), None
    if isinstance(source, xr.DataArray):
        survey = check_survey(source)
        z = survey.max("visit").fillna(0)
    else:
        fitted = Fitted(source)
        fit, survey = fitted.fit, fitted.bound.survey
        if model is None and alpha is None:
            fitted.bound.require_single("dispersal kernel")
        if model is None:
            emigration = fitted.bound.emigration(Landscape(survey), slice(None))
        model = model or (fitted.bound.written_out if fitted.bound.has_dispersal else None)
        z = fit["latent"]["z"] if fitted.bayesian else fit["z"].fillna(0)
        parameters = fit["posterior"].to_dataset().sel(draw=z["draw"]) if fitted.bayesian else fit
    if "species" in survey.dims:
        species = survey["species"].values
        raise InputError(
            f"The survey has several species ({listing(species)}), and connectivity is for one. "
            f"Choose it with survey.sel(species={str(species[0])!r})."
        )
    dispersal = (model or default_model()).dispersal(Landscape(survey))
    given, names = {"alpha": alpha, "beta": beta, "shape": shape}, list(dispersal.parameters)
    idle = {name: value for name, value in given.items() if name not in names}
    warn_of_idle(connectivity, f"here, where connectivity takes {listing(names)}", **idle)
    if "emigration" in (model.changed() if model else ()) and emigration is None:
        raise InputError(
            "Connectivity with emigration= needs its coefficients. Give a fit of that model, and "
            "no model=."
        )
    values = []
    for name, fixed in dispersal.parameters.items():
        value = parameters.get(name, fixed) if given.get(name) is None else given[name]
        if not np.all(np.asarray(value) >= 0):
            raise InputError(f"Connectivity needs {listing(names)}. Give {name}=, 0 or more.")
        values.append(xr.DataArray(value).reset_coords(drop=True))
    coefficients = emigration.variables if emigration else ()
    vectors = {name: parameters[name].reset_coords(drop=True) for name in coefficients}

    def compute(states: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        flat = states.reshape(-1, *states.shape[-2:])
        columns = (np.broadcast_to(array, states.shape[:-2]).ravel() for array in arrays)
        draws: Arrays = dict(zip(names, columns, strict=False))
        for name, array in zip(vectors, arrays[len(names) :], strict=True):
            draws[name] = array.reshape(len(flat), -1)
        flat = flat * np.exp(emigration.log(draws)) if emigration else flat
        return dispersal.connectivity(draws, flat).reshape(states.shape)

    core = ["site", "year"]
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
        *(vector.compute() for vector in vectors.values()),
        input_core_dims=[core, *[[]] * len(values), *(v.dims[-1:] for v in vectors.values())],
        output_core_dims=[core],
        dask="parallelized",
        output_dtypes=[np.float32],
    )
    return result.rename("connectivity").drop_attrs(deep=False).assign_attrs(ATTRS)


def central_connectivity(fitted: Fitted) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return a function from states (site, year) to S at the median kernel, if there is one."""
    if not fitted.bound.has_dispersal:
        return None
    dispersal = fitted.bound.written_out.dispersal(Landscape(fitted.bound.survey))
    values = fitted.fit["posterior"] if fitted.bayesian else fitted.fit
    center = {name: np.array([np.median(values[name].values)]) for name in dispersal.parameters}
    strength = np.ones((1, 1, 1))
    if emigration := fitted.bound.emigration(Landscape(fitted.bound.survey), slice(None)):
        for name in emigration.variables:
            draws = values[name].values
            center[name] = np.median(draws.reshape(-1, draws.shape[-1]), axis=0, keepdims=True)
        strength = np.exp(emigration.log(center))
    return partial(_of_one_draw, dispersal, center, strength)


def _of_one_draw(
    dispersal: Dispersal, draw: Arrays, strength: np.ndarray, z: np.ndarray
) -> np.ndarray:
    return dispersal.connectivity(draw, z[None] * strength)[0]
