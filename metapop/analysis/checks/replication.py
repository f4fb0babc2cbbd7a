"""Replicate surveys from a fit, and what is measured on each. All of it runs on workers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.patterns import Groups
from metapop.analysis.checks.visits import Plan
from metapop.errors import InputError
from metapop.models.interface.protocol import Arrays, BoundModel

EVENTS = ("colonization", "extinction", "detection")
PREDICTIVE, BOOTSTRAP = 1, 2  # the families of random streams


class Misfit(NamedTuple):
    """How far states and detections lie from their probabilities under one draw."""

    deviance: float  # minus twice the log-likelihood of both together
    yearly: np.ndarray  # (layer, event): chi-squares of the yearly numbers of `EVENTS`
    discrepancies: dict[str, float]  # the model's own


def misfit(bound: BoundModel, draw: xr.Dataset, z: np.ndarray, results: np.ndarray) -> Misfit:
    """Return the misfit of states and results under one draw."""
    discrepancies = bound.discrepancies(draw, z, results)
    conditionals, deviance, z = bound.conditionals(draw, z, results), 0.0, bound.layers(z)
    for probabilities, outcomes in zip(conditionals, (z, results), strict=True):
        counted = ~np.isnan(probabilities + outcomes)
        likely = np.where(outcomes == 1, probabilities, 1 - probabilities)[counted]
        deviance -= 2 * np.log(np.maximum(likely, 1e-30), dtype=float).sum()
    states, probabilities = conditionals
    chi_squares = [
        _chi_square(np.where(z[..., :-1] == before, z[..., 1:], np.nan), states[..., 1:], 1)
        for before in (0, 1)
    ]
    # A year's p can pass off low occupancy as poor detection, but not on first and later visits.
    first, later = (
        _chi_square(results[..., visits], probabilities[..., visits], (1, 3))
        for visits in (slice(1), slice(1, None))
    )
    turnover = np.pad(np.transpose(chi_squares), ((0, len(results) - len(z)), (0, 0)))
    return Misfit(deviance, np.column_stack([turnover, first + later]), discrepancies)


def _chi_square(
    outcomes: np.ndarray, probabilities: np.ndarray, axes: int | tuple[int, ...]
) -> np.ndarray:
    """Return each layer's squared distance of the yearly totals from their expectations."""
    errors = outcomes - probabilities
    counted = ~np.isnan(errors)
    variance = (probabilities * (1 - probabilities)).sum(axis=axes, where=counted)
    # The added 1 keeps a single unlikely event from outweighing the other years.
    return (errors.sum(axis=axes, where=counted) ** 2 / (variance + 1)).sum(axis=1)


@dataclass(frozen=True)
class Predictive:
    bound: BoundModel
    planned: BoundModel  # bound to the plan, where that has more visits than the survey
    plan: Plan
    groups: Groups
    seed: int

    def replicate(self, draws: xr.Dataset, first: int) -> list[tuple[Misfit, Misfit, Arrays]]:
        """Return for each draw the survey's misfit, a replicate's, and the replicate's tallies."""
        results, real = [], self.plan.observed
        for number in range(draws.sizes["sample"]):
            rng = np.random.default_rng([self.seed, PREDICTIVE, first + number])
            draw, bound = draws.isel(sample=number), self.planned
            z, detected = bound.simulate(draw, rng)
            recorded = self.plan.carry_out(detected)
            observed = misfit(self.bound, draw, draw["z"].values, real)
            replicated = misfit(bound, draw, z, recorded)
            results.append((observed, replicated, self.groups.tally(self.plan.events(recorded))))
        return results


@dataclass(frozen=True)
class Bootstrap:
    histories: Histories
    draw: xr.Dataset  # the point estimate
    method: str | None
    seed: int

    def refit(self, numbers: range) -> list[float]:
        """Return each simulated survey's chi-square at its own estimate, or NaN if it has none."""
        plan, planned = self.histories.plan, self.histories.bound
        results = []
        for number in numbers:
            rng = np.random.default_rng([self.seed, BOOTSTRAP, number])
            recorded = plan.carry_out(planned.simulate(self.draw, rng)[1])
            try:
                bound = planned.model.bind(plan.as_survey(recorded), planned.encodings)
                draw = at_estimate(bound, bound.estimate(self.method, rng))
            except InputError:  # such as a survey without any detection
                results.append(np.nan)
            else:
                results.append(self.histories.chi_square(draw, recorded))
        return results


def at_estimate(bound: BoundModel, fit: xr.Dataset) -> xr.Dataset:
    return bound.draws_at(fit, fit["estimate"].values[None]).isel(sample=0)
