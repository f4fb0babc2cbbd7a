"""Goodness of fit: does the survey look like those that the fitted model would produce?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.checks import patterns
from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.replication import EVENTS, Bootstrap, Misfit, Predictive, at_estimate
from metapop.analysis.checks.visits import Plan, plan_of
from metapop.analysis.tasks import in_waves
from metapop.common.arguments import seed_or_random, whole_number
from metapop.errors import InputError, listing
from metapop.inference.scheduler import ClientLike, Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted

LEVEL = 0.05
FEWEST_REPLICATES = 200  # with many fewer, a p-value could not be small enough to flag
_A_TASK = 10
_MOST_INFLATION, _MOST_SKEW = 4, 1.5
_BOOTSTRAP = "MacKenzie-Bailey and c-hat"


def check(
    fit: Fit,
    *,
    replicates: int = 500,
    bootstrap: bool = True,
    seed: int | None = None,
    client: ClientLike = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compare a fit's survey with replicates simulated from the fit.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    replicates
        How many surveys to simulate, 200 or more.
    bootstrap
        Whether a likelihood fit of independent sites gets MacKenzie and Bailey's test and c-hat,
        for which each replicate is refitted.
    seed, client, progress
        As for `sample`.

    Returns
    -------
    xarray.Dataset
        Along `test`: the deviance, events by latent state, and occupancy, colonization, extinction
        and detection by year, area and connectivity. A test is `flagged` when `p_adjusted`, which
        allows for the number of tests, is below 0.05. `by_year`, `by_area` and `by_connectivity`
        have the rates behind the tests. The attributes hold the `verdict`, `passed`, `c_hat` and
        what was `skipped`.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.DynamicOccupancy(phi="~ 1", gamma="~ 1", p="~ 1"), mp.example())
    >>> result = mp.check(fit, replicates=200, bootstrap=False, seed=1)
    >>> result["flagged"].sel(test="colonization by connectivity").item()
    True
    """
    return goodness_of_fit(fit, replicates, bootstrap, seed, client, progress).dataset()


def verdict(result: xr.Dataset) -> str:
    tests = result["flagged"].sortby(result["p_adjusted"])
    if flagged := tests["test"].values[tests.values].tolist():
        return f"The model does not reproduce the survey: {listing(flagged, 8)} flagged."
    return f"None of {len(tests)} tests finds a lack of fit."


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
    skipped: list[str] = field(default_factory=list)  # the tests left out, each with the reason
    notes: list[str] = field(default_factory=list)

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
        result = xr.Dataset(tests | self.variables, coords)
        outcome = {"verdict": verdict(result), "passed": int(not result["flagged"].any())}
        remarks = {"skipped": "\n".join(self.skipped), "notes": "\n".join(self.notes)}
        return result.assign_attrs(outcome | remarks | self.attrs)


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
    goodness = Goodness(plan, groups, notes=[*plan.notes, *groups.notes])
    if not fitted.fit.attrs.get("converged", 1):
        goodness.notes.append("The fit has not converged, so these checks may mislead.")
    for by, need in {"area": "an area", "connectivity": "a location"}.items():
        if by not in groups.labels:
            goodness.skipped.append(f"Checks by {by}: not every site has {need}.")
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
        _test_deviance(goodness, observed, replicated)
        _test_discrepancies(goodness, observed, replicated)
        _test_latent(goodness, observed, replicated)
        _test_patterns(goodness, bound.survey, [groups.tally(plan.events(plan.observed)), *tallies])
        if not fitted.bayesian and not bound.independent_sites:
            goodness.skipped.append(f"{_BOOTSTRAP}: they need independent sites.")
        elif not fitted.bayesian and not bound.has_simple_histories:
            goodness.skipped.append(f"{_BOOTSTRAP}: they need visits that are independent trials.")
        elif not fitted.bayesian and not bootstrap:
            goodness.skipped.append(f"{_BOOTSTRAP}: the bootstrap was turned off.")
        elif not fitted.bayesian:
            _test_histories(goodness, fitted, replicates, seed, workers, progress)
    if not goodness.tests:
        raise InputError("Every replicate is the same as the survey, so there is nothing to test.")
    goodness.attrs |= fitted.origin | {"replicates": replicates, "seed": seed}
    return goodness


