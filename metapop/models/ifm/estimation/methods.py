"""Each method: the model that it fits, its likelihood, and where its search starts."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from metapop.common.arguments import one_of
from metapop.errors import InputError
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, BETA, CHI, DELTA, EXPONENT, MU
from metapop.models.ifm.estimation import results
from metapop.models.ifm.estimation.likelihoods import Likelihoods
from metapop.models.ifm.estimation.search import maximize_noisy, maximize_smooth
from metapop.models.ifm.estimation.space import Space
from metapop.models.ifm.review import remote_colonization
from metapop.models.ifm.settings import PLAIN, SIDES, Settings
from metapop.models.ifm.setup import NO_AREAS, Setup

METHODS = ("turnover", "logistic", "snapshot", "combined", "monte_carlo")
PSEUDO = ("snapshot", "combined")
NOISE_CHECKS = 10


def _named(method: str | None) -> str:
    name = "turnover" if method is None else str(method).lower().replace("-", "_")
    one_of("method", name, METHODS)
    return name


def model_for(model: Settings, method: str | None, sized: bool) -> Settings:
    """The model that the method really fits, which is the one that its result records."""
    method = _named(method)
    model.refuse_effects()
    if model.fp is not None:
        raise InputError("No point estimator of the IFM has fp. Drop it, or use mp.sample.")
    for name, plain in PLAIN.items():
        changed = name in model.rates and model.rates[name].link != "identity"
        if (
            changed
            or getattr(model, name) != plain
            or name in (key.partition("[")[0] for key in model.priors or ())
        ):
            raise InputError(
                f"No point estimator of the IFM has {name}. Drop it, or use mp.sample."
            )
    if model.transitions == "logistic" and method in PSEUDO:
        raise InputError(f"method={method!r} needs the incidence function's own transitions.")
    if method == "monte_carlo":
        first_year = "conditional" if model.first_year == "conditional" else "stationary"
        return replace(model, variant="missing", first_year=first_year)
    changes: dict[str, Any] = {
        "variant": "naive",
        "first_year": "conditional",
        "pre_years": type(model).pre_years,
    }
    if method == "logistic" and model.transitions != "logistic":
        colonization, extinction = (model.formula(model.roots[side]) for side in SIDES)
        changes |= {
            "transitions": "logistic",
            "exponent": type(model).exponent,
            "target_area": False,
            "colonization": colonization + " + log(area_ha)" * model.target_area,
            "extinction": extinction + " + log(area_ha)" * sized,
        }
    return replace(model, **changes)


def estimate(bound: Setup, method: str | None, rng: np.random.Generator) -> xr.Dataset:
    method = _named(method)
    bound.check_detections(
        needs_turnover=method != "snapshot" and not bound.pre_transitions,
        needs_sources=method != "snapshot",
    )
    likelihoods, space = Likelihoods(bound), Space(bound, method)
    has_turnover = likelihoods.counted.any()
    smooth = {"snapshot": likelihoods.snapshot, "combined": likelihoods.combined}.get(
        method, likelihoods.turnover if has_turnover else likelihoods.snapshot
    )
    if method in PSEUDO and likelihoods.z[:, likelihoods.first].sum() < 2:
        raise InputError(
            f"Snapshot regression needs two or more occupied sites in "
            f"{bound.coords['year'][likelihoods.first]}. Choose other years with survey.sel."
        )
    with np.errstate(all="ignore"):
        found = maximize_smooth(lambda x: smooth(space.thetas(x)), space, _starts(bound, space))
    z, attrs = bound.observations.last_seen.astype(float), dict[str, Any]()
    if method == "monte_carlo":

        def noisy(points: np.ndarray) -> np.ndarray:
            return np.array([likelihoods.monte_carlo(t, rng)[0] for t in space.thetas(points)])

        found = maximize_noisy(noisy, space, found, rng)
        runs = [
            likelihoods.monte_carlo(t, rng)
            for t in space.thetas(np.tile(found.point, (NOISE_CHECKS, 1)))
        ]
        z = np.mean([states for _, states in runs], axis=0)
        attrs["loglik_sd"] = float(np.std([loglik for loglik, _ in runs], ddof=1))
    warnings = [*_remarks(bound, method, space, likelihoods.first), *found.warnings]
    if method != "snapshot":
        warnings += remote_colonization(bound, space.thetas(found.point[None])[0])
    if attrs.get("loglik_sd", 0) > 1:
        warnings.append(
            f"One Monte Carlo log-likelihood varies by {attrs['loglik_sd']:.1f} and is biased low, "
            "so do not trust small differences in AIC. mp.sample has no such noise."
        )
    attrs |= {
        "method": method,
        "k": len(space.axes),
        "n": bound.survey.sizes["site"],
        "converged": int(found.converged),
        "warnings": "\n".join(warnings),
    }
    if method in PSEUDO:
        attrs |= {"likelihood": "pseudo-likelihood", "pseudo_loglik": found.loglik}
    else:
        terms = "all states" if bound.pre_transitions else f"turnover ({bound.description.variant})"
        aic = 2 * (len(space.axes) - found.loglik)
        attrs |= {
            "likelihood": "likelihood",
            "likelihood_of": terms,
            "loglik": found.loglik,
            "aic": aic,
        }
    return results.dataset(bound, space, found, z).assign_attrs(attrs)


def _starts(bound: Setup, space: Space) -> list[np.ndarray]:
    """From short to long dispersal, each with a delta that suits it."""
    geography, starts = bound.geography, []
    usual = bound.origin.copy()
    usual[[arrays.SHAPE, BETA, CHI, EXPONENT, arrays.ZETA, arrays.BACKGROUND]] = (
        2,
        0.5,
        0.3,
        2,
        0.2,
        0.01,
    )
    usual[EXPONENT] /= 1 + (bound.description.transitions == "logistic")
    for index in geography.resistances:
        usual[index] = np.prod(bound.parameters.entries[index].kind.limits) ** 0.5
    for factor in (4, 1, 0.2) if np.isnan(space.theta[ALPHA]) else (1,):
        usual[ALPHA] = factor / geography.neighborhood_km
        theta = np.where(np.isnan(space.theta), usual, space.theta)
        z, targets = bound.observations.detected, geography.some_sites(32)
        typical = geography.exact_connectivity(theta, z, targets).mean() + 1e-4
        theta[DELTA] = 1.5 * typical
        theta[MU] = 0.2 * np.exp(theta[CHI] * np.log(geography.area).mean())
        theta[MU] *= theta[DELTA] ** 2 if space.confounded else 1
        starts.append(space.point(theta))
    return starts


def _remarks(bound: Setup, method: str, space: Space, first: int) -> list[str]:
    seen, remarks = bound.observations, [NO_AREAS] * (not bound.sized)
    if ((seen.hits > 0) & (seen.hits < seen.visits)).any():
        remarks.append(
            "The visits show missed detections, but this estimator takes a site without a "
            "detection for empty. mp.sample allows for them."
        )
    if method == "snapshot" and (seen.visits > 0).any(axis=0).sum() > 1:
        remarks.append(
            f"Snapshot regression used {bound.coords['year'][first]} alone. Choose another year "
            "with survey.sel(year=...), or use all with method='combined'."
        )
    if space.confounded:
        remarks.append(results.CONFOUNDED)
    return remarks
