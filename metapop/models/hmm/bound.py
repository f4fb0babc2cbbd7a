"""A model of independent sites with its survey: what each verb asks for."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.arguments import one_of
from metapop.common.memo import once_a_survey
from metapop.errors import InputError, listing
from metapop.io.stores.names import name_list
from metapop.models.base.bound import FormulaBound, Prediction
from metapop.models.base.description import FormulaModel, Shared
from metapop.models.base.fitting.optimize import Hints
from metapop.models.base.gaps.ground import lay_out, visits_by_root
from metapop.models.base.parameters.future import Future
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm import estimation
from metapop.models.hmm.absence import Absence
from metapop.models.hmm.dynamics import IndependentDynamics
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.problem import build_likelihood
from metapop.models.hmm.quantities import Quantities
from metapop.models.hmm.sampler import Chain, Starts, as_stored
from metapop.models.hmm.structure import Process
from metapop.models.interface.protocol import (
    Arrays,
    Dynamics,
    Encodings,
    Landscape,
    Review,
    Sampler,
)
from metapop.models.parts.delta import Delta
from metapop.models.parts.formula import Cells, Design, Level, Rows, SurveyCells, build_design
from metapop.models.parts.observation.structure import read_detections
from metapop.models.parts.rates import Rates
from metapop.models.parts.scalars import Setting
from metapop.models.parts.tables.parts import Tables


@once_a_survey
def _read(
    survey: xr.DataArray, dynamic: bool
) -> tuple[np.ndarray, np.ndarray, dict[Level, SurveyCells]]:
    """Return the coded detections, which visits were made, and the cells of each level."""
    codes = read_detections(survey)
    visited = codes.max(axis=0) >= 0
    # A dynamic model's states run through every year, surveyed or not.
    masks: dict[Level, np.ndarray | None] = (
        {"first_year": None, "transition": None} if dynamic else {"season": visited.any(axis=2)}
    )
    masks["visit"] = visited
    return codes, visited, {level: SurveyCells(survey, level, masks[level]) for level in masks}


@once_a_survey
def _first_design(survey: xr.DataArray, text: str, cells: Cells, parameter: str) -> Design:
    return build_design(text, cells, parameter=parameter)


def _learn(survey: xr.DataArray, text: str, cells: Cells, parameter: str, **_: object) -> Design:
    return _first_design(survey, text, cells, parameter)


class Bound(FormulaBound):
    independent_sites, chain_class = True, Chain

    def __init__(
        self,
        model: FormulaModel,
        process: Process,
        survey: xr.DataArray,
        encodings: Encodings | None,
    ) -> None:
        self.model = self.description = model
        self.process, first = process, _read(survey, model.has_dynamics)

        def read(kept: xr.DataArray) -> tuple[np.ndarray, np.ndarray, dict[Level, SurveyCells]]:
            return first if kept is survey else _read(kept, model.has_dynamics)

        self.stand_on(lay_out(model, survey, lambda kept, _: read(kept)[2], encodings))
        self.codes, self.visited, _ = read(self.survey)
        survey, availability = self.survey, self.availability
        self.labels = {str(dim): survey.coords.variables[dim].values for dim in survey.dims}
        self.predictors = Predictors.of(model, self.cells, encodings, partial(_learn, survey))
        self.encodings = {**self.predictors.encodings, **self.ground.encodings}
        self.ratios = tuple(name for name, item in process.derived.items() if item.is_ratio)
        self.absence = Absence(process, availability) if availability else None
        self.quantities = self._quantities()
        self.parameters, self.coords = self.quantities.parameters, self.quantities.coords
        self.variables = self.quantities.variables | self.quantities.counted
        self.has_simple_histories &= not self.parameters.effects
        self._tell_states()

    def _tell_states(self) -> None:
        """Set `as_z`, what z holds in each state: its number, or each species' presence."""
        process, self.as_z = self.process, np.arange(self.process.count, dtype=np.int8)
        if "species" in self.survey.dims and len(process.initial) > 1:
            self.as_z, self.seen_in = process.components, ((0, 1, 3), (0, 2, 3))
            self.presences = {"other": "absent"}, {"other": "present"}
        elif len(process.states) > 2:
            self.states, self.seen_in = (*process.states,), [self.as_z.tolist()]
            self.presences = tuple({"state": name} for name in self.states[1:])

    def _quantities(self) -> Quantities:
        return self._quantities_with(self.description.priors or {})

    def _quantities_with(self, priors: Mapping[str, Setting]) -> Quantities:
        parameters = Parameters(
            self.predictors,
            Shared(self.description.shared),
            priors,
            gaps=self.ground.gaps,
            needs_one=self.absence is not None,
        )
        years, masks = self.labels["year"], visits_by_root(self.predictors.roots, self.effort)
        return Quantities(self.process, parameters, years, self.visited, masks, self.absence)

    @cached_property
    def likelihood(self) -> Likelihood:
        parameters, codes = self.parameters, self.coded(self.codes)
        formulas = parameters.formulas(self.absence.terms(parameters) if self.absence else None)
        codes = codes.reshape(len(codes) // parameters.species, -1, *codes.shape[2:])
        sites, years = codes.shape[1:3]
        times = years if self.process.is_dynamic else 1
        tables = Tables(formulas, sites, years, times, self.process.count)
        tables.visited = np.einsum("lijk->ij", codes >= 0)
        self.process.lay_out(tables)
        self.observation.lay_out(tables, self.survey, codes)
        return build_likelihood(tables, parameters, self.process.filters_itself)

    @property
    def surveyed_years(self) -> np.ndarray:
        return np.asarray(self.visited.any(axis=(0, 2)))

    @cached_property
    def _unknown(self) -> np.ndarray:
        """Flag the unsurveyed (site, year) that lack a covariate of occupancy."""
        unknown = np.zeros(self.visited.shape[:2], bool)
        for root in (
            r for r in self.predictors.designs if self.predictors.rates[r].level == "season"
        ):
            for term in self.parameters.terms(root):
                unknown |= np.isnan(term.values[..., 0])
        return unknown & self.availability.possible if self.availability else unknown

    def _never_detected(self) -> list[str]:
        names = [f"Species {name!r}" for name in self.labels.get("species", ())] or ["The species"]
        return [name for name, codes in zip(names, self.codes, strict=False) if codes.max() < 1]

    def _require_visits(self) -> None:
        if not self.visited.any():
            raise InputError("The survey has no visit at all. Check what was read or selected.")

    def variables_at(self, thetas: np.ndarray) -> Arrays:
        return self.quantities.at(thetas)

    def sampler(self) -> Sampler:
        self._require_visits()
        starts = Starts(self.origin, self._hints())
        return self.chain_class(
            self.likelihood, self.quantities, self.packed_priors, starts, self.as_z
        )

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        warnings = [
            f"{name} was never detected, so absence cannot be told from poor detection and the "
            "priors decide. Check the detections."
            for name in self._never_detected()
        ]
        indices = [
            self.parameters.coefficients[self.predictors.roots[n]] for n in self.observation.rates
        ]
        if (
            not all(self.parameters.fixed[of_rate].all() for of_rate in indices)
            and self.visited.sum(axis=2).max() == 1
        ):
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
        warnings += self._unseen_states()
        return Review({}, (*warnings, *self.doubts_of_posterior(posterior)))

    def _unseen_states(self) -> list[str]:
        if len(self.states) < 3 or self.results()[-1][self.visited].any():
            return []
        return [
            f"No visit showed the state {self.states[-1]!r}, so the data cannot tell it from "
            f"{self.states[-2]!r}. Check how the states were coded."
        ]

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        one_of("method", estimation.METHOD if method is None else method, [estimation.METHOD])
        self._require_visits()
        self.description.refuse_effects()
        self.refuse_imputed()
        if missed := self._never_detected():
            raise InputError(
                f"{missed[0]} was never detected, so its occupancy cannot be estimated. "
                "Check the detections, and which species, sites and years were selected."
            )
        parameters = self.parameters
        optimum, estimate, k = estimation.optimum(
            self.likelihood, parameters, self.origin, rng, self._hints()
        )
        states = self._smoothed(estimate.thetas(optimum.point[None]))
        variables = estimation.variables(estimate, self.quantities)
        variables |= {
            name: xr.Variable(v.dims[1:], v.data[0], v.attrs) for name, v in states.items()
        }
        free = np.array([entry.name for entry in parameters.entries], object)[~parameters.fixed]
        doubts = self.doubts_of_detection(
            lambda name: np.array([variables[name + end].values for end in ("_lower", "_upper")])
        )
        attrs = {
            "method": estimation.METHOD,
            "loglik": optimum.loglik,
            "k": k,
            "aic": 2 * k - 2 * optimum.loglik,
            "n": int(self.likelihood.weights.sum()),
            "converged": int(optimum.converged),
            "warnings": "\n".join([*optimum.warnings, *self._unseen_states(), *doubts]),
            "variables": name_list(self.quantities.variables),
        }
        return self.labeled(variables, attrs, parameter=free, parameter_2=free, state=self._states)

    def _hints(self) -> Hints:
        designs, rivalry = self.predictors.designs, np.zeros(self.parameters.size)
        for name, move in self.observation.rivalry.items():
            if (root := self.predictors.roots.get(name, "")) in designs:
                rivalry[self.parameters.coefficients[root][designs[root].intercepts]] += move
        has_slopes = not all(design.is_partition for design in designs.values())
        free, order = ~self.parameters.fixed, np.zeros(len(self.parameters.fixed))
        np.add.at(order, self.order[:, 0].astype(int), self.order[:, 1])
        side = order[free], float(order[~free] @ self.origin[: len(free)][~free])
        return Hints(
            rivalry[: len(free)][free].clip(-1.5, 1.5),
            has_slopes,
            rugged=bool(self.observation.usual),
            side=side if len(self.order) else None,
        )

    @property
    def _states(self) -> np.ndarray:
        return np.array(list(self.process.states), object)

    def _smoothed(self, thetas: np.ndarray) -> dict[str, xr.Variable]:
        """Return each state's probability given all of a site's visits, for rows of theta."""
        smoothed = self.likelihood.by_unit(thetas, slice(-1))
        smoothed = smoothed.reshape(len(thetas), *self.likelihood.shape, -1)
        smoothed = np.moveaxis(np.minimum(smoothed, 1, out=smoothed), -1, 1)
        smoothed[..., self._unknown] = np.nan
        if self.availability:
            smoothed[..., ~self.availability.possible] = 0
            smoothed[:, 0][..., ~self.availability.possible] = 1
        attrs = {
            "long_name": "probability of presence, given the detections",
            "units": "probability",
        }
        dims = ("sample", *self.survey.dims[:-1])
        if smoothed.shape[1] == 2:
            return {"z": xr.Variable(dims, smoothed[:, 1], attrs)}
        present = np.einsum("k...,dkst->d...st", (self.as_z > 0).astype(float), smoothed).clip(
            max=1
        )
        each = attrs | {"long_name": "probability of each state, given the detections"}
        return {
            "z": xr.Variable(dims, present, attrs),
            "state_probability": xr.Variable(("sample", "state", "site", "year"), smoothed, each),
        }

    def draws_at(self, fit: xr.Dataset, values: np.ndarray) -> xr.Dataset:
        return self.as_draws(self._estimate_in(fit).thetas(values))

    def delta(self, fit: xr.Dataset) -> tuple[Delta, xr.Dataset]:
        delta, thetas = self._estimate_in(fit).delta()
        return delta, self.as_draws(thetas)

    def _estimate_in(self, fit: xr.Dataset) -> estimation.Estimate:
        levels = {name: fit[name].values for name in self.parameters.effects}
        point, covariance = fit["estimate"].values, fit["covariance"].values
        return estimation.Estimate(self.likelihood, self.parameters, point, covariance, levels)

    def draws_from_estimate(
        self, fit: xr.Dataset, count: int, rng: np.random.Generator
    ) -> xr.Dataset:
        thetas = self._estimate_in(fit).draws(count, rng)
        z = as_stored(self.likelihood.draw_states(thetas, rng), self.as_z)
        return self.as_draws(thetas, z=xr.Variable(("sample", *self.survey.dims[:-1]), z))

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return as_stored(self.likelihood.draw_states(self.parameters.join(draws), rng), self.as_z)

    def _rates(self, draws: Arrays) -> Rates:
        return self.quantities.on_patches(self.predictors.probabilities(draws), draws)

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self._simulate(self._rates(self.as_arrays(draw)), rng)

    def _simulate(self, rates: Rates, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        states = self.process.simulate(rates, self.visited.shape[:2], rng)
        return as_stored(states[None], self.as_z)[0], self.simulated_results(rates, states, rng)

    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._conditionals(self._rates(self.as_arrays(draw)), z, results)

    def _conditionals(
        self, rates: Rates, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        z = z.astype(self.as_z.dtype)
        states = z if z.ndim == 2 else self.process.numbered(z)
        return (
            self.process.conditionals(rates, states),
            self.result_probabilities(rates, states, results),
        )

    def predictions(
        self, draws: Arrays, predictors: Arrays, rows: Rows | None
    ) -> Mapping[str, Prediction]:
        predicted, process = self.rate_predictions(predictors), self.process
        rates = {name: item.values for name, item in predicted.items()}
        yearly: Mapping = {}
        if rows is None:
            acting = self.quantities.on_patches(rates, draws)
            yearly = process.yearly(acting, self.quantities.years)
            states = [name for name, rate in process.rates.items() if rate.level != "transition"]
            predicted |= {name: replace(predicted[name], values=acting[name]) for name in states}
        for name, values in {**process.pointwise(rates), **yearly}.items():
            item = process.derived[name]
            values = values[0] / values[1] if isinstance(values, tuple) else values
            predicted[name] = Prediction(values, item.long_name, item.level, item.needs, item.units)
        return predicted

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        predicted = super().predict(draws, newdata)
        if newdata is not None:
            return predicted
        states = self._smoothed(self.parameters.join(self.as_arrays(draws)))
        return self.labeled(
            {str(name): predicted.variables[name] for name in predicted} | states,
            state=self._states,
        )

    def log_likelihood(self, draws: xr.Dataset) -> xr.DataArray:
        """Return (sample, unit), where a unit is a surveyed site, or in one season a site-year."""
        thetas, species = self.parameters.join(self.as_arrays(draws)), self.parameters.species
        units = np.flatnonzero(self.likelihood.surveyed.reshape(species, -1).any(axis=0))
        values = self.likelihood.by_unit(thetas, slice(-1, None)).reshape(len(thetas), species, -1)
        values = values[..., units].sum(axis=1)
        coords = {}
        if not self.process.is_dynamic:
            units, years = np.divmod(units, self.survey.sizes["year"])
            coords["year"] = "unit", self.labels["year"][years]
        coords["site"] = "unit", self.labels["site"][units]
        return xr.DataArray(values, coords, ("sample", "unit"), name="detected")

    def presence(self, z: np.ndarray) -> np.ndarray:
        return z * (1 + z[:, ::-1]) if self.as_z.ndim == len(self.presences) == 2 else z

    def dynamics(self, landscape: Landscape) -> Dynamics:
        if not self.process.is_dynamic:
            return super().dynamics(landscape)
        if landscape.barriers is not None or landscape.distances is not None:
            raise self._lacks(
                "dispersal between sites for barriers or distances to act on; use mp.IFM"
            )
        rates = [name for name, rate in self.process.rates.items() if rate.level == "transition"]
        roots = [self.predictors.roots[name] for name in rates]
        # A rate's year effect draws on the stream with that rate's number.
        purposes = {name: len(rates) + k for k, name in enumerate(self.quantities.effects)}
        purposes |= {f"{root}_effect_year": roots.index(root) for root in roots}
        future = self.future(landscape, rates, purposes)
        return self._dynamics(future, landscape.survey.sizes["site"])

    def _dynamics(self, future: Future, sites: int) -> Dynamics:
        return IndependentDynamics(self.process, future, sites)
