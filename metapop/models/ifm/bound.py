"""The model on a survey: what it offers the verbs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.kernels.ifm.arrays import ALPHA, BACKGROUND, SHAPE
from metapop.models.base.bound import Prediction
from metapop.models.base.parameters.labels import along
from metapop.models.ifm.dynamics import Spom, before_the_survey, years_to_come
from metapop.models.ifm.estimation import methods
from metapop.models.ifm.estimation.space import CONFOUNDED, Space
from metapop.models.ifm.geography import Geography, dispersal
from metapop.models.ifm.review import review
from metapop.models.ifm.sampling.large import sampler_for
from metapop.models.ifm.sampling.sampler import IFMSampler
from metapop.models.ifm.settings import EMIGRATION, SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.ifm.sources import FormulaEmigration, with_last_year
from metapop.models.interface.protocol import Arrays, Landscape, Review
from metapop.models.parts.formula import Rows, SurveyCells


class BoundIFM(Setup):
    def sampler(self) -> IFMSampler:
        if self.min_area:
            raise InputError("Only mp.estimate takes min_area in priors. Fix mu and chi instead.")
        parameters = self.parameters
        if self.description.variant == "naive" and self.availability and self.availability.gaps:
            raise InputError(
                "variant='naive' cannot impute availability, as it has no unseen states. Use "
                "variant='missing', or gaps='drop'."
            )
        rates = self.predictors.rates
        sides = [j for r, j in parameters.coefficients.items() if rates[r].level == "transition"]
        of_turnover = np.concatenate([np.arange(self.geography.width), *sides])
        all_fixed = parameters.fixed[of_turnover].all()
        self.check_detections(needs_turnover=not (all_fixed or self.pre_transitions))
        return sampler_for(self)

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        return review(self, posterior, latent)

    def for_estimate(self, method: str | None) -> "BoundIFM":
        bound = BoundIFM(methods.model_for(self.description, method, self.sized), self.survey)
        bound.dropped = f"{self.dropped} {bound.dropped}".strip()
        return bound

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        self.refuse_imputed()
        return methods.estimate(self, method, rng)

    def draws_at(self, fit: xr.Dataset, values: np.ndarray) -> xr.Dataset:
        if (space := Space(self, fit.attrs["method"])).confounded:
            raise InputError(CONFOUNDED)
        draws = self.parameters.split(space.thetas(values))
        return xr.Dataset({n: (("sample", *self.variables[n].dims), v) for n, v in draws.items()})

    def draws_from_estimate(
        self, fit: xr.Dataset, count: int, rng: np.random.Generator
    ) -> xr.Dataset:
        space, probability = Space(self, fit.attrs["method"]), fit["z"].reset_coords(drop=True)
        points = space.draw(fit["estimate"].values, fit["covariance"].values, count, rng)
        z = [rng.random(probability.shape) < probability.values for _ in range(count)]
        states = ("sample", *probability.dims), np.array(z, np.int8)
        return self.draws_at(fit, points).assign(z=states).assign_coords(probability.coords)

    def as_draw(self, parameters: Mapping[str, object], rng: np.random.Generator) -> xr.Dataset:
        if "psi1" in self.variables or "psi1" not in parameters:
            return super().as_draw(parameters, rng)
        # A start for a model that conditions on the first year.
        (start,) = along("psi1", parameters["psi1"], ["psi1"])
        if not 0 <= start <= 1:
            raise InputError(f"parameters['psi1'] is {start:g}, but must lie between 0 and 1.")
        if not isinstance(parameters, xr.Dataset):
            parameters = {name: value for name, value in parameters.items() if name != "psi1"}
        return super().as_draw(parameters, rng).assign(psi1=start)

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        (sites, years), draws = self.observations.visits.shape, self.as_arrays(draw)
        z, rates = np.ones((1, years, sites), np.int8), self.predictors.probabilities(draws)
        if self.pre_transitions:
            pre_years = np.ones((1, self.pre_transitions + 1, sites), np.int8)
            at_first = self.observations.patches[None, :, :1]
            z[:, 0] = before_the_survey(self).run(draws, pre_years, rng, at_first)[:, -1]
        elif "psi1" in rates or "psi1" in draw:
            psi1 = rates["psi1"] if "psi1" in rates else draw["psi1"]
            z[0, 0] = rng.random(sites) < np.ravel(psi1)
        else:
            z[0, 0] = self._first_states(draw, rng)
        states = Spom(self, self.geography, None).run(draws, z, rng, self.available(draws))[0].T
        return states, self.simulated_results(rates, states, rng)

    def _first_states(self, draw: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """Return first states for a model that takes them as given: as drawn, or as observed."""
        if "z" in draw and self.description.variant != "naive":
            return draw["z"].isel(year=0).values
        detected, surveyed = self.observations.detected[:, 0], self.observations.visits[:, 0] > 0
        if not detected.any():
            raise InputError(
                "This model starts from the survey's first year, which has no detection. "
                "Give parameters['psi1'] to start from random states."
            )
        return np.where(surveyed, detected, rng.random(len(detected)) < detected[surveyed].mean())

    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        (occupancy,), (probabilities,) = self._given_states(draw, z, [z], results)
        return occupancy[None], probabilities

    def either_state(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._given_states(draw, z, [np.zeros_like(z), np.ones_like(z)], results)

    def _given_states(
        self, draw: xr.Dataset, z: np.ndarray, cases: list[np.ndarray], results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `conditionals` for each case of a site's states, with its neighbors' as in `z`."""
        draws, states = self.as_arrays(draw), np.array(cases, np.int8)
        occupancy, rates = np.full(states.shape, np.nan), self.predictors.probabilities(draws)
        if "psi1" in rates:
            occupancy[..., 0] = rates["psi1"].ravel()
        if z.shape[1] > 1:
            thetas = self.parameters.join(draws)
            s = self.connectivity(thetas, z[None, :, :-1] * self.observations.sending)
            areas, etas = self.areas(draws), self.etas(draws)
            colonized, lost = self.turnover(thetas, s, areas, etas, fitting=True)
            after = np.where(states[..., :-1] > 0, 1 - lost, colonized)
            occupancy[..., 1:] = np.where(self.observations.counted, after, np.nan)
        if (available := self.available(draws)) is not None:
            occupancy[:, ~available[0]] = 0
        if not self.observation.rates:
            return occupancy, np.full((len(cases), *results.shape), np.nan)
        probabilities = [self.result_probabilities(rates, case, results) for case in states]
        return occupancy, np.array(probabilities)

    def predictions(
        self, draws: Arrays, predictors: Arrays, rows: Rows | None
    ) -> Mapping[str, Prediction]:
        """Predict what does not depend on the states. New rows can give a connectivity, too."""
        model, predicted = self.description, dict[str, Prediction]()
        thetas = self.parameters.join({name: draws[name] for name in self.scalars})
        etas = [predictors[self.predictors.roots[side]][..., 0] for side in SIDES]
        area = self.areas(draws) if rows is None else _numbers(rows, "area_ha")
        intrinsic = ["extinction", *["area_ha"] * ("chi" in self.scalars)]

        def add(name: str, values: np.ndarray, meaning: str, needs: list[str]) -> None:
            predicted[name] = Prediction(values[..., None], meaning, "transition", needs)

        if rows is not None:
            decay = thetas.T[[ALPHA, SHAPE], :, None, None]
            kernel = dispersal(model.kernel, _numbers(rows, "distance"), *decay)
            add("kernel", kernel, "relative dispersal (1 at no distance)", ["distance"])
            arrival = ["connectivity", "colonization", *["area_ha"] * model.target_area]
            rescue = (arrival if "mu" in self.scalars else ["connectivity"]) * model.rescue
            rates = self.turnover(thetas, _numbers(rows, "connectivity"), area, etas)
            needed = arrival, intrinsic + rescue
            for side, values, needs in zip(SIDES, rates, needed, strict=True):
                add(side, values, self.predictors.rates[side].meaning, needs)
        if "mu" in self.scalars:
            thetas[:, BACKGROUND] = 0
            alone = self.turnover(thetas, np.zeros(1), area, [np.zeros(1), etas[1]])[1]
            meaning = "extinction probability without immigration"
            add("intrinsic_extinction", alone, meaning, intrinsic)
        if EMIGRATION in predictors:
            meaning = self.predictors.rates[EMIGRATION].meaning
            factor = np.exp(predictors[EMIGRATION])
            predicted[EMIGRATION] = Prediction(factor, meaning, "transition", [EMIGRATION], "ratio")
        return predicted | self.rate_predictions(predictors)

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not self.observations.unknown.any():
            return z
        chain, thetas = IFMSampler(self), self.parameters.join(draws)
        return np.array([chain.redraw(*pair, rng) for pair in zip(thetas, z, strict=True)])

    def dynamics(self, landscape: Landscape) -> Spom:
        cells = self.on_patches(SurveyCells(landscape.survey, "first_year"), landscape)
        area = self.areas_on(landscape.survey, cells)[:, 0]
        geography = Geography(self.description, landscape, area)
        return Spom(self, geography, years_to_come(self, landscape), landscape.closed)

    def emigration(self, landscape: Landscape, years: slice) -> FormulaEmigration | None:
        if EMIGRATION not in self.predictors.designs:
            return None
        survey = landscape.survey
        transitions = self.on_patches(SurveyCells(survey, "transition"), landscape)
        for name in self.predictors.designs[EMIGRATION].formula.fixed_covariates:
            survey = with_last_year(survey, name, transitions)
        needed = np.zeros((survey.sizes["site"], survey.sizes["year"]), bool)
        needed[:, years] = True
        needed[: len(self.area), :-1] &= self.observations.sending
        cells = self.on_patches(SurveyCells(survey, "season", needed), landscape)
        return FormulaEmigration(self.predictors.on(cells, [EMIGRATION]), years)


def _numbers(rows: Rows, name: str) -> np.ndarray:
    """Return a column (row, 1), or ones where it is absent and so unused."""
    if not rows.has(name):
        return np.ones((1, 1))
    column = pd.Series(rows.column(name, "").ravel())
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    fine = values > 0 if name == "area_ha" else values >= 0
    fine |= ~rows.complete([name])
    least = "above 0" if name == "area_ha" else "0 or more"
    rows.refuse(~fine.reshape(rows.shape), lambda at: f"{name} must be a number, {least}, in {at}.")
    return values[:, None]
