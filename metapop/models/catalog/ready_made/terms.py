"""The terms and priors that `mp.Metapopulation` fills in, from what a survey has.

The priors here are wide. Those of `common_priors`, learned from many species, override them.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.base.parameters.labels import squeezed
from metapop.models.base.parameters.predictors import shared_effects
from metapop.models.catalog.ready_made.common_priors import COMMON
from metapop.models.history.terms import NEVER_DETECTED, RECENT
from metapop.models.ifm.settings import PLAIN, SIDES, has_areas
from metapop.models.interface.display import rate_name
from metapop.models.parts.formula import parse
from metapop.models.parts.scalars import Setting
from metapop.priors import Gamma, HalfNormal, LogNormal, Normal, Uniform
from metapop.space.distances import FAR_KM, resolve_distances
from metapop.space.neighbors import spacing_and_extent
from metapop.space.positions import positions_km
from metapop.survey import counts

READY_MADE, RATES = "~ .", (*SIDES, "psi1", "p")
YEARS, SLOW, RUNS, DRIFT = "(1|year)", "slow(year)", "ar1(year)", "ar1(year, by=site)"
TREND, SHOCK = "trend(year)", "shock(year)"
_DOT = re.compile(r"(?<=[~+])\s*\.\s*(?=[+-]|$)")
# What favors colonization is expected to favor survival and detection too. With either sign
# allowed, a quality that shows mostly in detection has a mirror image, in which chains get stuck.
_LOADINGS = {"extinction": Normal(-1, 0.4), "psi1": Gamma(3, 3), "p": Gamma(2, 3)}
_PASSING_LOADING = Normal(-0.7, 0.7)  # one year may favor colonization and not survival
# Sites and years can differ by far. The rest stays small unless the survey shows it.
_SCALES = {
    "site": HalfNormal(3),
    "year": HalfNormal(2.5),
    "slow": Gamma(1, 2),
    "trend": Gamma(2, 20),
    "shock": LogNormal(-0.6, 0.3),
}
_USUAL_SCALE = Gamma(1, 1)
_HISTORY = {
    "colonization": {RECENT: Normal(0.3, 0.4), NEVER_DETECTED: Normal(0, 1)},
    "extinction": {RECENT: Normal(-0.3, 0.4)},
}
_RHOS = {
    RUNS: Uniform(0, 0.9),
    DRIFT: Uniform(0.7, 1),
    SLOW: Uniform(0.5, 0.95),
    TREND: Uniform(0.85, 1),
    SHOCK: Uniform(0, 0.8),
}
FEWEST_REPEATS = 5  # site-years with several visits and a detection, from which p is learned
FEWEST_REPEAT_VISITS = 20  # or so many further visits in fewer, as with cameras
FEWEST_YEARS_FOR_A_PAST = 3  # with two, a site's history is only its last state
FEWEST_YEARS_TO_DRIFT, FEWEST_YEARS_FOR_RUNS = 4, 8
MOST_SITE_YEARS_TO_DRIFT = 10_000  # since a draw keeps a level for each


@dataclass(frozen=True)
class Network:
    """The facts about a survey that decide which terms are filled in."""

    area: float  # of the median site, in ha; 0 without areas
    sized: bool  # whether areas differ
    spacing: float  # between nearest neighbors, in km; 0 without distances
    located: bool
    repeated: bool
    drifts: bool  # whether a site's quality may change over the years
    has_past: bool  # whether years before the last can be seen to matter
    years: int  # surveyed
    runs: bool = False  # whether its years are AR(1) unasked
    always_drifts: bool = False  # even without a model of detection

    def without_history(self) -> "Network":
        """Return the facts that give the former model: runs of years and drift, but no history."""
        runs = self.years >= FEWEST_YEARS_FOR_RUNS
        return replace(self, has_past=False, runs=runs, always_drifts=True)

    @classmethod
    def of(cls, survey: xr.DataArray, distances: object) -> "Network":
        areas = np.ravel(survey["area_ha"].values) if has_areas(survey) else np.zeros(0)
        areas = areas[areas > 0] if areas.dtype.kind in "iuf" else np.zeros(0)
        areas = areas if len(areas) else np.zeros(1)
        located = "x_km" in survey.coords and not pd.isna(survey["x_km"].values).all()
        located = located and bool(np.ptp(positions_km(survey), axis=0).any())
        spacing = spacing_and_extent(positions_km(survey))[0] if located else 0.0
        if isinstance(distances, xr.DataArray):
            matrix = resolve_distances(survey, distances)
            nearest = np.where(matrix > 0, matrix, FAR_KM).min(axis=1)
            spacing = float(np.median(nearest[nearest < FAR_KM].tolist() or [1]))
        visits, detections = counts(survey)
        years = (visits.sum(axis=0) > 0).sum()
        repeats = visits[(visits > 1) & (detections > 0)] - 1
        return cls(
            area=float(np.median(areas)),
            sized=bool(np.ptp(areas) > 1e-9 * areas.max()),
            spacing=spacing,
            located=located,
            repeated=bool(len(repeats) >= FEWEST_REPEATS or repeats.sum() >= FEWEST_REPEAT_VISITS),
            drifts=bool(years >= FEWEST_YEARS_TO_DRIFT and visits.size <= MOST_SITE_YEARS_TO_DRIFT),
            has_past=bool(years >= FEWEST_YEARS_FOR_A_PAST),
            years=int(years),
        )


def with_terms(formula: Any, terms: list[str]) -> Any:
    """Return a formula with these terms in place of its dot."""
    if isinstance(formula, Mapping):  # by source
        return {label: with_terms(text, terms) for label, text in formula.items()}
    ready = f" {' + '.join(terms) or 1} "
    return _DOT.sub(ready, formula).strip() if isinstance(formula, str) else formula


def fill_in(given: Mapping[str, Any], network: Network) -> dict[str, object]:
    """Return the arguments that change when written out; for coupled sites, a variant too."""
    named = {key.partition("[")[0].strip() for key in given["priors"]}
    named.update(given["link"], *(sum(sets, ()) for sets in given["shared"].values()))
    of_p = any(re.match(r"(\w+?_)?p(_|$)", name) for name in named)
    detected = network.repeated or given["p"] != READY_MADE or of_p
    detected = detected or any(given[name] for name in ("fp", "sample", "waited"))
    sources = (
        {rate_name("p", label): label for label in sorted(given["p"])} if given["source"] else {}
    )
    seen = {name: given["p"][label] for name, label in sources.items()} or {"p": given["p"]}
    formulas = {name: given[name] for name in RATES if name != "p"} | seen
    for name in "psi1", *seen:  # a prior on the probability itself leaves no room for terms
        prior = any(key.partition("[")[0].strip() == name for key in given["priors"])
        if formulas[name] == READY_MADE and (prior or (name == "p" and not detected)):
            formulas[name] = PLAIN.get(name, PLAIN["p"])
    ready = [name for name in formulas if _DOT.search(formulas[name])]
    common = _common_effects(given, network, detected, tuple(formulas))
    if "colonization" not in ready or "shock" in _effect_names(formulas["colonization"]):
        common.pop(SHOCK, None)  # it lowers its first user, which must not be extinction
    for name in ready:
        terms = ["log(area_ha)"] * (network.sized and name not in seen)
        terms += [*_HISTORY.get(name, ())] * network.has_past
        terms += [term for term, users in common.items() if name in users] + [YEARS] * (
            name in seen
        )
        # An effect that the user adds, such as (1|year), replaces the one of the same name.
        added = _effect_names(formulas[name])
        clashes = [term for term in terms if added & _effect_names(f"~ {term}")]
        formulas[name] = with_terms(formulas[name], [term for term in terms if term not in clashes])
        common |= {term: tuple(n for n in common.get(term, ()) if n != name) for term in clashes}
    taken = {effect.name for key in given["shared"] for effect in shared_effects(key)}
    shared, priors = {}, _dispersal_priors(network) if network.spacing else {}
    for term, users in common.items():
        users = tuple(name for name in users if name in ready)
        if users and not taken & _effect_names(f"~ {term}"):
            shared.update({term: users} if len(users) > 1 else {})
            priors |= _effect_priors(term, users)
    for name in seen:
        if name in ready and YEARS in formulas[name] and "year" not in taken:
            priors[f"sd_{name}_year"] = COMMON.get("sd_p_year", _USUAL_SCALE)
    priors |= _history_priors({name: formulas[name] for name in ready}, given["priors"])
    priors = {name: COMMON.get(name, prior) for name, prior in priors.items()}
    filled = {"shared": shared | dict(given["shared"]), "priors": priors | dict(given["priors"])}
    if sources:
        formulas["p"] = {label: formulas.pop(name) for name, label in sources.items()}
    if network.spacing:
        variant = "robust" if detected else "missing"
        return formulas | filled | {"variant": variant, "usual_area": network.area or 1.0}
    if not detected:
        formulas["p"], filled["priors"]["p"] = "~ 1", 1.0
    return formulas | filled


def _effect_names(formula: str) -> set[str]:
    return {effect.name for effect in parse(with_terms(formula, ["1"])).effects}


def _common_effects(
    given: Mapping[str, Any], network: Network, detected: bool, rates: tuple[str, ...]
) -> dict[str, tuple[str, ...]]:
    """Return each ready-made random effect with its rates. Naming runs or drift adds them."""
    quality = "spatial(site) + (1|site)" if network.located else "(1|site)"
    sharing = {effect.label for key in given["shared"] for effect in shared_effects(key)}
    runs = RUNS in sharing or "rho_colonization_year" in given["priors"]
    runs = runs or (network.runs and YEARS not in sharing)
    of_drift = r"(sd_colonization|rho_colonization|loading_extinction)_site_year"
    asked = DRIFT in sharing or any(re.fullmatch(of_drift, key) for key in given["priors"])
    # Where states are seen, the history tells what drift would, and chains are far faster without.
    drifts = network.drifts and (detected or asked or network.always_drifts)
    lasting = network.has_past and not runs and YEARS not in sharing
    yearly = [RUNS if runs else YEARS, *[SLOW, TREND, SHOCK] * lasting, *[DRIFT] * drifts]
    common: dict[str, tuple[str, ...]] = {quality: rates, **dict.fromkeys(yearly, SIDES)}
    if group := given["group"]:
        name = group if group.isidentifier() else f"`{group}`"
        common |= {f"(1|{name})": (*SIDES, "psi1"), f"(1|{name}:year)": SIDES}
    return common


def _history_priors(
    formulas: Mapping[str, str], given: Mapping[str, Setting]
) -> dict[str, Setting]:
    """Return the priors of the history's terms in use, except where the user gives one."""
    named = set(map(squeezed, given))
    return {
        key: prior
        for name, formula in formulas.items()
        for term, prior in _HISTORY.get(name, {}).items()
        if term in parse(formula).labels
        and not named & {f"{name}_coef", key := f"{name}_coef[{term}]"}
    }