def _blocks(draws: xr.Dataset) -> Iterator[tuple[xr.Dataset, int]]:
    """Yield each task's draws and first index, reading a store some 100 MB at a time."""
    count = draws.sizes["sample"]
    step = _A_TASK * max(1, int(1e8 * count / draws.nbytes) // _A_TASK)
    for start in range(0, count, step):
        loaded = draws.isel(sample=slice(start, start + step)).compute()
        for first in range(0, loaded.sizes["sample"], _A_TASK):
            yield loaded.isel(sample=slice(first, first + _A_TASK)), start + first


def tail_share(beyond: np.ndarray) -> float:
    """Return a Monte Carlo p-value, in which the real survey counts as one more replicate."""
    return float((beyond.sum() + 1) / (len(beyond) + 1))


def _test_deviance(goodness: Goodness, *misfits: Sequence[Misfit]) -> None:
    """Compare the survey's deviance with its replicate's, draw by draw."""
    observed, replicated = (np.array([one.deviance for one in each]) for each in misfits)
    if not observed.any() and not replicated.any():
        goodness.skipped.append("Deviance: the model has no transition or detection to score.")
        return
    above, below = tail_share(replicated >= observed), tail_share(replicated <= observed)
    goodness.tests["deviance"] = _Test(
        "deviance", observed.mean(), replicated.mean(), above, 2 * min(above, below)
    )
    goodness.variables["deviance_observed"] = xr.Variable("replicate", observed)
    goodness.variables["deviance_replicated"] = xr.Variable("replicate", replicated)


def _test_discrepancies(goodness: Goodness, *misfits: Sequence[Misfit]) -> None:
    """Compare the model's own measures of misfit, draw by draw. Too little spread counts too."""
    observed, replicated = (pd.DataFrame([one.discrepancies for one in each]) for each in misfits)
    for name, real in observed.items():
        above, below = tail_share(replicated[name] >= real), tail_share(replicated[name] <= real)
        among = 2 * min(above, below) * observed.shape[1]
        goodness.tests[str(name)] = _Test("own", real.mean(), replicated[name].mean(), above, among)


def _whose(plan: Plan) -> list[str]:
    """Return the prefix of the tests' names for each layer: its species or its mark."""
    if "species" in plan.survey.dims:
        return [f"{name}: " for name in plan.survey["species"].values]
    return ["", f"{plan.mark.name}: "] if plan.mark and not plan.mark.is_measured else [""]


def _test_latent(
    goodness: Goodness, observed: Sequence[Misfit], replicated: Sequence[Misfit]
) -> None:
    """Test each year's events given the latent states, which missed detections do not blur."""
    # Averaging the survey's chi-square over draws can only make an alarm rarer under the model.
    real = np.cbrt([one.yearly for one in observed]).mean(axis=0) ** 3
    chi_squares = np.array([real, *(one.yearly for one in replicated)])
    scores = {
        f"{whose}latent {event} by year": chi_squares[:, species, column]
        for species, whose in enumerate(_whose(goodness.plan))
        for column, event in enumerate(EVENTS)
        if np.ptp(chi_squares[:, species, column]) > 1e-9
    }
    _add_family(goodness, "latent", scores)


def _test_patterns(goodness: Goodness, survey: xr.DataArray, tallies: list[dict]) -> None:
    """Test the apparent rates by each grouping. The real survey's tally comes first."""
    names, scores = _whose(goodness.plan), {}
    for by in tallies[0]:
        stacked = np.array([tally[by] for tally in tallies], float)
        rates, chi_squares = patterns.described(by, stacked), patterns.discrepancies(stacked)
        goodness.variables[f"by_{by}"] = (
            rates if "species" in survey.dims else rates.isel(species=0)
        )
        for species, quantity in np.argwhere(np.ptp(chi_squares, axis=0) > 1e-9):
            name = f"{names[species]}{patterns.QUANTITIES[quantity]} by {by}"
            if stacked[0, 1, species, quantity].any():
                scores[name] = chi_squares[:, species, quantity]
    if survey.sizes["year"] == 1:
        goodness.skipped.append("Colonization and extinction: the survey has one year.")
    _add_family(goodness, "patterns", scores)


def _add_family(goodness: Goodness, family: str, scores: dict[str, np.ndarray]) -> None:
    """Add tests of chi-squares, the real survey's first, adjusted as by Westfall and Young.

    Each is set against every replicate's worst one in the family.
    """
    if not scores:
        return
    # Cube roots of chi-squares are near normal, so the tests weigh alike.
    roots = np.cbrt(list(scores.values()))
    standard = (roots - roots.mean(axis=1, keepdims=True)) / roots.std(axis=1, keepdims=True)
    worst = standard[:, 1:].max(axis=0)
    for (name, values), score in zip(scores.items(), standard[:, 0], strict=True):
        alone, among = tail_share(values[1:] >= values[0]), tail_share(worst >= score)
        goodness.tests[name] = _Test(family, values[0], values[1:].mean(), alone, among)


def _test_histories(
    goodness: Goodness,
    fitted: Fitted,
    replicates: int,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> None:
    """Add MacKenzie and Bailey's test of detection histories, by a parametric bootstrap."""
    histories, draw = (
        Histories.of(fitted.bound, goodness.plan),
        at_estimate(fitted.bound, fitted.fit),
    )
    observed = histories.chi_square(draw, goodness.plan.observed)
    job = Bootstrap(histories, draw, fitted.fit.attrs.get("method"), seed)
    numbers = range(replicates)
    rows = [(numbers[first : first + _A_TASK],) for first in numbers[::_A_TASK]]
    blocks = in_waves(workers, Bootstrap.refit, job, rows, len(rows), "Bootstrapping", progress)
    simulated = np.concatenate(blocks)
    usable = simulated[np.isfinite(simulated)]
    if failed := replicates - len(usable):
        goodness.notes.append(f"{failed} bootstrap surveys could not be fitted.")
    if (few := len(usable) < replicates / 2) or np.median(usable) < 1e-3:
        reason = "too few refits" if few else "any histories fit exactly"
        goodness.skipped.append(f"{_BOOTSTRAP}: {reason}.")
        return
    p_value = tail_share(usable >= observed)
    goodness.tests["MacKenzie-Bailey"] = _Test(
        "histories", observed, usable.mean(), p_value, p_value
    )
    goodness.variables["chi_square_replicated"] = xr.Variable("replicate", simulated)
    goodness.attrs["c_hat"] = float(observed / usable.mean())
    if goodness.attrs["c_hat"] > _MOST_INFLATION:
        goodness.notes.append("So large a c-hat points to a wrong model, which QAIC does not mend.")
    if usable.mean() / np.median(usable) > _MOST_SKEW:
        goodness.notes.append(
            "Rare histories dominate the chi-square, so c-hat is unstable; trust its p-value more."
        )
