"""95% limits, over the parameters, of each site's chance of being occupied now and in future."""

import numpy as np
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.predict import predict
from metapop.analysis.pointwise import OneYearAhead
from metapop.forecasting.forecast import block_size
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates, parameter_names
from metapop.forecasting.timeline import Timeline

LIMITS = (0.025, 0.975)
DRAWS, MOST_FUTURES = 80, 25


def limits_now(view: FitView) -> np.ndarray | None:
    """Return (2, [species], site), or None where the model gives no chance of a site's state."""
    if view.bound.independent_sites:
        most = {"draws": 10 * DRAWS} if view.bayesian else {}
        last = predict(view.fit, variables="z", **most).isel(year=-1)  # type: ignore[arg-type]
        return np.array([last["z_lower"].values, last["z_upper"].values])
    if len(view.species) > 1 or view.further_states or not (view.bayesian or "z" in view.fit):
        return None
    draws, ahead = view.draws(DRAWS, np.random.default_rng(0), True), OneYearAhead(view.bound)
    draws = draws[[*parameter_names(draws), "z"]].compute()
    return np.quantile([ahead.filtered(draws.isel(sample=k))[1] for k in range(DRAWS)], LIMITS, 0)


def limits_ahead(view: FitView, forecast: xr.Dataset) -> np.ndarray:
    """Return (2, [species], site) for a forecast's last year, from several futures of each draw."""
    futures = int(np.clip(forecast.sizes["replicate"] // DRAWS, 2, MOST_FUTURES))
    timeline = Timeline.of(Periods(view.bound, None), forecast.sizes["year"] - 1)
    pool = Replicates.of(view, int(forecast.attrs["seed"]))
    pool, count = pool.cycling(DRAWS), DRAWS * futures
    step = block_size(timeline, forecast["occupancy"].size)
    blocks = (pool.take(first, min(first + step, count)) for first in range(0, count, step))
    last = np.concatenate([timeline.run(*inputs)[:, -1] > 0 for inputs in blocks])
    means = last.reshape(futures, DRAWS, *last.shape[1:]).mean(axis=0)
    # Simulation adds spread between the draws, which is taken out.
    center, noise = means.mean(axis=0), (means * (1 - means)).mean(axis=0) / (futures - 1)
    real = np.clip(1 - noise / np.maximum(means.var(axis=0, ddof=1), 1e-12), 0, 1)
    spread = (np.quantile(means, LIMITS, axis=0) - center) * np.sqrt(real)
    return np.clip(forecast["occupancy"].isel(year=-1).values + spread, 0, 1)
