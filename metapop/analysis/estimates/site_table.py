"""A row for each site, with its present and future occupancy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.predict import predict
from metapop.analysis.noise import shrinkage
from metapop.analysis.pointwise import OneYearAhead
from metapop.forecasting.forecast import block_size
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates, parameter_names
from metapop.forecasting.timeline import Timeline
from metapop.models.fitted import Fit
from metapop.space.positions import sites_of

if TYPE_CHECKING:
    import geopandas as gpd

_MOST_SPECIES = 900  # with columns of their own; a GeoPackage holds 2,000
LIMITS = (0.025, 0.975)
DRAWS, MOST_FUTURES = 80, 25


def site_table(fit: Fit | FitView, forecast: xr.Dataset | None = None) -> "gpd.GeoDataFrame":
    """Return the sites with `occupancy_now`, in the last survey year, and `occupancy_future`.

    Both have 95% limits, but for a community's many. A model with a dispersal kernel adds that
    year's `connectivity`, and others their further states or `richness`.
    """
    view = FitView.of(fit)
    sites = sites_of(view.survey)
    last = None if forecast is None else forecast.isel(year=-1).sel(site=sites.index.values)
    maps = {"occupancy_now": view.occupancy.isel(year=-1)}
    if last is not None:
        maps["occupancy_future"] = last["occupancy"]
    for name in [] if view.bound.is_community else list(maps):
        is_now = name == "occupancy_now"
        limits = _limits_now(view) if is_now or forecast is None else _limits_ahead(view, forecast)
        if limits is not None:
            maps[f"{name}_lower"] = maps[name].clip(max=limits[0])
            maps[f"{name}_upper"] = maps[name].clip(min=limits[1])
    states = view.further_states
    maps |= {f"{name}_now": values.isel(year=-1) for name, values in states.items()}
    if last is not None:
        maps |= {f"{name}_future": last["state_probability"].sel(state=name) for name in states}
    if view.bound.is_community:
        sums = {k.replace("occupancy", "richness"): v.sum("species") for k, v in maps.items()}
        maps = sums | (maps if len(view.species) <= _MOST_SPECIES else {})
    if view.connectivity is not None:
        maps["connectivity"] = view.connectivity.isel(year=-1)
    columns: dict[str, np.ndarray] = {}
    for name, values in maps.items():
        if "species" in values.dims:
            species = values["species"].values
            columns |= {f"{name}_{one}": values.sel(species=one).values for one in species}
        else:
            columns[name] = values.values
    return with_results(sites, columns)


def with_results(
    sites: "gpd.GeoDataFrame", columns: Mapping[str, np.ndarray], replacing: str = ""
) -> "gpd.GeoDataFrame":
    """Add columns to the sites. A clashing one of the user's gets `_input`, unless `replacing`."""
    renamed = {name: f"{name}_input" for name in columns if name in sites and name != replacing}
    return sites.rename(columns=renamed).assign(**columns)


def _limits_now(view: FitView) -> np.ndarray | None:
    """Return limits (2, [species], site), or None if the model gives a site no probability."""
    if view.bound.independent_sites:
        most = {"draws": 10 * DRAWS} if view.bayesian else {}
        last = predict(view.fit, variables="z", **most).isel(year=-1)  # type: ignore[arg-type]
        return np.array([last["z_lower"].values, last["z_upper"].values])
    if len(view.species) > 1 or view.further_states or not (view.bayesian or "z" in view.fit):
        return None
    draws, ahead = view.draws(DRAWS, np.random.default_rng(0), True), OneYearAhead(view.bound)
    draws = draws[[*parameter_names(draws), "z"]].compute()
    return np.quantile([ahead.filtered(draws.isel(sample=k))[1] for k in range(DRAWS)], LIMITS, 0)


def _limits_ahead(view: FitView, forecast: xr.Dataset) -> np.ndarray:
    """Return limits (2, [species], site) in a forecast's last year, from each draw's futures."""
    futures = int(np.clip(forecast.sizes["replicate"] // DRAWS, 2, MOST_FUTURES))
    timeline = Timeline.of(Periods(view.bound, None), forecast.sizes["year"] - 1)
    pool = Replicates.of(view, int(forecast.attrs["seed"]))
    pool, count = pool.cycling(DRAWS), DRAWS * futures
    step = block_size(timeline, forecast["occupancy"].size)
    blocks = (pool.take(first, min(first + step, count)) for first in range(0, count, step))
    last = np.concatenate([timeline.run(*inputs)[:, -1] > 0 for inputs in blocks])
    by_draw = last.reshape(futures, DRAWS, *last.shape[1:])
    means = by_draw.mean(axis=0)
    spread = (np.quantile(means, LIMITS, axis=0) - means.mean(axis=0)) * shrinkage(by_draw)
    return np.clip(forecast["occupancy"].isel(year=-1).values + spread, 0, 1)
