"""The model on a survey: what it offers the verbs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from metapop.errors import InputError, listing
from metapop.models.detection import chance_at
from metapop.models.formula import Design, Level, Rows, SurveyCells, build_design, parse
from metapop.models.ifm import estimation, predictions, quantities
from metapop.models.ifm.description import IFM, YEARLY_DETECTION
from metapop.models.ifm.dynamics import Spom
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.observations import Observations, refuse_impossible_arrivals
from metapop.models.ifm.parameters import SIDES, Beliefs
from metapop.models.ifm.rates import chances, linear
from metapop.models.ifm.redraw import redraw_states
from metapop.models.ifm.review import review
from metapop.models.ifm.sampler import IFMSampler
from metapop.models.ifm.values import as_draw
from metapop.models.protocol import Arrays, BoundModel, Landscape, Review
from metapop.survey import areas_ha, check_survey


class BoundIFM(BoundModel):
    model: IFM
    has_dispersal = True

    def __init__(
        self, model: IFM, survey: xr.DataArray, encodings: Mapping[str, Any] | None = None
    ) -> None:
        self.model, self.survey, self.encodings = model, check_survey(survey), encodings or {}
        if "species" in self.survey.dims:
            names = self.survey["species"].values
            raise InputError(
                f"The survey has several species ({listing(names)}), and IFM is for one. "
                f"Choose it with survey.sel(species={str(names[0])!r})."
            )
        areas_ha(self.survey)
        self.has_capacity, self.barriers = model.transitions == "incidence", model.barriers
        self.area_exponents = ("beta", "chi", *["zeta"] * model.target_area)
        self.observations = Observations.of(self.survey, model.variant)
        years = self.survey["year"].values
        # The fixed, all-occupied year and the pre-years each start a transition.
        self.pre_transitions = model.pre_years + 1 if model.first_year == "stationary" else 0
        self.rows = np.maximum(np.arange(-self.pre_transitions, len(years) - 1), 0)
        designs = self.transition_designs(self.survey)
        plain: dict[str, list[Any]] = {}
        if model.variant != "naive" and model.first_year == "bernoulli":
            if _same(model.psi1, "~ 1"):
                plain["psi1"] = [None]
            else:
                designs["psi1"] = self._design("psi1", SurveyCells(self.survey, "first_year"))
        if model.variant == "robust":
            if _same(model.p, YEARLY_DETECTION):
                plain["p"] = list(years)
            else:
                visited = SurveyCells(self.survey, "visit", self.survey.notnull().values)
                designs["p"] = self._design("p", visited)
        self.encodings = {name: design.encoding for name, design in designs.items()}
        self.beliefs = Beliefs(model, designs, plain)
        self.variables, self.coords = quantities.describe(self.beliefs, years)

    def has_intercept(self, name: str) -> bool:
        return name not in SIDES or self.model.transitions == "logistic"

    def _design(self, name: str, cells: SurveyCells, new_levels: bool = False) -> Design:
        return build_design(
            getattr(self.model, name),
            cells,
            parameter=name,
            intercept=self.has_intercept(name),
            encoding=self.encodings.get(name),
            new_levels=new_levels,
        )

    def transition_designs(self, survey: xr.DataArray, future: bool = False) -> dict[str, Design]:
        level: Level = "transition" if survey.sizes["year"] > 1 else "first_year"
        # The naive fit needs no covariates for the transitions that it leaves out.
        sparing = self.model.variant == "naive" and level == "transition" and not future
        mask = self.observations.counted if sparing else None
        cells = SurveyCells(survey, level, mask, hold_trend=future)
        return {side: self._design(side, cells, new_levels=future) for side in SIDES}

    @cached_property
    def geography(self) -> Geography:
        possible = self.observations.possible(self.model.background)
        return Geography(self.model, self.survey, possible=possible)

    def priors(self) -> Mapping[str, Any]:
        return {
            name: beliefs[0] if len(set(beliefs)) == 1 else beliefs
            for name, beliefs in self.beliefs.by_name.items()
        }

    def check_detections(self, needs_turnover: bool, needs_sources: bool = True) -> None:
        seen, model = self.observations, self.model
        if not seen.detected.any():
            raise InputError(
                "The survey has no detection at all, so there is nothing to fit. Check that the "
                "right column and species were read."
            )
        if needs_turnover and (seen.visits > 0).any(axis=0).sum() < 2:
            year = self.coords["year"][(seen.visits > 0).any(axis=0)][0]
            raise InputError(
                f"The survey has a single year ({year}), and turnover needs two or more. Check "
                "that the years were read; to fit a snapshot, use first_year='stationary' "
                "(--first-year stationary), or mp.estimate with method='snapshot'."
            )
        if needs_turnover and not seen.counted.any():
            raise InputError(
                "No site was surveyed in two consecutive years, which variant='naive' needs. "
                "Use mp.sample with variant='missing', or mp.estimate with method='monte_carlo'."
            )
        if needs_sources and not model.background and model.transitions != "logistic":
            refuse_impossible_arrivals(self.survey, model.variant, self.geography.gaps)

    def sampler(self) -> IFMSampler:
        if self.beliefs.min_area:
            raise InputError("Only mp.estimate takes min_area in priors. Fix mu and chi instead.")
        all_fixed = not np.isnan(self.beliefs.thetas({}, 1)).any()
        self.check_detections(needs_turnover=not (all_fixed or self.pre_transitions))
        return IFMSampler(self)

    def review(self, posterior: xr.Dataset, latent: xr.Dataset) -> Review:
        return review(self, posterior, latent)

    def for_estimate(self, method: str | None) -> "BoundIFM":
        return BoundIFM(estimation.model_for(self.model, method), self.survey)

    def estimate(self, method: str | None, rng: np.random.Generator) -> xr.Dataset:
        return estimation.estimate(self, method, rng)

    def draws_at(self, fit: xr.Dataset, values: np.ndarray) -> xr.Dataset:
        return estimation.draws_at(self, fit, values)

    def draws_from_estimate(
        self, fit: xr.Dataset, count: int, rng: np.random.Generator
    ) -> xr.Dataset:
        return estimation.draws_from_estimate(self, fit, count, rng)

    def as_draw(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> xr.Dataset:
        return as_draw(self, parameters, rng)

    def probability(self, name: str, draws: Mapping[Any, Any], count: int) -> np.ndarray:
        """`p` or `psi1` as (draw, site, year, visit), of length 1 where it does not vary."""
        if name in self.beliefs.designs:
            return expit(linear(name, self.beliefs.designs[name], draws, count))
        return np.reshape(np.asarray(draws.get(name, np.ones(count))), (count, 1, -1, 1))

    def transition_chances(
        self, draws: Mapping[Any, Any], z: np.ndarray, counted: Any = True
    ) -> np.ndarray:
        """The chance of occupancy after states `z` (draw, site, transition)."""
        thetas, designs = self.beliefs.thetas(draws, len(z)), self.beliefs.designs
        s = self.geography.connectivity(thetas, z * counted)
        etas = [linear(side, designs[side], draws, len(z))[..., 0] for side in SIDES]
        colonization, extinction = chances(
            self.model, thetas, s, self.geography.area[:, None], etas
        )
        return np.where(z > 0, 1 - extinction, colonization)

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        sites, years = self.observations.visits.shape
        draws = {str(name): values.values[None] for name, values in draw.items()}
        z = np.ones((1, years, sites), np.int8)
        if self.pre_transitions:
            pre_years = np.ones((1, self.pre_transitions + 1, sites), np.int8)
            z[:, 0] = self._run(draws, pre_years, np.zeros(1, int), True, rng)[:, -1]
        elif "psi1" in draws or "psi1" in self.beliefs.designs:
            z[0, 0] = rng.random(sites) < self.probability("psi1", draws, 1)[0, :, 0, 0]
        else:
            z[0, 0] = self._first_states(draw, rng)
        states = self._run(draws, z, np.arange(years), False, rng)[0].T
        found = rng.random(self.survey.shape) < self.probability("p", draws, 1)[0]
        return states, found & (states[..., None] > 0)

    def _first_states(self, draw: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """For a model that conditions on the first year: as drawn, or else as observed."""
        if "z" in draw and self.model.variant != "naive":
            return draw["z"].isel(year=0).values
        detected, surveyed = self.observations.detected[:, 0], self.observations.visits[:, 0] > 0
        if not detected.any():
            raise InputError(
                "This model starts from the survey's first year, which has no detection. "
                "Give parameters['psi1'] to start from random states."
            )
        return np.where(surveyed, detected, rng.random(len(detected)) < detected[surveyed].mean())

    def _run(
        self, draws: Any, z: np.ndarray, rows: np.ndarray, fresh: bool, rng: np.random.Generator
    ) -> np.ndarray:
        spom = Spom(self.model, self.beliefs, self.beliefs.designs, self.geography, rows, fresh)
        until = np.full(z[:, 0].shape, z.shape[1])
        spom.advance(draws, rng.integers(2**64, size=len(z), dtype="u8"), 0, until, z)
        return z

    def conditionals(self, draw: xr.Dataset, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws, counted = {str(n): v.values for n, v in draw.items()}, self.observations.counted
        occupancy = np.full(z.shape, np.nan)
        if "psi1" in self.variables:
            occupancy[:, 0] = self.probability("psi1", draws, 1)[0, :, 0, 0]
        if z.shape[1] > 1:
            later = self.transition_chances(draws, z[None, :, :-1], counted)[0]
            occupancy[:, 1:] = np.where(counted, later, np.nan)
        p = self.probability("p", draws, 1)[0] if self.model.variant == "robust" else np.nan
        return occupancy, np.broadcast_to(p * z[..., None], self.survey.shape).copy()

    def predict(self, draws: xr.Dataset, newdata: pd.DataFrame | None) -> xr.Dataset:
        if newdata is None:
            return predictions.at_sites(self, draws)
        return predictions.at_rows(self, draws, newdata)

    def terms(self) -> Mapping[str, Sequence[Any]]:
        dims = {name: self.variables[name].dims for name in self.beliefs.by_name}
        return {name: list(self.coords[dim[0]]) for name, dim in dims.items() if dim}

    def detection(self, draws: Arrays, visits: Rows, rng: np.random.Generator) -> np.ndarray:
        if "p" in self.beliefs.designs:
            p = chance_at("p", self.model.p, self.encodings["p"], draws, visits, rng)
        elif self.model.variant == "robust":
            p = draws["p"][:, visits.column("year", "p").ravel() - self.coords["year"][0]]
        else:
            p = np.ones((len(draws["alpha"]), visits.shape[0]))
        return p[:, None, None]

    def redraw_states(self, draws: Arrays, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return redraw_states(self, draws, z, rng)

    def dynamics(self, landscape: Landscape) -> Spom:
        geography = Geography(self.model, landscape.survey, landscape.barriers)
        surveyed = self.observations.visits.sum(axis=0) > 0
        rows = np.flatnonzero(surveyed[:-1] & surveyed[1:])
        rows = rows if len(rows) else np.arange(max(len(surveyed) - 1, 1))
        designs = self.transition_designs(landscape.survey, future=True)
        return Spom(self.model, self.beliefs, designs, geography, rows, at_random=True)


def _same(text: str, other: str) -> bool:
    first, second = parse(text), parse(other)
    return (first.intercept, first.terms, first.groups) == (second.intercept, second.terms, ())
