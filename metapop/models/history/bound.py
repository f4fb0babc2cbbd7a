"""What a bound model of one species does differently, once its formulas have such terms."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.base.bound import FormulaBound
from metapop.models.base.gaps.ground import Ground
from metapop.models.base.parameters.future import Future
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.history import terms
from metapop.models.history.onward import Onward
from metapop.models.ifm.settings import SIDES
from metapop.models.interface.protocol import Arrays, Landscape
from metapop.models.parts.formula import parse

Transition = Callable[[np.ndarray, int, np.ndarray], np.ndarray]  # of states, year and predictors


class WithHistory(FormulaBound):
    """A fit takes the terms as covariates, and simulations work them out from their results."""

    history_names: list[str]  # in use; a covariate of the survey goes before one of the same name

    @abstractmethod
    def transition(self, draws: Arrays) -> Transition:
        """Return what gives the sites' probabilities of occupancy a year later, under one draw."""

    def stand_on(self, ground: Ground) -> None:
        super().stand_on(ground)
        model, used = self.description, set()
        for side in SIDES:
            formula = parse(model.formula(model.roots[side]))
            for name in (name for name in terms.NAMES if name not in self.survey.coords):
                terms.require_plain(name, formula, side)
                used |= {name} & set(formula.labels)
        self.history_names = sorted(used)
        if used:
            self.tallies = terms.tallies_by_year(self._yearly(self.survey.values))
            columns = self._covariates(self.tallies)
            self.cells = {**self.cells, "transition": ground.cells["transition"].having(columns)}

    def _yearly(self, results: np.ndarray) -> np.ndarray:
        """Return whether each (site, year) had a detection: NaN if unvisited, 0 without a patch."""
        detected = np.fmax.reduce(results, axis=2).astype(float)
        return np.where(self.availability.possible, detected, 0) if self.availability else detected

    def _covariates(self, tallies: np.ndarray) -> Arrays:
        return {k: v for k, v in terms.covariates(tallies).items() if k in self.history_names}

    def _with_covariates(self, columns: Arrays) -> Self:
        """Return a copy in which the history's terms have other values (site, transition)."""
        other, designs = copy(self), dict(self.predictors.designs)
        for root in {self.predictors.roots[side] for side in SIDES}:
            parts = [
                replace(part, values=columns[part.term][..., None, None])
                if part.term in columns
                else part
                for part in designs[root].parts
            ]
            designs[root] = replace(designs[root], parts=tuple(parts))
        other.predictors = replace(self.predictors, designs=designs)
        return other

    def _onward(self, sites: int) -> Onward:
        made, last = self.survey.notnull().values, self.tallies[:, -1]
        return Onward(
            self.predictors, self.history_names, self.observation, self.effort, made, last, sites
        )

    def conditionals(
        self, draw: xr.Dataset, z: np.ndarray, results: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bound = self
        if self.history_names:
            tallies = terms.tallies_by_year(self._yearly(results[0]))
            bound = self._with_covariates(self._covariates(tallies[:, :-1]))
        return super(WithHistory, bound).conditionals(draw, z, results)  # type: ignore[safe-super]

    def simulate(self, draw: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if not self.history_names:
            return super().simulate(draw, rng)  # type: ignore[safe-super]
        draws, (sites, years) = self.as_arrays(draw), self.survey.shape[:2]
        bare = self._with_covariates(dict.fromkeys(self.history_names, np.zeros((1, 1)))).predictors
        linear = (np.nan_to_num(bare.linear(side, draws)[0, :, :, 0]) for side in SIDES)
        etas = np.array([np.broadcast_to(eta, (sites, years - 1)) for eta in linear])
        weights, rates = self._onward(sites).weights(SIDES, draws)[0], bare.probabilities(draws)
        z, available = np.zeros((sites, years), np.int8), self.available(draws)
        empty, occupied = (self.simulated_results(rates, z + state, rng) for state in (0, 1))
        made = self.survey.notnull().values
        seen = [self._yearly(np.where(made, results[0], np.nan)) for results in (empty, occupied)]
        probability, tallies = np.ravel(rates["psi1"]), np.tile(terms.UNSURVEYED, (sites, 1))
        next_year = self.transition(draws)
        for year in range(years):
            if year:
                shifts = weights @ np.array([*terms.covariates(tallies).values()])
                eta = etas[..., year - 1] + shifts
                probability = next_year(z[:, year - 1], year - 1, eta)
            z[:, year] = rng.random(sites) < probability
            z[:, year] *= True if available is None else available[0, :, year]
            tallies = terms.with_year(tallies, np.choose(z[:, year], [x[:, year] for x in seen]))
        return z, np.where(z[..., None], occupied, empty)

    def predicted(self, arrays: Arrays, newdata: pd.DataFrame | None) -> xr.Dataset:
        """Predict as usual, with the survey's mean history for new rows that give none."""
        for name in self.history_names:
            if newdata is not None and name not in newdata:
                cells = self.cells["transition"]
                newdata = newdata.assign(**{name: cells.mean(cells.column(name, ""))})
        return super().predicted(arrays, newdata)

    def future(
        self,
        landscape: Landscape,
        rates: Sequence[str],
        purposes: Mapping[str, int],
        predictors: Predictors | None = None,
    ) -> Future:
        if not self.history_names:
            return super().future(landscape, rates, purposes, predictors)
        sites = landscape.survey.sizes["site"]
        zeros = dict.fromkeys(self.history_names, ("site", np.zeros(sites)))  # kernels add them
        later = {step: survey.assign_coords(zeros) for step, survey in landscape.later.items()}
        bare = replace(landscape, survey=landscape.survey.assign_coords(zeros), later=later)
        future = super().future(bare, rates, purposes, predictors)
        return replace(future, history=self._onward(sites))
