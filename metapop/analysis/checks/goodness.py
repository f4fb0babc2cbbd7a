"""Goodness of fit: does the survey look like those that the fitted model would produce?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from metapop.analysis.checks import patterns
from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.replication import EVENTS, Bootstrap, Misfit, Predictive, at_estimate
from metapop.analysis.checks.visits import Plan, plan_of
from metapop.analysis.tasks import in_waves
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted

LEVEL = 0.05
FEWEST_REPLICATES = 200  # with many fewer, a p-value could not be small enough to flag
_A_TASK = 10


class Skipped(Enum):
    """Why some tests were left out."""

    NO_AREAS = auto()
    NO_LOCATIONS = auto()
    NO_DEVIANCE = auto()
    ONE_YEAR = auto()
    COUPLED_SITES = auto()
    NO_BOOTSTRAP = auto()
    FEW_REFITS = auto()
    SATURATED = auto()


class _Test(NamedTuple):
    family: str
    observed: float
    expected: float
    p_value: float
    p_in_family: float


@dataclass
class Goodness:
    """The tests' results, as they are gathered."""

    plan: Plan
    groups: patterns.Groups
    tests: dict[str, _Test] = field(default_factory=dict)
    variables: dict[str, xr.Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    skipped: list[Skipped] = field(default_factory=list)
    failed_refits: int = 0
    skew: float = 1  # the mean of the bootstrap's chi-squares over their median

    def dataset(self) -> xr.Dataset:
        families, observed, expected, p_value, in_family = zip(*self.tests.values(), strict=True)
        adjusted = np.minimum(np.array(in_family) * len(set(families)), 1)
        columns = {
            "observed": (observed, "the survey's discrepancy"),
            "expected": (expected, "the replicates' mean discrepancy"),
            "p_value": (p_value, "share of replicates with at least the survey's discrepancy"),
            "p_adjusted": (adjusted, "p-value that allows for the number of tests"),
            "flagged": (adjusted < LEVEL, f"whether p_adjusted is below {LEVEL}"),
        }
        tests = {k: ("test", np.array(v), {"long_name": text}) for k, (v, text) in columns.items()}
        survey = self.plan.survey
        coords = {
            "test": np.array(list(self.tests), object),
            "series": np.array(["observed", "expected", "lower", "upper"], object),
            "quantity": np.array(patterns.QUANTITIES, object),
            **({"species": survey["species"].values} if "species" in survey.dims else {}),
            **self.groups.labels,
        }
        return xr.Dataset(tests | self.variables, coords, self.attrs)


def goodness_of_fit(
    fit: Fit,
    replicates: int,
    bootstrap: bool,
    seed: int | None,
    client: ClientLike,
    progress: bool | None,
) -> Goodness:
    replicates = whole_number("replicates", replicates, least=FEWEST_REPLICATES)
    fitted, seed = Fitted(fit), seed_or_random(seed)
    rng = np.random.default_rng(seed)
    plan, groups = plan_of(fitted.bound.survey, rng, fitted.bound.mark), patterns.groups_of(fitted)
    if np.isnan(plan.observed).all():
        raise InputError("This fit's survey has no visit, so there is nothing to check it against.")
    found = Goodness(plan, groups)
    needs = {"area": Skipped.NO_AREAS, "connectivity": Skipped.NO_LOCATIONS}
    found.skipped += [reason for by, reason in needs.items() if by not in groups.labels]
    draws = fitted.draws(replicates, rng, states=True)
    bound = fitted.bound
    if plan.reordered:
        bound = bound.model.bind(plan.as_survey(plan.observed), bound.encodings)
    planned = bound.model.bind(plan.extended(), bound.encodings) if plan.stops.any() else bound
    with scheduler(client) as workers:
        job = Predictive(bound, planned, plan, groups, seed)
        rows, tasks = _blocks(draws), -(-replicates // _A_TASK)
        blocks = in_waves(workers, Predictive.replicate, job, rows, tasks, "Simulating", progress)
        observed, replicated, tallies = zip(*(row for b in blocks for row in b), strict=True)
        _test_deviance(
            found, *(np.array([m.deviance for m in ms]) for ms in (observed, replicated))
        )
        _test_latent(found, observed, replicated)
        _test_patterns(found, bound.survey, [groups.tally(plan.observed), *tallies])
        if not fitted.bayesian and not bound.independent_sites:
            found.skipped.append(Skipped.COUPLED_SITES)
        elif not fitted.bayesian and not bootstrap:
            found.skipped.append(Skipped.NO_BOOTSTRAP)
        elif not fitted.bayesian:
            _test_histories(found, fitted, replicates, seed, workers, progress)
    if not found.tests:
        raise InputError("Every replicate is the same as the survey, so there is nothing to test.")
    found.attrs |= fitted.origin | {"replicates": replicates, "seed": seed}
    return found


def _blocks(draws: xr.Dataset) -> Iterator[tuple[xr.Dataset, int]]:
    """Draws for each task, read from a store some 100 MB at a time."""
    count = draws.sizes["sample"]
    step = _A_TASK * max(1, int(1e8 * count / draws.nbytes) // _A_TASK)
    for start in range(0, count, step):
        loaded = draws.isel(sample=slice(start, start + step)).compute()
        for first in range(0, loaded.sizes["sample"], _A_TASK):
            yield loaded.isel(sample=slice(first, first + _A_TASK)), start + first


def tail_share(beyond: np.ndarray) -> float:
    """A Monte Carlo p-value, in which the real survey counts as one more replicate."""
    return float((beyond.sum() + 1) / (len(beyond) + 1))


def _test_deviance(found: Goodness, observed: np.ndarray, replicated: np.ndarray) -> None:
    if not observed.any() and not replicated.any():
        found.skipped.append(Skipped.NO_DEVIANCE)
        return
    above, below = tail_share(replicated >= observed), tail_share(replicated <= observed)
    found.tests["deviance"] = _Test(
        "deviance", observed.mean(), replicated.mean(), above, 2 * min(above, below)
    )
    found.variables["deviance_observed"] = xr.Variable("replicate", observed)
    found.variables["deviance_replicated"] = xr.Variable("replicate", replicated)


def _whose(plan: Plan) -> list[str]:
    """How the names of each layer's tests begin."""
    if "species" in plan.survey.dims:
        return [f"{name}: " for name in plan.survey["species"].values]
    return ["", f"{plan.mark.name}: "] if plan.mark else [""]


def _test_latent(found: Goodness, observed: Sequence[Misfit], replicated: Sequence[Misfit]) -> None:
    """Each year's events given the latent states: sharper than rates that detection blurs."""
    # Averaging the survey's chi-square over draws can only make an alarm rarer under the model.
    real = np.cbrt([one.yearly for one in observed]).mean(axis=0) ** 3
    chi_squares = np.array([real, *(one.yearly for one in replicated)])
    scores = {
        f"{whose}latent {event} by year": chi_squares[:, species, column]
        for species, whose in enumerate(_whose(found.plan))
        for column, event in enumerate(EVENTS)
        if np.ptp(chi_squares[:, species, column]) > 1e-9
    }
    _add_family(found, "latent", scores)


def _test_patterns(found: Goodness, survey: xr.DataArray, tallies: list[dict]) -> None:
    """`tallies` has the real survey's first."""
    names, scores = _whose(found.plan), {}
    for by in tallies[0]:
        stacked = np.array([tally[by] for tally in tallies], float)
        rates, chi_squares = patterns.described(by, stacked), patterns.discrepancies(stacked)
        found.variables[f"by_{by}"] = rates if "species" in survey.dims else rates.isel(species=0)
        for species, quantity in np.argwhere(np.ptp(chi_squares, axis=0) > 1e-9):
            name = f"{names[species]}{patterns.QUANTITIES[quantity]} by {by}"
            if stacked[0, 1, species, quantity].any():
                scores[name] = chi_squares[:, species, quantity]
    if survey.sizes["year"] == 1:
        found.skipped.append(Skipped.ONE_YEAR)
    _add_family(found, "patterns", scores)


def _add_family(found: Goodness, family: str, scores: dict[str, np.ndarray]) -> None:
    """Tests from chi-squares, the real survey's first, adjusted as by Westfall and Young.

    Each is set against every replicate's worst one in the family.
    """
    if not scores:
        return
    # Cube roots of chi-squares are near normal, so the tests weigh alike.
    roots = np.cbrt(list(scores.values()))
    standard = (roots - roots.mean(axis=1, keepdims=True)) / roots.std(axis=1, keepdims=True)
    worst = standard[:, 1:].max(axis=0)
    for (name, values), own in zip(scores.items(), standard[:, 0], strict=True):
        alone, among = tail_share(values[1:] >= values[0]), tail_share(worst >= own)
        found.tests[name] = _Test(family, values[0], values[1:].mean(), alone, among)


def _test_histories(
    found: Goodness,
    fitted: Fitted,
    replicates: int,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> None:
    histories, draw = Histories.of(fitted.bound, found.plan), at_estimate(fitted.bound, fitted.fit)
    observed = histories.chi_square(draw, found.plan.observed)
    job = Bootstrap(histories, draw, fitted.fit.attrs.get("method"), seed)
    rows = [
        (range(replicates)[first : first + _A_TASK],) for first in range(0, replicates, _A_TASK)
    ]
    blocks = in_waves(workers, Bootstrap.refit, job, rows, len(rows), "Bootstrapping", progress)
    simulated = np.concatenate(blocks)
    usable = simulated[np.isfinite(simulated)]
    found.failed_refits, few = replicates - len(usable), len(usable) < replicates / 2
    if few or np.median(usable) < 1e-3:
        found.skipped.append(Skipped.FEW_REFITS if few else Skipped.SATURATED)
        return
    p_value = tail_share(usable >= observed)
    found.tests["MacKenzie-Bailey"] = _Test("histories", observed, usable.mean(), p_value, p_value)
    found.variables["chi_square_replicated"] = xr.Variable("replicate", simulated)
    found.attrs["c_hat"] = float(observed / usable.mean())
    found.skew = usable.mean() / np.median(usable)
