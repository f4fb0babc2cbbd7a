"""An observation model: a tree for a visit's result in each state."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.models.parts.formula import Cells, Rows, SurveyCells
from metapop.models.parts.observation.marks import Mark, flags
from metapop.models.parts.observation.trials import FALSE, Trials
from metapop.models.parts.rates import Rate, Rates, Tree, by_state, probability
from metapop.models.parts.tables.parts import Tables

Effort = Mapping[str, Any]  # how the visits were made, as arrays (site, year, visit)
NO_VISITS = np.zeros((1, 1, 1), bool)
_CELLS_A_READ = 8_000_000


class OtherData(Protocol):
    """Data beside the detections, and independent of them given the state.

    It has an attribute with the formula of each of its rates.
    """

    @property
    def rates(self) -> Mapping[str, Rate]: ...

    def lay_out(self, tables: Tables, survey: xr.DataArray) -> None:
        """Add the part that gives log P(data | state), with `tables.add_part`."""


@dataclass(frozen=True)
class Observation:
    """How a visit's result arises: `results` has a tree for each state, in the states' order.

    A tree's components are the layers of `marks`. `rivalry` and `usual` guide the search for the
    maximum. `rivalry` is a direction in the rates' logits with perhaps a mode on either side. A
    likelihood with `usual` logits has false modes anywhere, and is searched widely around those.
    """

    meanings: Mapping[str, str]  # of its rates
    results: Mapping[str, Tree]
    mark: Mark | None = None
    exact: str | None = None  # the condition of visits on which the rate FALSE is 0
    rivalry: Mapping[str, float] = field(default_factory=dict)
    usual: Mapping[str, float] = field(default_factory=dict)
    others: Sequence[OtherData] = ()

    links_visits: ClassVar[bool] = False  # whether their results are more than independent trials

    @cached_property
    def rates(self) -> dict[str, Rate]:
        rates = {name: Rate(meaning, "visit") for name, meaning in self.meanings.items()}
        return rates | self.other_rates

    @property
    def other_rates(self) -> dict[str, Rate]:
        return {name: rate for data in self.others for name, rate in data.rates.items()}

    @property
    def is_uniform(self) -> bool:
        """Return whether all visits are made in the same way, so that there is no `effort`."""
        return self.exact is None and type(self).effort is Observation.effort

    def effort(self, cells: Cells, made: np.ndarray) -> Effort:
        """Read how the visits were made. A rate's name has the only visits that it acts on."""
        if self.exact is None:
            return {}
        if isinstance(cells, Rows):  # new data need not say, since only absence depends on it
            with suppress(InputError):
                return {"exact": flags("exact", self.exact, cells, ~made)}
            return {}
        return {"exact": flags("exact", self.exact, cells, made)}

    def starts(self, survey: xr.DataArray) -> Mapping[str, float]:
        """Return the values on the link scale near which a search should start."""
        return self.usual

    def lay_out(self, tables: Tables, survey: xr.DataArray, codes: np.ndarray) -> None:
        """Add the parts that give log P(data | state). `codes` are the results, or -1."""
        exact = effort_of(self, survey).get("exact", NO_VISITS)
        Trials(tables, codes, exact).add(list(self.results.values()))
        for data in self.others:
            data.lay_out(tables, survey)

    def beyond_doubt(self, survey: xr.DataArray) -> xr.DataArray:
        """Return the survey without the detections that may be false."""
        if FALSE not in self.rates:
            return survey
        sure = effort_of(self, survey).get("exact", NO_VISITS)
        with suppress(InputError):  # a fit refuses wrong marks, and a simulation needs none
            sure = sure | self.mark.read(survey) if self.mark else sure
        return survey.copy(deep=False, data=survey.values * sure)

    def acting(self, rates: Rates, effort: Effort) -> Rates:
        """Return the rates as they act on each visit, which the methods below take."""
        seen = {name: rates[name] for name in self.rates}
        return seen | {FALSE: np.where(effort["exact"], 0, seen[FALSE])} if effort else seen

    def first_detection(self, rates: Rates, state: int, layer: int = 0) -> np.ndarray:
        """Return each visit's probability of a detection, if the season's earlier ones had none."""
        return probability(list(self.results.values())[state], layer, rates)

    def densities(self, rates: Rates, results: np.ndarray) -> np.ndarray:
        """Return the density of each (site, year)'s measured marks, given its detections."""
        return np.ones(results.shape[1:3])

    def conditionals(self, rates: Rates, states: np.ndarray, results: np.ndarray) -> np.ndarray:
        """Return each layer's probability at one draw, given the states and the layer before."""
        each = [self._layer(rates, states, j, results) for j in range(len(results))]
        return np.where(np.isnan(results), np.nan, each)

    def simulate(
        self, rates: Rates, states: np.ndarray, visits: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw results at every visit, given one draw's rates and the states (site, year)."""
        layers = len(next(iter(self.results.values())))
        results = np.zeros((layers, *states.shape, visits), np.float32)
        for j in range(layers):
            results[j] = rng.random(results.shape[1:]) < self._layer(rates, states, j, results)
        return results

    def _layer(self, rates: Rates, states: np.ndarray, j: int, results: np.ndarray) -> np.ndarray:
        of_draw = {name: rates[name][0] for name in self.rates}
        values = by_state(
            list(self.results.values()), states[..., None], j, of_draw, results[j - 1]
        )
        return np.broadcast_to(values, results.shape[1:])


def effort_of(observation: Observation, survey: xr.DataArray) -> Effort:
    if observation.is_uniform:  # which spares a large survey a pass
        return {}
    return observation.effort(SurveyCells(survey, "visit"), ~np.isnan(survey.values))


def read_detections(survey: xr.DataArray) -> np.ndarray:
    """Return the detections as int8 (species, site, year, visit), with -1 for no visit."""
    codes, sites = np.empty(survey.shape, np.int8), survey.sizes["site"]
    step = max(1, _CELLS_A_READ * sites // survey.size)
    for start in range(0, sites, step):
        block = (
            survey.variable if step >= sites else survey.variable[..., start : start + step, :, :]
        )
        codes[..., start : start + step, :, :] = np.fmax(block.values, -1)
    return codes.reshape(-1, *survey.shape[-3:])
