"""Point estimates."""

import numpy as np
import xarray as xr

from metapop.common.arguments import seed_or_random
from metapop.common.memo import Memo, remembering
from metapop.errors import ConvergenceWarning, MetapopWarning, warn
from metapop.models.fitted import attach
from metapop.models.interface.protocol import Model, bind


def estimate(
    model: Model, survey: xr.DataArray, *, method: str | None = None, seed: int | None = 0
) -> xr.Dataset:
    """Fit a model by maximum likelihood, or by another `method` that it has.

    Parameters
    ----------
    model
        Such as `Occupancy()`. Independent sites may have grouped effects, such as `(1|site)`.
    survey
        The result of `read_survey`, or any selection of it.
    method
        Another of the model's estimators; see the model.
    seed
        Picks the optimizer's further starts. It is fixed by default, so that a fit repeats exactly.

    Returns
    -------
    xarray.Dataset
        The free coefficients' `estimate`, `se` and `covariance`; each quantity under its posterior
        name, with `_se` and a 95% interval `_lower` to `_upper`; the probability `z` that each
        site was occupied; and the attributes `loglik`, `k` and `aic`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(), mp.example().sel(year=2015))
    >>> print(f"psi = {fit['psi']:.2f}, p = {fit['p']:.2f}")
    psi = 0.52, p = 0.75
    """
    fit = estimate_quietly(model, survey, method, seed_or_random(seed), {})
    category = MetapopWarning if fit.attrs.get("converged", 1) else ConvergenceWarning
    for message in fit.attrs.get("warnings", "").splitlines():
        warn(message, category)
    return fit


def estimate_quietly(
    model: Model, survey: xr.DataArray, method: str | None, seed: int, memo: Memo
) -> xr.Dataset:
    """Return the fit, with warnings only in its attrs. Fits of one survey can share a `memo`."""
    with remembering(memo):
        bound = bind(model, survey).for_estimate(method)
        estimates = bound.estimate(method, np.random.default_rng(seed))
        estimates.attrs["seed"] = seed
        return attach(bound, estimates)
