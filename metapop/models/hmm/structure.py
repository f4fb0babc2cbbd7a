"""The parts of a hidden Markov model: how states change, and what a visit finds in each.

A state, like a visit's result, is a few components that are each 0 or 1, such as two species'
presence, or presence and breeding. A *tree* has an entry for each component: the probability
that it is 1. That is a rate's name, "1 - " and a name, 0 or 1; or a pair of those, for when the
component before it is 0 and for when it is 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.models.description import Rate
from metapop.models.formula import Level

Leaf = str | int
Tree = tuple[Leaf | tuple[Leaf, Leaf], ...]
Rates = Mapping[str, np.ndarray]  # each (draw, site, year, visit), of length 1 where constant
Ratio = tuple[np.ndarray, np.ndarray]
OPPOSITE = "1 - "
_CELLS_A_READ = 8_000_000


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the rates it `needs`, or if none is listed, from all years."""

    long_name: str
    level: Level
    units: str = "probability"
    needs: tuple[str, ...] = ()


def _nothing(*_: object) -> dict[str, np.ndarray]:
    return {}


@dataclass(frozen=True)
class Process:
    """Named states, the empty one first. Without `transitions`, each site-year is a unit.

    `pointwise` gives derived quantities from rates at any covariates, and `yearly` those that
    need every year's rates. A pair is a ratio, whose parts are averaged over sites separately.
    `finite_sample` gives the `counted` ones from counts of sites (draw, year, state before, state).
    """

    states: Mapping[str, tuple[int, ...]]
    meanings: Mapping[str, str]  # of its rates
    initial: Tree
    transitions: Mapping[str, Tree] = field(default_factory=dict)  # from each state
    derived: Mapping[str, Derived] = field(default_factory=dict)
    counted: Mapping[str, Derived] = field(default_factory=dict)
    pointwise: Callable[[Rates], Mapping[str, np.ndarray]] = _nothing
    yearly: Callable[[Rates, int], Mapping[str, np.ndarray | Ratio]] = _nothing
    finite_sample: Callable[[np.ndarray], Mapping[str, np.ndarray]] = _nothing

    @cached_property
    def components(self) -> np.ndarray:
        """(state, component)."""
        return np.array(list(self.states.values()), np.int8)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The state that has each set of components, taken as bits."""
        numbers = np.zeros(2 ** len(self.initial), np.int8)
        numbers[self.components @ 2 ** np.arange(len(self.initial))] = range(len(self.states))
        return numbers

    @cached_property
    def rates(self) -> dict[str, Rate]:
        first = {rate_of(leaf) for entry in self.initial for leaf in branches(entry)}
        level: Level = "first_year" if self.transitions else "season"
        return {
            name: Rate(meaning, level if name in first else "transition")
            for name, meaning in self.meanings.items()
        }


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


@dataclass(frozen=True)
class Observation:
    """A visit's result in each state.

    `read` gives the results (component, site, year, visit), each species' detections first. A
    component that is -1 was not recorded, and is summed out. `rivalry` is a move of the rates'
    logits along which the likelihood may have a peak on either side.
    """

    meanings: Mapping[str, str]  # of its rates
    results: Mapping[str, Tree]
    read: Callable[[xr.DataArray], np.ndarray] = read_detections
    rivalry: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def rates(self) -> dict[str, Rate]:
        return {name: Rate(meaning, "visit") for name, meaning in self.meanings.items()}


def branches(entry: Leaf | tuple[Leaf, Leaf]) -> tuple[Leaf, Leaf]:
    return entry if isinstance(entry, tuple) else (entry, entry)


def rate_of(leaf: Leaf) -> str:
    return leaf.removeprefix(OPPOSITE) if isinstance(leaf, str) else ""


def outcome(leaf: Leaf, row: np.ndarray | int) -> np.ndarray | int:
    """As the kernels number it, given its rate's row; a constant's is row 0."""
    return 2 * row + (not leaf.startswith(OPPOSITE)) if isinstance(leaf, str) else leaf


def share(moves: np.ndarray, states: list[int]) -> np.ndarray:
    """The share of sites that are in some states, (draw, year)."""
    return moves[..., states].sum(axis=(-2, -1)) / moves.sum(axis=(-2, -1))


def in_year(rate: np.ndarray, year: int) -> np.ndarray:
    return rate if rate.shape[2] == 1 else rate[:, :, year : year + 1]
