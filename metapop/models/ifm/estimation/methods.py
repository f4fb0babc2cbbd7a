"""Each method: the model that it fits, its likelihood, where its search starts, and its result."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from metapop.common.arguments import one_of
from metapop.errors import InputError
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, BETA, CHI, DELTA, EXPONENT, MU
from metapop.models.base.fitting.optimize import Optimum
from metapop.models.ifm.estimation.likelihoods import Likelihoods
from metapop.models.ifm.estimation.search import maximize_noisy, maximize_smooth
from metapop.models.ifm.estimation.space import CONFOUNDED, PRODUCT, Space
from metapop.models.ifm.review import remote_colonization
from metapop.models.ifm.settings import PLAIN, SIDES, Settings
from metapop.models.ifm.setup import NO_AREAS, Setup, derived
from metapop.models.interface.protocol import Variable
from metapop.models.parts.delta import Delta, interval, with_errors

METHODS = ("turnover", "logistic", "snapshot", "combined", "monte_carlo")
PSEUDO = ("snapshot", "combined")
NOISE_CHECKS = 10
SYMMETRIC = ("beta", "chi", "zeta", "colonization_slope", "extinction_slope")  # in their intervals


def _named(method: str | None) -> str:
    name = "turnover" if method is None else str(method).lower().replace("-", "_")
    one_of("method", name, METHODS)
    return name


def model_for(model: Settings, method: str | None, sized: bool) -> Settings:
    """Return the model that the method really fits, which is the one that its result records."""
    method = _named(method)
    model.refuse_effects()
    with_priors = {key.partition("[")[0] for key in model.priors or ()}
    for name, plain in {"fp": None, "sample": None, "waited": None, **PLAIN}.items():
        linked = name in model.rates and model.rates[name].link != "identity"
        if linked or getattr(model, name) != plain or name in with_priors:
            raise InputError(
                f"No point estimator of the IFM has {name}. Drop it, or use mp.sample."
            )
    if model.transitions == "logistic" and method in PSEUDO:
        raise InputError(f"method={method!r} needs the incidence function's own transitions.")
    if method == "monte_carlo":
        first_year = "conditional" if model.first_year == "conditional" else "stationary"
        return replace(model, variant="missing", first_year=first_year)
    changes: dict[str, Any] = {"variant": "naive", "pre_years": type(model).pre_years}
    if method == "logistic" and model.transitions != "logistic":
        colonization, extinction = (model.formula(model.roots[side]) for side in SIDES)
        changes |= {
            "transitions": "logistic",
            "exponent": type(model).exponent,
            "target_area": False,
            "colonization": colonization + " + log(area_ha)" * model.target_area,
            "extinction": extinction + " + log(area_ha)" * sized,
        }
    return replace(model, first_year="conditional", **changes)


def estimate(bound: Setup, method: str | None, rng: np.random.Generator) -> xr.Dataset:
    method = _named(method)
    bound.check_detections(
        needs_turnover=method != "snapshot" and not bound.pre_transitions,
        needs_sources=method != "snapshot",
    )
    likelihoods, space = Likelihoods(bound), Space(bound, method)
    smooth = likelihoods.combined if method == "combined" else likelihoods.turnover
    if method == "snapshot" or (method != "combined" and not likelihoods.counted.any()):
        smooth = likelihoods.snapshot
    if method in PSEUDO and likelihoods.z[:, likelihoods.first].sum() < 2:
        raise InputError(
            f"Snapshot regression needs two or more occupied sites in "
            f"{bound.coords['year'][likelihoods.first]}. Choose other years with survey.sel."
        )
    with np.errstate(all="ignore"):
        optimum = maximize_smooth(lambda x: smooth(space.thetas(x)), space, _starts(bound, space))
    z, attrs = bound.observations.last_seen.astype(float), dict[str, Any]()
    if method == "monte_carlo":

        def noisy(points: np.ndarray) -> np.ndarray:
            return np.array([likelihoods.monte_carlo(t, rng)[0] for t in space.thetas(points)])

        optimum = maximize_noisy(noisy, space, optimum, rng)
        (theta,) = space.thetas(optimum.point[None])
        runs = [likelihoods.monte_carlo(theta, rng) for _ in range(NOISE_CHECKS)]
        z = np.mean([states for _, states in runs], axis=0)
        attrs["loglik_sd"] = float(np.std([loglik for loglik, _ in runs], ddof=1))
    warnings = [*_remarks(bound, method, space, likelihoods.first), *optimum.warnings]
    if method != "snapshot":
        warnings += remote_colonization(bound, space.thetas(optimum.point[None])[0])
    if attrs.get("loglik_sd", 0) > 1:
        warnings.append(
            f"One Monte Carlo log-likelihood varies by {attrs['loglik_sd']:.1f} and is biased low, "
            "so do not trust small differences in AIC. mp.sample has no such noise."
        )
    attrs |= {
        "method": method,
        "k": len(space.axes),
        "n": bound.survey.sizes["site"],
        "converged": int(optimum.converged),
        "warnings": "\n".join(warnings),
    }
    if method in PSEUDO:
        attrs |= {"likelihood": "pseudo-likelihood", "pseudo_loglik": optimum.loglik}
    else:
        terms = "all states" if bound.pre_transitions else f"turnover ({bound.description.variant})"
        attrs |= {"likelihood": "likelihood", "likelihood_of": terms, "loglik": optimum.loglik}
        attrs["aic"] = 2 * (len(space.axes) - optimum.loglik)
    return _dataset(bound, space, optimum, z).assign_attrs(attrs)


def _starts(bound: Setup, space: Space) -> list[np.ndarray]:
    """Return starts from short to long dispersal, each with a delta that suits it."""
    geography, starts = bound.geography, []
    usual = bound.origin.copy()
    usual[[arrays.SHAPE, BETA, CHI, arrays.ZETA, arrays.BACKGROUND]] = 2, 0.5, 0.3, 0.2, 0.01
    usual[EXPONENT] = 1 if bound.description.transitions == "logistic" else 2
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
        remarks.append(CONFOUNDED)
    return remarks


def _dataset(bound: Setup, space: Space, optimum: Optimum, z: np.ndarray) -> xr.Dataset:
    """Return the coefficients, their covariance, and every quantity with its delta-method error."""
    delta, se = Delta(optimum.point, optimum.covariance), np.sqrt(np.diag(optimum.covariance))
    on_boundary = {axis.name for axis, error in zip(space.axes, se, strict=True) if error == 0}
    se = np.where(se > 0, se, np.nan)
    variables = {
        "estimate": xr.Variable("parameter", optimum.point, {"long_name": "coefficient"}),
        "se": xr.Variable("parameter", se, {"long_name": "standard error"}),
        "covariance": xr.Variable(("parameter", "parameter_2"), optimum.covariance),
        "z": xr.Variable(("site", "year"), z, {"long_name": "probability of presence"}),
    }
    draws = bound.parameters.split(space.thetas(delta.points))
    if space.confounded:
        draws[PRODUCT] = draws.pop("mu")
        del draws["delta"]
    described = bound.variables | {PRODUCT: Variable("mu times delta to the exponent")}
    for name, values in (draws | derived(draws)).items():
        variable = described[name]
        with np.errstate(all="ignore"):
            error = delta.spread(values, variable.units) * (np.nan if name in on_boundary else 1)
            symmetric = name in SYMMETRIC or name.endswith("_coef")
            limits = interval(values[0], error, "logit" if symmetric else variable.units)
        variables |= with_errors(name, variable.dims, variable.attrs, [values[0], error, *limits])
    labels = [f"log_{axis.name}" if axis.logged else axis.name for axis in space.axes]
    return bound.labeled(variables).assign_coords(parameter=labels, parameter_2=labels)
