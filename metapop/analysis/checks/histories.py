"""MacKenzie and Bailey's (2004) chi-square of detection histories, for independent sites.

Histories are taken a year at a time, and compared within cohorts that share a plan of visits.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from metapop.analysis.checks.visits import Plan
from metapop.models.interface.protocol import BoundModel

_NUMBERS_A_BLOCK = 2_000_000
_TINY = 1e-300


@dataclass(frozen=True)
class Histories:
    plan: Plan
    bound: BoundModel  # to the plan
    cohorts: tuple[tuple[int, np.ndarray], ...]  # a year and its sites

    @classmethod
    def of(cls, bound: BoundModel, plan: Plan) -> "Histories":
        planned, cohorts = plan.planned, []
        for year in range(planned.shape[2]):
            visits = np.concatenate([planned[:, :, year], plan.stops[:, :, year, None]], axis=2)
            kinds = _kinds(visits.transpose(1, 0, 2))[1]
            for kind in np.unique(kinds[planned[:, :, year].any(axis=(0, 2))]):
                cohorts.append((year, np.flatnonzero(kinds == kind)))
        return cls(plan, bound.model.bind(plan.survey, bound.encodings), tuple(cohorts))

    def chi_square(self, draw: xr.Dataset, recorded: np.ndarray) -> float:
        """Return the statistic of results (layer, site, year, visit), at a draw's parameters."""
        occupancy, detection = self._occupancy(draw), self._detection(draw)
        codes = np.where(np.isnan(recorded), 2, recorded).astype(np.int8)
        outcomes = codes[0] if len(codes) == 1 else 3 * codes[0] + codes[1]
        total = 0.0
        for year, sites in self.cohorts:
            first, kinds = _kinds(outcomes[sites, year])
            observed, histories = np.bincount(kinds), outcomes[sites[first], year]
            expected = _expected(histories, occupancy[sites, year], detection[sites, year])
            # Histories that nobody saw add their expected counts, and all of these sum to n.
            total += (observed**2 / np.maximum(expected, _TINY)).sum() - len(sites)
        return float(total)

    def _states(self) -> np.ndarray:
        """Return the values that z may take, (state, [species])."""
        if "species" not in self.bound.survey.dims:
            return np.arange(len(self.bound.states))
        return np.array(list(itertools.product((0, 1), repeat=len(self.plan.observed))), np.int8)

    def _everywhere(self, by_year: np.ndarray) -> np.ndarray:
        """Return z with the same states (year, [species]) at every site."""
        return np.broadcast_to(by_year.T[..., None, :], self.bound.survey.shape[:-1])

    def _results(self, outcome: int) -> np.ndarray:
        return np.where(self.plan.planned, outcome, np.nan)

    def _occupancy(self, draw: xr.Dataset) -> np.ndarray:
        """Return each state's marginal probability (site, year, state), before any detection."""
        states, (_, sites, years, _) = self._states(), self.plan.observed.shape
        steps = np.zeros((years, sites, len(states), len(states)))
        # States that alternate show the step one way in odd years, and back in even ones.
        for even, odd in itertools.product(range(len(states)), repeat=2):
            if years == 1 and even != odd:
                continue
            path = np.resize([even, odd], years)
            z = self._everywhere(states[path])
            probabilities = self.bound.conditionals(draw, z, self._results(0))[0]
            probabilities = np.where(self.bound.layers(z), probabilities, 1 - probabilities)
            probabilities = probabilities.prod(axis=0)
            steps[np.arange(years), :, np.resize([odd, even], years), path] = probabilities.T
        marginal = np.empty((sites, years, len(states)))
        marginal[:, 0] = np.diagonal(steps[0], axis1=1, axis2=2)
        for year in range(1, years):
            marginal[:, year] = np.einsum("sa,sab->sb", marginal[:, year - 1], steps[year])
        return marginal

    def _detection(self, draw: xr.Dataset) -> np.ndarray:
        """Return log probabilities (site, year, state, visit, outcome); outcome 2 is no visit."""
        by_state, years = [], self.plan.observed.shape[2]
        for state in self._states():
            z = self._everywhere(np.array([state] * years))
            given = [
                np.nan_to_num(self.bound.conditionals(draw, z, self._results(outcome))[1])
                for outcome in range(len(self.plan.observed))
            ]
            probabilities = _by_outcome(given[0][0])
            if len(given) == 2:
                joint = [probabilities[..., a, None] * _by_outcome(given[a][1]) for a in (0, 1)]
                probabilities = np.concatenate([*joint, joint[0] + joint[1]], axis=-1)
            by_state.append(probabilities)
        return np.log(np.maximum(np.stack(by_state, axis=2), _TINY))


def _by_outcome(probability: np.ndarray) -> np.ndarray:
    return np.stack([1 - probability, probability, np.ones_like(probability)], axis=-1)


def _kinds(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each distinct row's first occurrence, and which of them each row is."""
    flat = np.ascontiguousarray(rows.reshape(len(rows), -1))
    _, first, kinds = np.unique(flat.view(f"V{flat[0].nbytes}").ravel(), True, True)
    return first, kinds


def _expected(histories: np.ndarray, occupancy: np.ndarray, detection: np.ndarray) -> np.ndarray:
    """Return the expected number of sites with each history."""
    if len(histories) > 30:  # worth merging the sites that are detected alike
        first, kinds = _kinds(detection)
        occupancy = np.column_stack([np.bincount(kinds, column) for column in occupancy.T])
        detection = detection[first]
    indicators = histories[..., None] == np.arange(detection.shape[-1])
    indicators = indicators.reshape(len(histories), -1)
    logs, weights = detection.reshape(occupancy.size, -1), occupancy.ravel()
    step = max(1, _NUMBERS_A_BLOCK // len(histories))
    expected = np.zeros(len(histories))
    for start in range(0, len(logs), step):
        block = slice(start, start + step)
        expected += np.exp(np.maximum(indicators @ logs[block].T, -690)) @ weights[block]
    return expected
