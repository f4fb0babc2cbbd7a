"""A model of independent sites with its survey: what each verb asks for."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from metapop.arguments import one_of
from metapop.errors import InputError, listing
from metapop.memo import once_a_survey
from metapop.models.detection import chance_at
from metapop.models.formula import Cells, Design, Level, Rows, SurveyCells, build_design
from metapop.models.hmm import estimation, predictions, simulation
from metapop.models.hmm.beliefs import Beliefs
from metapop.models.hmm.coefficients import Coefficients
from metapop.models.hmm.future import Future
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.predictors import Predictors
from metapop.models.hmm.problem import build_likelihood, read_codes
from metapop.models.hmm.quantities import Quantities
from metapop.models.hmm.sampler import Chain
from metapop.models.hmm.values import theta_from
from metapop.models.labeled import assemble
from metapop.models.protocol import Arrays, BoundModel, Dynamics, Landscape, Review, Sampler

if TYPE_CHECKING:
    from metapop.models.hmm.description import IndependentModel


@once_a_survey
def _read(survey: xr.DataArray, dynamic: bool) -> tuple[np.ndarray, np.ndarray, dict[str, Cells]]:
    """The detections, the visits made, and the cells of each level."""
    codes = read_codes(survey)
    visited = codes.max(axis=0) >= 0
    # A dynamic model's states run through every year, surveyed or not.
    masks: dict[Level, Any] = (
        {"first_year": None, "transition": None} if dynamic else {"season": visited.any(axis=2)}
    )
    masks["visit"] = visited
    return codes, visited, {level: SurveyCells(survey, level, masks[level]) for level in masks}


@once_a_survey
def _first_design(survey: xr.DataArray, text: str, cells: Cells, parameter: str) -> Design:
    return build_design(text, cells, parameter=parameter)


class Bound(BoundModel):
    independent_sites = True
    model: "IndependentModel"

    def __init__(
        self,
        model: "IndependentModel",
        roots: Mapping[str, str],
        survey: xr.DataArray,
        encodings: Mapping[str, Any] | None,
    ) -> None:
        self.model, self.survey, self.structure = model, survey, model.structure
        self.labels = {str(dim): survey.coords.variables[dim].values for dim in survey.dims}
        self.codes, self.visited, cells = _read(survey, model.has_dynamics)
        designs = {}
        for root in (name for name in roots if roots[name] == name):
            text, own = getattr(model, root), cells[self.structure.levels[root]]
            designs[root] = (
                build_design(text, own, parameter=root, encoding=encodings[root])
                if encodings
                else _first_design(survey, text, own, root)
            )
        self.encodings = {root: design.encoding for root, design in designs.items()}
        self.predictors = Predictors(designs, roots)
        self.coefficients = Coefficients(self.predictors, model.shared or {})
        self.beliefs = Beliefs(model.priors or {}, self.predictors, self.coefficients)

    @cached_property
    def likelihood(self) -> Likelihood:
        return build_likelihood(self.structure, self.codes, self.predictors, self.coefficients)

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(
            self.structure,
            self.predictors,
            self.coefficients,
            self.beliefs.fixed,
            self.labels,
            self.visited,
        )

    @cached_property
    def _unknown(self) -> np.ndarray:
        """The unsurveyed (site, year) whose occupancy lacks a covariate."""
        unknown = np.zeros(self.visited.shape[:2], bool)
        for root, design in self.predictors.designs.items():
            for part in design.parts if self.structure.levels[root] == "season" else ():
                unknown |= np.isnan(part.values).any(axis=(2, 3))
        return unknown

    def priors(self) -> Mapping[str, Any]:
        return self.beliefs.by_name()

    def _never_detected(self) -> list[str]:
        names = [f"Species {name!r}" for name in self.labels.get("species", ())] or ["The species"]
        return [name for name, codes in zip(names, self.codes, strict=True) if codes.max() < 1]

    def _require_visits(self) -> None:
        if not self.visited.any():
            raise InputError("The survey has no visit at all. Check what was read or selected.")

    def sampler(self) -> Sampler:
        self._require_visits()
        return Chain(self.likelihood, self.quantities, self.beliefs)

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        warnings = [
            f"{name} was never detected, so absence cannot be told from poor detection and the "
            "priors decide. Check the detections."
            for name in self._never_detected()
        ]
        roots = [self.predictors.roots[name] for name in self.structure.detection]
        fixed = all(self.beliefs.fixed[self.coefficients.places[root]].all() for root in roots)
        if not fixed and self.visited.sum(axis=2).max() == 1:
            warnings.append(
                "No site was visited twice in a year, so detection is told from occupancy only "
                "by the model's form and the priors. Consider fixing it with priors=."
            )
        if self._unknown.any():
            sites = self.labels["site"][self._unknown.any(axis=1)]
            warnings.append(
                f"Sites {listing(sites)} lack a covariate of occupancy in years without a visit. "
                "Their states z in those years are drawn at its average; no estimate uses them."
            )
        return Review({}, tuple(warnings))

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        one_of("method", estimation.METHOD if method is None else method, [estimation.METHOD])
        self._require_visits()
        if effects := self.coefficients.effects:
            raise InputError(
                f"{effects[0].root} has the random effect (1|{effects[0].group.name}), which "
                "mp.estimate cannot fit. Use mp.sample, or make it a fixed term."
            )
        if missed := self._never_detected():
            raise InputError(
                f"{missed[0]} was never detected, so its occupancy cannot be estimated. "
                "Check the detections, and which species, sites and years were selected."
            )
        names, beliefs = self.coefficients.names, self.beliefs
        found, k = estimation.optimum(self.likelihood, names, beliefs, rng)
        variables: dict[str, Any] = estimation.variables(found, self.quantities, beliefs)
        theta = estimation.complete(beliefs, found.point[None])
        states = predictions.smoothed(self.likelihood, theta, self._unknown)
        variables |= {name: xr.Variable(d, v[0], a) for name, (d, v, a) in states.items()}
        free = np.array(names, object)[~beliefs.fixed]
        attrs = {
            "method": estimation.METHOD,
            "loglik": found.loglik,
            "k": k,
            "aic": 2 * k - 2 * found.loglik,
            "n": int(self.likelihood.problem.weights.sum()),
            "converged": int(found.converged),
            "warnings": "\n".join(found.warnings),
            "variables": " ".join(self.quantities.variables),
        }
        return self._labeled(variables, attrs, parameter=free, parameter_2=free)

    def _labeled(
        self, variables: Mapping[str, xr.Variable], attrs: Any = None, **labels: np.ndarray
    ) -> xr.Dataset:
        labels |= {"state": predictions.STATES, **self.quantities.coords}
        return assemble(variables, labels, attrs, like=self.survey)

    def _as_draws(self, thetas: np.ndarray, **more: xr.Variable) -> xr.Dataset:
        described = self.quantities.variables
        return self._labeled(
            {
                name: xr.Variable(("sample", *described[name].dims), values, described[name].attrs)
                for name, values in self.coefficients.split(thetas).items()
            }
            | more
        )

    def _arrays(self, draws: xr.Dataset) -> Arrays:
        """The coefficients, scales and effects of draws or of one draw, with the draws first."""
        draws = (
            draws
            if "sample" in draws.dims
            else draws[self.coefficients.variables].expand_dims("sample")
        )
        return {
            name: draws.variables[name].transpose("sample", ...).values
            for name in self.coefficients.variables
        }

    def draws_at(self, fit: xr.Dataset, values: np.ndarray) -> xr.Dataset:
        return self._as_draws(estimation.complete(self.beliefs, values))

    def draws_from_estimate(
        self, fit: xr.Dataset, count: int, rng: np.random.Generator
    ) -> xr.Dataset:
        values = estimation.normal_draws(fit, self.likelihood, self.beliefs, count, rng)
        thetas = estimation.complete(self.beliefs, values)
        z = self.likelihood.draw_states(thetas, rng)
        return self._as_draws(thetas, z=xr.Variable(("sample", *self.survey.dims[:-1]), z))

    def as_draw(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> xr.Dataset:
        theta = theta_from(parameters, self.quantities, self.beliefs, rng)
        return self._as_draws(theta[None]).isel(sample=0)

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        rates = self.predictors.rates(self._arrays(draw))
        z, detected = simulation.simulate(self.structure, rates, self.codes.shape, rng)
        return z.reshape(self.survey.shape[:-1]), detected.reshape(self.survey.shape)

    def conditionals(self, draw: xr.Dataset, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = self.predictors.rates(self._arrays(draw))
        by_species = z.reshape(self.codes.shape[:-1]).astype(np.int8)
        states, detections = simulation.conditionals(self.structure, rates, by_species, self.codes)
        return states.reshape(z.shape), detections.reshape(self.survey.shape)

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        arrays = self._arrays(draws)
        if newdata is not None:
            return predictions.at_rows(self.quantities, self.encodings, arrays, newdata)
        variables = predictions.at_sites(self.quantities, arrays, self.survey.sizes["site"])
        states = predictions.smoothed(
            self.likelihood, self.coefficients.join(arrays), self._unknown
        )
        variables |= {name: xr.Variable(("sample", *d), v, a) for name, (d, v, a) in states.items()}
        return self._labeled(variables)

    def log_likelihood(self, draws: xr.Dataset) -> xr.DataArray:
        """(sample, unit), over the sites, or in a single-season model the site-years, surveyed."""
        units = np.flatnonzero(self.likelihood.surveyed)
        thetas = self.coefficients.join(self._arrays(draws))
        values = self.likelihood.by_unit(thetas, slice(-1, None))[:, units, 0]
        coords = {}
        if not self.structure.transition:
            units, years = np.divmod(units, self.survey.sizes["year"])
            coords["year"] = "unit", self.labels["year"][years]
        coords["site"] = "unit", self.labels["site"][units]
        return xr.DataArray(values, coords, ("sample", "unit"), name="detected")

    def terms(self) -> Mapping[str, Sequence[Any]]:
        designs = self.predictors.designs
        return {f"{root}_coef": design.terms for root, design in designs.items() if design.terms}

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        roots = [self.predictors.roots[name] for name in self.structure.detection]
        own = {
            root: chance_at(
                root, getattr(self.model, root), self.encodings[root], draws, visits, rng
            )
            for root in dict.fromkeys(roots)
        }
        if self.structure.species == 1:
            return own[roots[0]][:, None, None]
        first, second, together, if_missed, if_found = (own[root] for root in roots)
        beside = together * if_found + (1 - together) * if_missed
        return np.moveaxis(np.array([[first, together], [second, beside]]), 2, 0)

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.likelihood.draw_states(self.coefficients.join(draws), rng)

    def dynamics(self, landscape: Landscape) -> Dynamics:
        if not self.structure.transition:
            return super().dynamics(landscape)
        if landscape.barriers is not None:
            raise self._lacks("dispersal between sites for barriers to act on; use mp.IFM")
        surveyed: Any = self.visited.any(axis=(0, 2))
        borrowed = surveyed[:-1] & surveyed[1:]
        borrowed |= not borrowed.any()
        cells = SurveyCells(landscape.survey, "transition", borrowed[None], hold_trend=True)
        roots = self.predictors.roots
        designs = {
            root: build_design(
                getattr(self.model, root),
                cells,
                parameter=root,
                encoding=self.encodings[root],
                new_levels=True,
            )
            for root in dict.fromkeys(roots[name] for name in self.structure.transition)
        }
        rates, sites = tuple(self.structure.transition), landscape.survey.sizes["site"]
        return Future(Predictors(designs, roots), rates, np.flatnonzero(borrowed), sites)
