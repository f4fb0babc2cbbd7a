"""Where to survey next year, to learn most about the number of occupied sites."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from metapop.analysis.estimates.site_table import with_results
from metapop.analysis.visit_table import detection_at_every_site, surveyed_years
from metapop.common.arguments import seed_or_random
from metapop.errors import InputError, listing
from metapop.forecasting.periods import Periods
from metapop.forecasting.replicates import Replicates
from metapop.forecasting.timeline import Timeline
from metapop.models.fitted import Fit, Fitted
from metapop.space.positions import sites_of

if TYPE_CHECKING:
    import geopandas as gpd

MOST_VISITS = 20  # to one site
_FUTURES, _FEWEST_FUTURES, _STATES = 4000, 400, 2e7
_DETECTION_DRAWS, _EVEN_SPREADS, _ROUNDS = 50, 20, 300


def plan_visits(
    fit: Fit,
    budget: float,
    cost: str | Mapping[str, float] | pd.Series | None = None,
    seed: int | None = None,
) -> "gpd.GeoDataFrame":
    """Spread next year's visits so as to learn most about the number of occupied sites.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    budget
        The most to spend; without `cost`, the number of visits.
    cost
        What one visit costs at each site: a site covariate's name, or numbers by id.
    seed
        As for `sample`.

    Returns
    -------
    geopandas.GeoDataFrame
        The sites, with their `visits` and `occupancy_next`, their probability of occupancy.
        `attrs` has what is `spent`, the `variance` that the plan should leave in the number of
        occupied sites, that of an even spread (`variance_even`), and the share saved, `gain`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> int(mp.plan_visits(fit, budget=100, seed=1)["visits"].sum())
    100
    """
    fitted, seed = Fitted(fit), seed_or_random(seed)
    require_budget(budget)
    sites, rng = sites_of(fitted.survey.compute()), np.random.default_rng(seed)
    costs, uncertainty = visit_costs(sites, cost), _Uncertainty.of(fitted, seed, rng)
    if costs.min() > budget:
        raise InputError(f"budget={budget:g} buys no visit; the cheapest costs {costs.min():g}.")
    visits = _greedy(uncertainty, costs, budget)
    spreads = (_even(costs, budget, rng) for _ in range(_EVEN_SPREADS))
    variance, even = (
        uncertainty.left(visits),
        np.mean([uncertainty.left(spread) for spread in spreads]),
    )
    plan = with_results(
        sites, {"visits": visits, "occupancy_next": uncertainty.occupancy.mean(axis=0)}
    )
    plan.attrs |= {
        "budget": float(budget),
        "spent": float(visits @ costs),
        "variance": variance,
        "variance_even": float(even),
        "gain": float(1 - variance / even) if even > 1e-6 else 0.0,
        "seed": seed,
    }
    return plan


def require_budget(budget: object) -> None:
    if not isinstance(budget, Real) or isinstance(budget, bool) or not 0 < float(budget) < math.inf:
        raise InputError(f"budget={budget!r} must be a number above 0, such as 100 visits.")


def visit_costs(sites: pd.DataFrame, cost: object) -> np.ndarray:
    if isinstance(cost, str) and cost not in sites:
        columns = listing(sites.columns.drop("geometry"), 20)
        raise InputError(f"cost={cost!r} is not a column of the sites, which have {columns}.")
    given = sites[cost] if isinstance(cost, str) else cost
    if given is None or isinstance(given, Real):
        given = pd.Series(1 if given is None else given, sites.index)
    series = given.to_series() if hasattr(given, "to_series") else pd.Series(given)
    costs = pd.to_numeric(series.rename(str).reindex(sites.index), errors="coerce").to_numpy(float)
    if (wrong := ~((costs > 0) & np.isfinite(costs))).any():
        raise InputError(f"Site {listing(sites.index[wrong])} needs a cost of a visit, above 0.")
    return costs


@dataclass(frozen=True)
class _Uncertainty:
    """Next year's states as one common factor plus independent residuals, by (species, site).

    Whether any visit finds the species is a noisy reading of a site's state. So the best linear
    estimate of their sum has a variance in closed form, which is exact for independent sites.
    """

    occupancy: np.ndarray
    loading: np.ndarray
    residual: np.ndarray  # a variance
    precision: np.ndarray  # of the reading, (visits, species, site)

    @classmethod
    def of(cls, fitted: Fitted, seed: int, rng: np.random.Generator) -> "_Uncertainty":
        bound, pool = fitted.bound, Replicates.of(fitted, seed)
        timeline = Timeline.of(Periods(bound, None), 1)
        count = int(np.clip(_STATES / pool.draws["z"][0].size, _FEWEST_FUTURES, _FUTURES))
        z = timeline.run(*pool.take(0, count))[:, 1].reshape(count, -1, timeline.sites)
        psi, total = (z > 0).mean(axis=0), np.count_nonzero(z, axis=2)
        variance = psi * (1 - psi)
        shared = np.einsum("rks,rk->ks", z > 0, total - total.mean(axis=0)) / count - variance
        common = shared.sum(axis=1, keepdims=True)
        loading = (common > 0) * shared / np.sqrt(np.maximum(common, variance.sum(1)[:, None] / 9))
        loading = np.clip(np.nan_to_num(loading), 0, 0.9 * np.sqrt(variance))
        draws, presence = pool.take(0, _DETECTION_DRAWS)[0], bound.presence(z)
        each = [detection_at_every_site(bound, draws, y, rng) for y in surveyed_years(bound.survey)]
        miss = 1 - np.concatenate([p[k :: len(each)] for k, p in enumerate(each)])
        ways = np.stack([(presence == k).mean(axis=0) for k in range(1, miss.shape[2])], axis=1)
        ways /= np.maximum(psi, 1e-12)[:, None]
        precision = []
        for visits in range(MOST_VISITS + 1):
            detected = 1 - (miss**visits).mean(axis=0)
            false, true = detected[:, 0], (detected[:, 1:] * ways).sum(axis=1)
            noise = psi * true * (1 - true) + (1 - psi) * false * (1 - false)
            precision.append((true - false) ** 2 / (noise + 1e-9))
        return cls(psi, loading, variance - loading**2, np.maximum.accumulate(precision))

    def terms(self, visits: np.ndarray) -> np.ndarray:
        """Return the three terms (term, species, site) whose sums over sites give the variance."""
        precision = np.take_along_axis(self.precision, visits[None, None], axis=0)[0]
        remaining = 1 / (1 + self.residual * precision)
        return np.array([self.residual, self.loading, self.loading**2 * precision]) * remaining

    def left(self, visits: np.ndarray) -> float:
        """Return the variance of the number of occupied sites that these visits would leave."""
        return float(_variance(self.terms(visits).sum(axis=2)))


def _variance(sums: np.ndarray) -> np.ndarray:
    return (sums[0] + sums[1] ** 2 / (1 + sums[2])).sum(axis=0)


def _greedy(uncertainty: _Uncertainty, costs: np.ndarray, budget: float) -> np.ndarray:
    """Add the visits that remove the most variance for their cost, many at once if need be."""
    visits, left = np.zeros(len(costs), int), budget * (1 + 1e-12)
    step = max(1, int(min(budget / costs.mean(), MOST_VISITS * len(costs)) / _ROUNDS))
    while True:
        terms, more = (
            uncertainty.terms(visits),
            uncertainty.terms(np.minimum(visits + 1, MOST_VISITS)),
        )
        sums = terms.sum(axis=2, keepdims=True)
        gains = (_variance(sums) - _variance(sums + more - terms)) * (costs <= left)
        best = np.argsort(-gains / costs, kind="stable")[:step]
        best = best[(gains[best] > 1e-12) & (costs[best].cumsum() <= left)]
        if not len(best):
            return visits
        visits[best] += 1
        left -= costs[best].sum()


def _even(costs: np.ndarray, budget: float, rng: np.random.Generator) -> np.ndarray:
    """Visit all sites equally often, and spend what is left on some at random."""
    rounds, left = divmod(budget, costs.sum())
    visits, order = np.full(len(costs), min(int(rounds), MOST_VISITS)), rng.permutation(len(costs))
    visits[order[costs[order].cumsum() <= left]] += 1
    return np.minimum(visits, MOST_VISITS)
