"""Metapopulation capacity, with the posterior's uncertainty."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from metapop.analysis.planning.landscape_matrix import (
    MOST_SITES_FOR_A_DENSE_PRODUCT,
    matrix_of,
    require_capacity,
)
from metapop.analysis.tasks import in_waves
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError, listing
from metapop.forecasting.periods import Periods
from metapop.forecasting.scenario import Scenario, as_json, changes_of
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import Landscape

_BEYOND_CAPACITY = {"projections", "reintroduce", "habitat_loss", "drying"}


def capacity(
    fit: Fit,
    *,
    scenario: Scenario | None = None,
    draws: int | None = None,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """Return the leading eigenvalue of M[i,j] = A[i]^chi A[j]^beta kernel(d[i,j]).

    It compares landscapes, and is no threshold of persistence. It is that of the last year's
    patches and areas, and `emigration` multiplies each source's column.

    Parameters
    ----------
    fit
        A fit of an IFM.
    scenario
        Gives the capacity of the landscape after all of its changes.
    draws
        Thins the posterior evenly to about so many in all.
    seed
        Matters for a point estimate alone, whose draws are made from its covariance.
    client, progress
        As for `sample`.

    Returns
    -------
    xarray.DataArray
        The metapopulation capacity by chain and draw.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.IFM("naive"), mp.example().max("visit"))
    >>> today = mp.capacity(fit, draws=20, seed=1)
    >>> halved = mp.capacity(fit, scenario=mp.Scenario(area_factor=0.5), draws=20, seed=1)
    >>> today.dims, bool((halved < today).all())
    (('chain', 'draw'), True)
    """
    fitted = Fitted(fit)
    require_capacity(fitted.bound)
    matrix = matrix_of(fitted.bound, _landscape(fitted, scenario), MOST_SITES_FOR_A_DENSE_PRODUCT)
    pool = thinned(fitted, draws, seed_or_random(seed))
    with scheduler(client) as workers:
        values = by_draw(workers, matrix.capacities, matrix.thetas(pool), 25, progress)
    labels = {dim: pool[dim].values for dim in ("chain", "draw")}
    attrs = {"long_name": "metapopulation capacity", "scenario": as_json(scenario)}
    shape = tuple(map(len, labels.values()))
    return xr.DataArray(values.reshape(shape), labels, tuple(labels), "capacity", attrs)


def _landscape(fitted: Fitted, scenario: Scenario | None) -> Landscape:
    bound, changes = fitted.bound, changes_of(scenario)
    idle = {name for change in changes for name in change.given()} & _BEYOND_CAPACITY
    felt = bound.availability.factor.covariates if bound.availability else []
    if emigration := bound.emigration(bound.landscape, slice(-1, None)):
        felt = [*felt, *emigration.covariates]
    if any(name not in felt for change in changes for name in change.covariates):
        idle.add("covariates")
    if idle:
        raise InputError(
            "Capacity depends on the patches, their areas and emigration, distances and barriers "
            f"alone, so it cannot show the scenario's {listing(sorted(idle))}. Use "
            "mp.compare_scenarios."
        )
    landscape, exists = Periods(bound, scenario).final()
    gone = landscape.survey["site"].values[~exists[: landscape.survey.sizes["site"]]]
    if {*landscape.survey["site"].values} <= {*gone, *landscape.absent}:
        raise InputError("The scenario removes every site, which leaves no capacity to compute.")
    return replace(landscape, absent=(*landscape.absent, *gone))


def thinned(fitted: Fitted, draws: int | None, seed: int) -> xr.Dataset:
    """Return the parameters by (chain, draw): all draws, or about so many, evenly spaced."""
    draws = None if draws is None else whole_number("draws", draws, is_cap=fitted.bayesian)
    if not fitted.bayesian:
        pool = fitted.draws(draws, np.random.default_rng(seed)).rename_dims(sample="draw")
        return pool.assign_coords(draw=np.arange(pool.sizes["draw"])).expand_dims(chain=[0])
    pool = fitted.fit["posterior"].to_dataset().transpose("chain", "draw", ...)
    length = pool.sizes["draw"]
    each = length if draws is None else min(math.ceil(draws / pool.sizes["chain"]), length)
    return pool.isel(draw=np.arange(each) * length // each)


def by_draw(
    workers: Scheduler,
    solve: Callable[[np.ndarray], np.ndarray],
    thetas: np.ndarray,
    block: int,
    progress: bool | None,
) -> np.ndarray:
    """Return `solve(thetas)`, worked out in blocks, and only once for draws that repeat."""
    distinct, indices = np.unique(thetas, axis=0, return_inverse=True)
    rows = [(distinct[first : first + block],) for first in range(0, len(distinct), block)]
    parts = in_waves(workers, operator.call, solve, rows, len(rows), "Capacity", progress)
    return np.concatenate(parts)[indices.ravel()]
