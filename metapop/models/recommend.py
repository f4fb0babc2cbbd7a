"""Choosing the model with which to forecast a survey."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.watched import effort_days
from metapop.errors import InputError
from metapop.models.catalog import IFM, Metapopulation, Occupancy
from metapop.models.catalog.ensemble import Ensemble
from metapop.models.catalog.ready_made.terms import Network
from metapop.models.interface.protocol import BoundModel, Model
from metapop.models.parts.formula.expressions import level_name
from metapop.survey import check_survey

WARMUP, DRAWS, EVERY = 400, 200, 10
MOST_EXCESS = 3  # standard errors of extra variation, below which the plain IFM is a member
FEWEST_SITES_FOR_A_FIELD = 30
FEWEST_CHANGES = 80  # of each kind; with fewer, what the plain IFM lacks would often go unseen
_SOURCES = "sites' occupancy", "years' occupancy", "sites' detection"


def recommend(survey: xr.DataArray, *, group: str | None = None) -> Model:
    """Choose the model that should forecast a survey best, from that survey alone.

    That is `Metapopulation`, unless the plain `IFM` fits: then an `Ensemble` of the two.
    One season gets an `Occupancy`. The same survey always gets the same model.

    Parameters
    ----------
    survey
        The detections of one species.
    group
        A site covariate that divides a region into networks, as in `Metapopulation`.

    Returns
    -------
    Model
        A model for `sample`. Printed, it says why it was chosen.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.recommend(mp.example().sel(year=[2019]))
    Occupancy(psi='~ log(area_ha) + spatial(site)')
    # The survey has one season...
    """
    survey = Metapopulation().select(check_survey(survey))
    network = Network.of(survey, "centroids")
    facts = {"areas": network.area, "locations": network.located, "repeat visits": network.repeated}
    has, lacks = (
        [name for name in facts if bool(facts[name]) == wanted] for wanted in (True, False)
    )
    surveyed = survey.notnull().any("visit")
    is_static = surveyed.sum("year").max() < 2
    has_field = network.located and survey.sizes["site"] >= FEWEST_SITES_FOR_A_FIELD
    if is_static:
        used = {"areas": network.sized, "locations": has_field}
        has = [name for name in has if used.get(name, True)]
    few = (survey.count("visit") > 1).any()
    lacks = [f"too few {n} with a detection" if few and "visits" in n else f"no {n}" for n in lacks]
    uses = [f"It uses the survey's {_and(has)}."] * bool(has)
    uses += [f"The survey has {_and(lacks)}."] * bool(lacks)
    uses += ["So a site without a detection counts as empty."] * (not network.repeated)
    detection, reasons = (
        _detection(survey, "1" if is_static else ".") if network.repeated else ({}, [])
    )
    uses += reasons
    changes, reasons = _for_yearly_areas(survey)
    uses += reasons
    if is_static:
        is_one = surveyed.any("site").sum() < 2
        reason = "The survey has one season" if is_one else "No site was surveyed in two years"
        reason += ", so this model maps occupancy and cannot forecast."
        if network.located and not has_field:
            uses.append(f"A spatial term needs {FEWEST_SITES_FOR_A_FIELD} sites or more.")
        single = replace(_one_season(network, has_field), **detection, **changes)
        return single.explained([" ".join([reason, *uses])])
    what = "Metapopulation lets sites differ in quality, and years in fortune."
    plain = IFM("robust" if network.repeated else "missing", **changes)
    may_fit = network.located and not detection and group is None
    fits, verdict = _judge(plain, survey) if may_fit else (False, "")
    model: Model = Metapopulation(group=group, **detection, **changes)
    if fits:
        members = {"ifm": plain, "metapopulation": model}
        model = Ensemble(members, dict.fromkeys(members, 0.5))
    return model.explained([text for text in (verdict, " ".join([what, *uses])) if text])


def _for_yearly_areas(survey: xr.DataArray) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments that areas which vary by year call for, and the reasons."""
    if "area_ha" not in survey.coords or "year" not in survey["area_ha"].dims:
        return {}, []
    changes, reasons = {}, []
    if (survey["area_ha"] == 0).any():
        changes["available"] = "area_ha"
        reasons.append("A site has no patch in a year in which its area is 0.")
    if survey["area_ha"].isnull().any():
        changes["gaps"] = "impute"
        reasons.append("Areas that were not measured are imputed.")
    return changes, reasons


def _and(words: list[str]) -> str:
    return " and ".join(words).replace(" and ", ", ", max(len(words) - 2, 0))


