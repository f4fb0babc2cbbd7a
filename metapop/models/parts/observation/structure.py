"""An observation model: a tree for a visit's result in each state."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.models.parts.formula import SurveyCells
from metapop.models.parts.observation.marks import Mark, flags
from metapop.models.parts.observation.trials import FALSE, Trials
from metapop.models.parts.rates import Rate, Rates, Tree, by_state
from metapop.models.parts.tables.parts import Tables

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
    """`results` follows the order of the states. Its components are the layers of `marks`.

    The rest tells a search of the likelihood's peaks. `rivalry` is a move of the rates' logits
    along which there may be one on either side. A likelihood with `usual` logits has false peaks
    anywhere, and is searched widely around those.
    """

    meanings: Mapping[str, str]  # of its rates
    results: Mapping[str, Tree]
    mark: Mark | None = None
    exact: str | None = None  # the condition of visits on which the rate FALSE is 0
    rivalry: Mapping[str, float] = field(default_factory=dict)
    usual: Mapping[str, float] = field(default_factory=dict)
    others: Sequence[OtherData] = ()

    @cached_property
    def rates(self) -> dict[str, Rate]:
        rates = {name: Rate(meaning, "visit") for name, meaning in self.meanings.items()}
        return rates | {name: rate for data in self.others for name, rate in data.rates.items()}

    def lay_out(self, tables: Tables, survey: xr.DataArray, codes: np.ndarray) -> None:
        """Add the parts that give log P(data | state). `codes` are the results, or -1."""
        Trials(tables, codes, self.exact_visits(survey)).add(list(self.results.values()))
        for data in self.others:
            data.lay_out(tables, survey)

    def exact_visits(self, survey: xr.DataArray) -> np.ndarray:
        """(site, year, visit), of length 1 where that does not vary."""
        if self.exact is None:
            return np.zeros((1, 1, 1), bool)
        return flags("exact", self.exact, SurveyCells(survey, "visit"), survey.notnull().values)

    def beyond_doubt(self, survey: xr.DataArray) -> xr.DataArray:
        """The survey without the detections that may be false."""
        if FALSE not in self.rates:
            return survey
        sure = self.exact_visits(survey)
        with suppress(InputError):  # a fit refuses wrong marks, and a simulation needs none
            sure = sure | self.mark.read(survey) if self.mark else sure
        return survey.copy(deep=False, data=survey.values * sure)

    def acting(self, rates: Rates, exact: np.ndarray) -> Rates:
        """Its rates as they act on the visits."""
        own = {name: rates[name] for name in self.rates}
        return own | {FALSE: np.where(exact, 0, own[FALSE])} if self.exact else own

    def conditionals(self, rates: Rates, states: np.ndarray, results: np.ndarray) -> np.ndarray:
        """Each layer's probability at one draw, given the states' numbers and the layer before."""
        each = [self._layer(rates, states, j, results) for j in range(len(results))]
        return np.where(np.isnan(results), np.nan, each)

    def simulate(
        self, rates: Rates, states: np.ndarray, visits: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Results at one draw and at every visit, given the states' numbers (site, year)."""
        layers = len(next(iter(self.results.values())))
        results = np.zeros((layers, *states.shape, visits), np.float32)
        for j in range(layers):
            results[j] = rng.random(results.shape[1:]) < self._layer(rates, states, j, results)
        return results

    def _layer(self, rates: Rates, states: np.ndarray, j: int, results: np.ndarray) -> np.ndarray:
        own = {name: rates[name][0] for name in self.rates}
        values = by_state(list(self.results.values()), states[..., None], j, own, results[j - 1])
        return np.broadcast_to(values, results.shape[1:])


def read_detections(survey: xr.DataArray) -> np.ndarray:
    """Bytes (species, site, year, visit), -1 for no visit, read block by block."""
    codes, sites = np.empty(survey.shape, np.int8), survey.sizes["site"]
    step = max(1, _CELLS_A_READ * sites // survey.size)
    for start in range(0, sites, step):
        block = (
            survey.variable if step >= sites else survey.variable[..., start : start + step, :, :]
        )
        codes[..., start : start + step, :, :] = np.fmax(block.values, -1)
    return codes.reshape(-1, *survey.shape[-3:])