def _dispersal_priors(network: Network) -> dict[str, Setting]:
    """Return priors that expect most colonists from the nearest few sites, at any scale."""
    return {
        "alpha": LogNormal(-math.log(1.5 * network.spacing), 1),
        **({"beta": LogNormal(-1, 0.6)} if network.area else {}),
        "colonization_slope": Normal(1, 0.7),
        "extinction_slope": Normal(-0.5, 0.7),
        "inflow": LogNormal(-5, 2),
    }


def _effect_priors(term: str, users: tuple[str, ...]) -> dict[str, Setting]:
    """Return the priors of a term's scales, loadings and rho. The first user has the scales."""
    effects, first, priors = parse(f"~ {term}").effects, users[0], dict[str, Setting]()
    name = "_".join(effect.name for effect in effects)
    if first == "colonization":
        passing = effects[0].yearly and term != SLOW
        for user in users[1:]:
            loading = _PASSING_LOADING if passing else _LOADINGS.get(user, _LOADINGS["p"])
            # A survey has too few trends and shocks to tell how they divide between the rates.
            priors[f"loading_{user}_{name}"] = -1.0 if term in (TREND, SHOCK) else loading
    for effect in effects:
        priors[f"sd_{first}_{effect.name}"] = _SCALES.get(effect.name, _USUAL_SCALE)
    return priors | ({f"rho_{first}_{name}": _RHOS[term]} if term in _RHOS else {})
