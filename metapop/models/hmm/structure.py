"""The process of a hidden Markov model: its states, and how they change. See `rates` for trees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from metapop.models.parts.formula import Level
from metapop.models.parts.rates import (
    SCRATCH_A_ROW,
    Rate,
    Rates,
    Tree,
    branches,
    by_state,
    outcomes,
    probability,
    rate_of,
)
from metapop.models.parts.tables.parts import Tables

_MODULE = "metapop.kernels.process.bits"
Ratio = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the rates it `needs`, or if none is listed, from all years."""

    long_name: str
    level: Level
    units: str = "probability"
    needs: tuple[str, ...] = ()
    is_ratio: bool = False  # of two means over the sites


def _nothing(*_: object) -> dict[str, np.ndarray]:
    return {}


@dataclass(frozen=True)
class Process:
    """Named states, the empty one first. Without `transitions`, each site-year is a unit.

    `pointwise` gives derived quantities from rates at any covariates, and `yearly` those that
    need every year's rates. A pair is a ratio, whose parts are averaged over sites separately.
    `finite_sample` gives the `counted` ones from counts of sites (draw, year, state before, state).
    """

    states: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    meanings: Mapping[str, str] = field(default_factory=dict)  # of its rates
    initial: Tree = ()
    transitions: Mapping[str, Tree] = field(default_factory=dict)  # from each state
    derived: Mapping[str, Derived] = field(default_factory=dict)
    counted: Mapping[str, Derived] = field(default_factory=dict)
    pointwise: Callable[[Rates], Mapping[str, np.ndarray]] = _nothing
    yearly: Callable[[Rates, int], Mapping[str, np.ndarray | Ratio]] = _nothing
    finite_sample: Callable[[np.ndarray], Mapping[str, np.ndarray]] = _nothing

    filters_itself: ClassVar[bool] = False  # as `kernels.process.filtering` describes

    @property
    def count(self) -> int:
        return len(self.states)

    @property
    def is_dynamic(self) -> bool:
        return bool(self.transitions)

    @cached_property
    def components(self) -> np.ndarray:
        """Return each state's components, 0 or 1, as (state, component)."""
        return np.array(list(self.states.values()), np.int8)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Return the states' numbers, indexed by their components taken as bits."""
        numbers = np.zeros(2 ** self.components.shape[1], np.int16)
        numbers[self.components @ 2 ** np.arange(self.components.shape[1])] = range(
            len(self.states)
        )
        return numbers

    @cached_property
    def rates(self) -> dict[str, Rate]:
        first = {rate_of(leaf) for entry in self.initial for leaf in branches(entry)}
        level: Level = "first_year" if self.transitions else "season"
        return {
            name: Rate(meaning, level if name in first else "transition")
            for name, meaning in self.meanings.items()
        }

    def lay_out(self, tables: Tables) -> None:
        """Add the part that gives the probabilities of the first states and of the transitions."""
        components, count = self.components, len(self.states)
        steps = np.zeros((tables.times, count, *components.shape), np.int64)
        trees = [(steps[:1], self.initial)]
        for k, name in enumerate(self.states if tables.times > 1 else ()):
            trees.append((steps[1:, k : k + 1], self.transitions[name]))
        for table, tree in trees:
            for j, entry in enumerate(tree):
                if_0, if_1 = (outcomes(tables, leaf)[..., None] for leaf in branches(entry))
                table[..., j] = np.where(components[:, j - 1], if_1, if_0)
        bits = (steps ^ (1 - components)).reshape(-1, components.shape[1]).tolist()
        # The first time comes from state 0 alone.
        lines = (*range(count), *range(count * count, len(bits)))
        kernels = f"{_MODULE}:fill_transitions", f"{_MODULE}:add_gradient"
        entries = ((line, len(bits[line]), *bits[line]) for line in lines)
        tables.add_part(kernels, entries, SCRATCH_A_ROW, self.meanings)

    def numbered(self, z: np.ndarray) -> np.ndarray:
        """Return the states' numbers, from their components along the first axis."""
        return self.numbers[sum(part.astype(np.int16) << j for j, part in enumerate(z))]

    def simulate(
        self, rates: Rates, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the states' numbers at one draw's rates, in the `shape` (site, year)."""
        z = np.zeros((len(self.initial), *shape), np.int8)
        for year, j in np.ndindex(shape[1], len(z)):
            z[j, :, year] = rng.random(shape[0]) < self._component(rates, z, j, year)
        return self.numbered(z)

    def conditionals(self, rates: Rates, states: np.ndarray) -> np.ndarray:
        """Return P(component is 1 | all before it) as (component, site, year), given the states."""
        z, years = np.moveaxis(self.components[states], -1, 0), range(states.shape[1])
        each = [[self._component(rates, z, j, year) for year in years] for j in range(len(z))]
        return np.array(each).swapaxes(1, 2)

    def _component(self, rates: Rates, z: np.ndarray, j: int, year: int) -> np.ndarray:
        """Return P(component j is 1) by site, given all before it in z (component, site, year)."""
        later, before = bool(year and self.transitions), z[j - 1, :, year]
        rates = {name: in_year(rates[name], year - later)[0, :, 0, 0] for name in self.rates}
        if not later:
            return np.broadcast_to(probability(self.initial, j, rates, before), z.shape[1])
        trees = [self.transitions[state] for state in self.states]
        return by_state(trees, self.numbered(z[..., year - 1]), j, rates, before)


def share(moves: np.ndarray, states: list[int]) -> np.ndarray:
    """Return the share of sites that are in the given states, as (draw, year)."""
    return moves[..., states].sum(axis=(-2, -1)) / moves.sum(axis=(-2, -1))


def in_year(rate: np.ndarray, year: int) -> np.ndarray:
    return rate if rate.shape[2] == 1 else rate[:, :, year : year + 1]
