"""Replicate surveys from a fit, and what is measured on each. All of it runs on workers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.patterns import Groups
from metapop.analysis.checks.visits import Plan
from metapop.errors import InputError
from metapop.models.protocol import Arrays, BoundModel

EVENTS = ("colonization", "extinction", "detection")
PREDICTIVE, BOOTSTRAP = 1, 2  # the families of random streams


class Misfit(NamedTuple):
    """How far states and detections lie from their probabilities under one draw."""

    deviance: float  # minus twice the log-likelihood of both together
    yearly: np.ndarray  # (species, event): chi-squares of the yearly numbers of `EVENTS`


def misfit(bound: BoundModel, draw: xr.Dataset, z: np.ndarray, detected: np.ndarray) -> Misfit:
    conditionals, deviance = bound.conditionals(draw, z), 0.0
    for probabilities, outcomes in zip(conditionals, (z, detected), strict=True):
        outcomes = np.reshape(outcomes, probabilities.shape)
        counted = ~np.isnan(probabilities + outcomes)
        likely = np.where(
            outcomes[counted] == 1, probabilities[counted], 1 - probabilities[counted]
        )
        deviance -= 2 * np.log(np.maximum(likely, 1e-30), dtype=float).sum()
    z, states = (values.reshape(-1, *z.shape[-2:]) for values in (z, conditionals[0]))
    found, probabilities = (values.reshape(*z.shape, -1) for values in (detected, conditionals[1]))
    chi_squares = [
        _chi_square(np.where(z[..., :-1] == before, z[..., 1:], np.nan), states[..., 1:], 1)
        for before in (0, 1)
    ]
    # A year's p can pass off low occupancy as poor detection, but not on first and later visits.
    first, later = (
        _chi_square(found[..., visits], probabilities[..., visits], (1, 3))
        for visits in (slice(1), slice(1, None))
    )
    return Misfit(deviance, np.column_stack([*chi_squares, first + later]))


def _chi_square(
    outcomes: np.ndarray, probabilities: np.ndarray, axes: int | tuple[int, ...]
) -> np.ndarray:
    """For each species, the yearly totals' squared distance from their expectations."""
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
        """For each draw: the survey's misfit, a replicate's, and the replicate's tallies."""
        results, real = [], self.bound.survey.values
        for number in range(draws.sizes["sample"]):
            rng = np.random.default_rng([self.seed, PREDICTIVE, first + number])
            draw, bound = draws.isel(sample=number), self.planned
            z, detected = bound.simulate(draw, rng)
            recorded = self.plan.carry_out(detected)
            if len(recorded) > 1:  # a second species' terms depend on the first's detections
                bound = bound.model.bind(self.plan.as_survey(recorded), bound.encodings)
            observed = misfit(self.bound, draw, draw["z"].values, real)
            results.append(
                (observed, misfit(bound, draw, z, recorded), self.groups.tally(recorded))
            )
        return results


@dataclass(frozen=True)
class Bootstrap:
    histories: Histories
    draw: xr.Dataset  # the point estimate
    method: str | None
    seed: int

    def refit(self, numbers: range) -> list[float]:
        """The chi-square of each simulated survey at its own estimate; NaN if it has none."""
        plan, planned = self.histories.plan, self.histories.bounds[0]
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
