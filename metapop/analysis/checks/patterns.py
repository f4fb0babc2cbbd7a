"""Observed occupancy, turnover and detection by group, against those of replicate surveys."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.connectivity import central_connectivity
from metapop.errors import InputError
from metapop.models.fitted import Fitted
from metapop.space.positions import positions_km
from metapop.survey import areas_ha

QUANTITIES = ("occupancy", "colonization", "extinction", "detection")
CLASSES = 4
_NEIGHBORS, _NEAR = 50, 5
_RIDGE = 0.1  # keeps a group that hardly ever varies from outweighing the rest


@dataclass(frozen=True)
class Groups:
    """The ways in which site-years are classed. `labels` has those that the survey allows."""

    labels: dict[str, np.ndarray]
    area_class: np.ndarray | None
    connectivity: Callable[[np.ndarray], np.ndarray] | None
    notes: list[str]

    def tally(self, recorded: np.ndarray) -> dict[str, np.ndarray]:
        """Count events and trials, (2, species, quantity, group), in results by species first."""
        tallies: dict[str, list[np.ndarray]] = {name: [] for name in self.labels}
        for values in recorded:
            counts = _events_and_trials(values)
            tallies["year"].append(counts.sum(axis=2))
            if self.area_class is not None:
                classes = np.broadcast_to(self.area_class[:, None], counts.shape[2:])
                tallies["area"].append(_by_class(counts, classes, len(self.labels["area"])))
            if self.connectivity is not None:
                s, surveyed = self.connectivity(counts[0, 0].astype(np.int8)), counts[1, 0] > 0
                classes = np.searchsorted(_limits(s[surveyed]), s)
                tallies["connectivity"].append(_by_class(counts, classes, CLASSES))
        return {name: np.stack(parts, axis=1) for name, parts in tallies.items()}


def groups_of(fitted: Fitted) -> Groups:
    survey, notes = fitted.survey, []
    labels, areas, area_class = {"year": survey["year"].values}, None, None
    with suppress(InputError):
        areas = areas_ha(survey)
        _, area_class = np.unique(np.searchsorted(_limits(areas), areas), return_inverse=True)
        members = [areas[area_class == k] for k in range(area_class.max() + 1)]
        names = [f"{k}: {a.min():.3g} to {a.max():.3g} ha" for k, a in enumerate(members, 1)]
        labels["area"] = np.array(names, object)
    connectivity = central_connectivity(fitted)
    if connectivity is None:
        with suppress(InputError):
            connectivity = kernel = _FixedKernel(positions_km(survey), areas)
            notes.append(
                "The model has no dispersal kernel, so connectivity uses an exponential one with "
                f"a scale of {kernel.scale_km:.3g} km."
            )
    if connectivity is not None:
        labels["connectivity"] = np.array(["lowest", "low", "high", "highest"], object)
    return Groups(labels, area_class, connectivity, notes)


class _FixedKernel:
    """Connectivity over the nearest sites, on the scale of the gap to the fifth nearest."""

    def __init__(self, positions: np.ndarray, areas: np.ndarray | None) -> None:
        from scipy.sparse import csr_array
        from scipy.spatial import KDTree

        count = len(positions)
        ranks = list(range(1, min(_NEIGHBORS + 1, count) + 1))
        distances, sources = KDTree(positions).query(positions, ranks)
        self.scale_km = max(float(np.median(distances[:, min(_NEAR, count - 1)])), 1e-6)
        weights = np.exp(-distances / self.scale_km) * (sources != np.arange(count)[:, None])
        weights *= 1 if areas is None else np.sqrt(areas)[sources]
        starts = np.arange(count + 1) * len(ranks)
        self.matrix = csr_array((weights.ravel(), sources.ravel(), starts), (count, count))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.matrix @ z


def _limits(values: np.ndarray) -> np.ndarray:
    """Return the quantiles that split values into `CLASSES` equal classes."""
    return np.quantile(values, np.arange(1, CLASSES) / CLASSES)


def _events_and_trials(values: np.ndarray) -> np.ndarray:
    """Count events and trials, (2, quantity, site, year), with transitions in their first year."""
    visits, hits = (~np.isnan(values)).sum(axis=-1), (values == 1).sum(axis=-1)
    detected, empty = hits > 0, (visits > 0) & (hits == 0)
    counts = np.zeros((2, len(QUANTITIES), *hits.shape), np.int32)
    counts[:, 0] = detected, visits > 0
    for row, (before, after) in enumerate([(empty, detected), (detected, empty)], 1):
        counts[:, row, :, :-1] = before[:, :-1] & after[:, 1:], before[:, :-1] & (visits[:, 1:] > 0)
    counts[:, 3] = hits, visits * detected
    return counts


def _by_class(counts: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray:
    members = classes.reshape(-1, 1) == np.arange(count)
    return counts.reshape(*counts.shape[:2], -1).astype(float) @ members


def discrepancies(tallies: np.ndarray) -> np.ndarray:
    """Return each survey's chi-square distance from all of them, (survey, species, quantity).

    `tallies` is (survey, 2, species, quantity, group). The real survey is treated like any other.
    """
    events, trials = tallies[:, 0], tallies[:, 1]
    usual = events.sum(axis=0) / np.maximum(trials.sum(axis=0), 1)
    # The arcsine gives rare and common events residuals of like shape.
    angles = [np.arcsin(np.sqrt(rate)) for rate in (events / np.maximum(trials, 1), usual)]
    residuals = 2 * np.sqrt(trials) * (angles[0] - angles[1])
    residuals -= residuals.mean(axis=0)
    # A replicate drifts as a whole, so its groups are correlated; allowing for that gains power.
    residuals = np.moveaxis(residuals, 0, -1)
    covariance = residuals @ residuals.swapaxes(-1, -2) / len(tallies)
    covariance += _RIDGE * np.eye(covariance.shape[-1])
    return np.moveaxis((residuals * np.linalg.solve(covariance, residuals)).sum(axis=-2), -1, 0)


def described(by: str, tallies: np.ndarray) -> xr.Variable:
    """Return the real survey's rates, which come first, and the replicates' mean and limits."""
    with np.errstate(invalid="ignore"):
        rates = tallies[:, 0] / tallies[:, 1]
    replicates = pd.DataFrame(rates[1:].reshape(len(rates) - 1, -1))  # pandas skips 0/0 quietly
    series = np.vstack([rates[0].ravel(), replicates.mean(), replicates.quantile([0.025, 0.975])])
    attrs = {"long_name": f"apparent rates by {by}", "units": "probability"}
    return xr.Variable(
        ("series", "species", "quantity", by), series.reshape(4, *rates.shape[1:]), attrs
    )
