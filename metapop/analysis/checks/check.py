"""Goodness of fit: does the survey look like those that the fitted model would produce?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from metapop.analysis.checks import patterns
from metapop.analysis.checks.histories import Histories
from metapop.analysis.checks.replication import EVENTS, Bootstrap, Misfit, Predictive, at_estimate
from metapop.analysis.checks.visits import Plan, plan_of
from metapop.analysis.tasks import in_waves
from metapop.arguments import seed_or_random, whole_number
from metapop.errors import InputError, listing
from metapop.inference.scheduler import Scheduler, scheduler
from metapop.models.fitted import Fit, Fitted

LEVEL = 0.05
FEWEST_REPLICATES = 200  # with many fewer, a p-value could not be small enough to flag
_A_TASK = 10
_MOST_INFLATION = 4


class _Test(NamedTuple):
    family: str
    observed: float
    expected: float
    p_value: float
    p_in_family: float


@dataclass
class _Findings:
    tests: dict[str, _Test] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def check(
    fit: Fit,
    *,
    replicates: int = 500,
    bootstrap: bool = True,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compare a fit's survey with replicates simulated from the fit.

    Along `test` are the deviance; events by latent state; occupancy, colonization, extinction and
    detection by year, area and connectivity; and for a likelihood fit MacKenzie and Bailey's
    bootstrap, which refits each replicate unless `bootstrap=False`. A test is `flagged` when
    `p_adjusted`, which allows for the number of tests, is below 0.05. `by_year`, `by_area` and
    `by_connectivity` have the rates behind the tests. The attributes hold the `verdict`, `passed`,
    `c_hat` and what was `skipped`.
    """
    replicates = whole_number("replicates", replicates, least=FEWEST_REPLICATES)
    fitted, seed, found = Fitted(fit), seed_or_random(seed), _Findings()
    rng = np.random.default_rng(seed)
    plan, groups = plan_of(fitted.bound.survey, rng), patterns.groups_of(fitted)
    if np.isnan(plan.observed).all():
        raise InputError("This fit's survey has no visit, so there is nothing to check it against.")
    found.notes += [*plan.notes, *groups.notes]
    found.skipped += groups.skipped
    if not fit.attrs.get("converged", 1):
        found.notes.append("The fit has not converged, so these checks may mislead.")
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
        _test_latent(found, bound.survey, observed, replicated)
        _test_patterns(found, bound.survey, [groups.tally(plan.observed), *tallies])
        if not fitted.bayesian and not bound.independent_sites:
            found.skipped.append("MacKenzie-Bailey and c-hat: they need independent sites.")
        elif not fitted.bayesian and not bootstrap:
            found.skipped.append("MacKenzie-Bailey and c-hat: the bootstrap was turned off.")
        elif not fitted.bayesian:
            _test_histories(found, fitted, plan, replicates, seed, workers, progress)
    found.attrs |= {key: fit.attrs[key] for key in ("model", "data_fingerprint")}
    found.attrs |= {"replicates": replicates, "seed": seed}
    return _result(found, bound.survey, groups.labels)