def _detection(survey: xr.DataArray, usual: str) -> tuple[dict[str, Any], list[str]]:
    """Return the arguments that the survey's sources, samples and effort call for, and why."""
    made, arguments, reasons = survey.notnull().values, dict[str, Any](), []
    sources, samples = (_labels(survey, name) for name in ("source", "sample"))
    labels = sorted(set(sources[made]) - {""})
    by_source = len(labels) > 1 and (sources[made] != "").all()
    parts = (
        {label: survey.where(sources == label) for label in labels} if by_source else {"": survey}
    )
    uneven = {label: _has_uneven_effort(part) for label, part in parts.items()}
    with_effort = f"~ {usual} + log(effort)".replace("1 + ", "")
    formulas = {label: with_effort if uneven[label] else f"~ {usual}" for label in parts}
    if by_source:
        arguments |= {"source": "source", "p": formulas}
        reasons.append(f"Each source has its own detection: {_and(labels)}.")
    elif uneven[""]:
        arguments["p"] = formulas[""]
    reasons += ["Detection grows with a visit's active days."] * any(uneven.values())
    site, year, _ = np.nonzero(sampled := made & (samples != ""))
    replicates = pd.MultiIndex.from_arrays([site, year, sources[sampled], samples[sampled]])
    if replicates.has_duplicates and (by_source or (sampled == made).all()):
        arguments["sample"] = "sample"
        reasons.append("A sample may lack the species, and each of its replicates may miss it.")
    return arguments, reasons


def _labels(survey: xr.DataArray, name: str) -> np.ndarray:
    """Return a covariate as text at every visit, with "" for a gap or for no such covariate."""
    if name not in survey.coords:
        return np.full(survey.shape, "")
    codes, values = pd.factorize(survey[name].variable.set_dims(survey.sizes).values.ravel())
    return np.array([*map(level_name, values), ""])[codes].reshape(survey.shape)


def _has_uneven_effort(survey: xr.DataArray) -> bool:
    if (effort := effort_days(survey)) is None:
        return False
    days = effort.variable.set_dims(survey.sizes).values[survey.notnull().values]
    return bool((days > 0).all() and np.ptp(days) > 0)


def _one_season(network: Network, has_field: bool) -> Occupancy:
    terms = ["log(area_ha)"] * network.sized
    terms += ["spatial(site)"] * has_field
    sure = None if network.repeated else {"p": 1}
    return Occupancy(psi=f"~ {' + '.join(terms) or 1}", priors=sure)


def _judge(plain: IFM, survey: xr.DataArray) -> tuple[bool, str]:
    """Say whether the plain IFM fits, and why. Where it does not, it understates the risk."""
    states, left_out = pd.DataFrame(survey.max("visit").values), "The plain IFM is left out"
    changes = states - states.ffill(axis=1).shift(axis=1)
    if min(np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)) < FEWEST_CHANGES:
        return False, f"{left_out}: too few sites were gained or lost to fit and test it."
    try:
        excesses = np.mean(list(_excesses(plain.bind(survey))), axis=0)
    except InputError:
        return False, f"{left_out}, since it cannot be fitted to this survey."
    if (largest := excesses.max()) < MOST_EXCESS:
        return True, (
            "Sites and years vary little more than the plain IFM allows (at most "
            f"{max(largest, 0):.1f} standard errors), so it gets 50% of the futures."
        )
    return False, (
        f"{left_out}: {_SOURCES[excesses.argmax()]} varies more than it allows "
        f"({largest:.0f} standard errors)."
    )


def _excess(outcomes: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the score statistic for a random effect of the first axis, in standard errors."""
    outcomes, probabilities = (x.reshape(len(x), -1) for x in (outcomes, probabilities))
    known = ~np.isnan(outcomes + probabilities)
    residuals = np.where(known, outcomes - probabilities, 0)
    variances = np.where(known, probabilities * (1 - probabilities), 0)
    products = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    spread = 2 * (variances.sum(axis=1) ** 2 - (variances**2).sum(axis=1))
    return float(products.sum() / np.sqrt(spread.sum() + 1))


def _memory(z: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the score statistic for a site's share of occupied years before the last.

    Sites that are simply good or poor hardly turn over, and show more here than in `_excess`.
    """
    shares = z[:, :-2].cumsum(axis=1) / np.arange(1, z.shape[1] - 1)
    expected, score, variance = probabilities[:, 2:], 0.0, 1.0
    for last in (z[:, 1:-1] == state for state in (0, 1)):
        weights = (expected * (1 - expected))[last]
        centered = shares[last] - weights @ shares[last] / (weights.sum() + 1e-9)
        score += centered @ (z[:, 2:] - expected)[last]
        variance += weights @ centered**2
    return float(score / np.sqrt(variance))


def _excesses(bound: BoundModel) -> Iterator[list[float]]:
    """Yield, along a short chain, the excess variation in each of `_SOURCES`."""
    sampler, rng = bound.sampler(), np.random.default_rng(0)
    state = sampler.warm(sampler.start(rng), rng, 0, WARMUP, WARMUP)
    keep = np.arange(DRAWS) % EVERY == 0
    block = sampler.draw(state, rng, keep)[1]
    for row, z in zip(np.flatnonzero(keep), block.z, strict=True):
        draw = xr.Dataset(
            {name: (sampler.variables[name].dims, v[row]) for name, v in block.posterior.items()}
        )
        (states,), (detections,) = bound.conditionals(draw, z, bound.results())
        yield [
            max(_excess(z, states), _memory(z, states)),
            _excess(z.T, states.T),
            _excess(bound.survey.values, detections),
        ]