def _blocks(draws: xr.Dataset) -> Iterator[tuple[xr.Dataset, int]]:
    """Draws for each task, read from a store some 100 MB at a time."""
    count = draws.sizes["sample"]
    step = _A_TASK * max(1, int(1e8 * count / draws.nbytes) // _A_TASK)
    for start in range(0, count, step):
        loaded = draws.isel(sample=slice(start, start + step)).compute()
        for first in range(0, loaded.sizes["sample"], _A_TASK):
            yield loaded.isel(sample=slice(first, first + _A_TASK)), start + first


def _share(count: Any, total: int) -> float:
    """A Monte Carlo p-value, in which the real survey counts as one more replicate."""
    return float((count + 1) / (total + 1))


def _test_deviance(found: _Findings, observed: np.ndarray, replicated: np.ndarray) -> None:
    if not observed.any() and not replicated.any():
        found.skipped.append("Deviance: the model has no transition or detection to score.")
        return
    above = _share((replicated >= observed).sum(), len(observed))
    below = _share((replicated <= observed).sum(), len(observed))
    found.tests["deviance"] = _Test(
        "deviance", observed.mean(), replicated.mean(), above, 2 * min(above, below)
    )
    found.variables["deviance_observed"] = "replicate", observed
    found.variables["deviance_replicated"] = "replicate", replicated


def _whose(survey: xr.DataArray) -> list[str]:
    return [f"{name}: " for name in survey["species"].values] if "species" in survey.dims else [""]


def _test_latent(
    found: _Findings, survey: xr.DataArray, observed: Sequence[Misfit], replicated: Sequence[Misfit]
) -> None:
    """Each year's events given the latent states: sharper than rates that detection blurs."""
    # Averaging the survey's chi-square over draws can only make an alarm rarer under the model.
    real = np.cbrt([one.yearly for one in observed]).mean(axis=0) ** 3
    chi_squares = np.array([real, *(one.yearly for one in replicated)])
    scores = {
        f"{whose}latent {event} by year": chi_squares[:, species, column]
        for species, whose in enumerate(_whose(survey))
        for column, event in enumerate(EVENTS)
        if np.ptp(chi_squares[:, species, column]) > 1e-9
    }
    _add_family(found, "latent", scores)


def _test_patterns(found: _Findings, survey: xr.DataArray, tallies: list[dict]) -> None:
    """`tallies` has the real survey's first."""
    names, scores = _whose(survey), {}
    for by in tallies[0]:
        stacked = np.array([tally[by] for tally in tallies], float)
        rates, chi_squares = patterns.described(by, stacked), patterns.discrepancies(stacked)
        found.variables[f"by_{by}"] = rates if len(names) > 1 else rates.isel(species=0)
        for species, quantity in np.argwhere(np.ptp(chi_squares, axis=0) > 1e-9):
            name = f"{names[species]}{patterns.QUANTITIES[quantity]} by {by}"
            if stacked[0, 1, species, quantity].any():
                scores[name] = chi_squares[:, species, quantity]
    if survey.sizes["year"] == 1:
        found.skipped.append("Colonization and extinction: the survey has one year.")
    _add_family(found, "patterns", scores)


def _add_family(found: _Findings, family: str, scores: dict[str, np.ndarray]) -> None:
    """Tests from chi-squares, the real survey's first, adjusted as by Westfall and Young.

    Each is set against every replicate's worst one in the family.
    """
    if not scores:
        return
    # Cube roots of chi-squares are near normal, so the tests weigh alike.
    roots = np.cbrt(list(scores.values()))
    standard = (roots - roots.mean(axis=1, keepdims=True)) / roots.std(axis=1, keepdims=True)
    worst, count = standard[:, 1:].max(axis=0), roots.shape[1] - 1
    for (name, values), own in zip(scores.items(), standard[:, 0], strict=True):
        alone, among = (
            _share((values[1:] >= values[0]).sum(), count),
            _share((worst >= own).sum(), count),
        )
        found.tests[name] = _Test(family, values[0], values[1:].mean(), alone, among)


def _test_histories(
    found: _Findings,
    fitted: Fitted,
    plan: Plan,
    replicates: int,
    seed: int,
    workers: Scheduler,
    progress: bool | None,
) -> None:
    histories, draw = Histories.of(fitted.bound, plan), at_estimate(fitted.bound, fitted.fit)
    observed = histories.chi_square(draw, plan.observed)
    job = Bootstrap(histories, draw, fitted.fit.attrs.get("method"), seed)
    rows = [
        (range(replicates)[first : first + _A_TASK],) for first in range(0, replicates, _A_TASK)
    ]
    blocks = in_waves(workers, Bootstrap.refit, job, rows, len(rows), "Bootstrapping", progress)
    simulated = np.concatenate(blocks)
    usable = simulated[np.isfinite(simulated)]
    if len(usable) < replicates:
        found.notes.append(f"{replicates - len(usable)} bootstrap surveys could not be fitted.")
    if len(usable) < replicates / 2 or np.median(usable) < 1e-3:
        reason = "too few refits" if len(usable) < replicates / 2 else "any histories fit exactly"
        found.skipped.append(f"MacKenzie-Bailey and c-hat: {reason}.")
        return
    p_value = _share((usable >= observed).sum(), len(usable))
    found.tests["MacKenzie-Bailey"] = _Test("histories", observed, usable.mean(), p_value, p_value)
    found.variables["chi_square_replicated"] = "replicate", simulated
    found.attrs["c_hat"] = float(observed / usable.mean())
    if found.attrs["c_hat"] > _MOST_INFLATION:
        found.notes.append("So large a c-hat points to a wrong model, which QAIC does not mend.")
    if usable.mean() > 1.5 * np.median(usable):
        found.notes.append(
            "Rare histories dominate the chi-square, so c-hat is unstable; trust its p-value more."
        )


def _result(found: _Findings, survey: xr.DataArray, labels: dict[str, np.ndarray]) -> xr.Dataset:
    if not found.tests:
        raise InputError("Every replicate is the same as the survey, so there is nothing to test.")
    families, observed, expected, p_value, in_family = zip(*found.tests.values(), strict=True)
    adjusted = np.minimum(np.array(in_family) * len(set(families)), 1)
    names = np.array(list(found.tests), object)
    flagged = names[np.argsort(adjusted, kind="stable")[: (adjusted < LEVEL).sum()]]
    verdict = (
        f"The model does not reproduce the survey: {listing(flagged, 8)} flagged."
        if len(flagged)
        else f"None of {len(names)} tests finds a lack of fit."
    )
    columns = {
        "observed": (observed, "the survey's discrepancy"),
        "expected": (expected, "the replicates' mean discrepancy"),
        "p_value": (p_value, "share of replicates with at least the survey's discrepancy"),
        "p_adjusted": (adjusted, "p-value that allows for the number of tests"),
        "flagged": (adjusted < LEVEL, f"whether p_adjusted is below {LEVEL}"),
    }
    variables = {k: ("test", np.array(v), {"long_name": text}) for k, (v, text) in columns.items()}
    coords = {
        "test": names,
        "series": np.array(["observed", "expected", "lower", "upper"], object),
        "quantity": np.array(patterns.QUANTITIES, object),
        **({"species": survey["species"].values} if "species" in survey.dims else {}),
        **labels,
    }
    attrs = {
        "verdict": verdict,
        "passed": int(not len(flagged)),
        "skipped": "\n".join(found.skipped),
        "notes": "\n".join(found.notes),
    }
    return xr.Dataset(variables | found.variables, coords, attrs | found.attrs)
