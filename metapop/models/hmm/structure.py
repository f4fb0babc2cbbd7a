"""What tells one model of independent sites from another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from metapop.models.formula import Level

Rates = Mapping[str, np.ndarray]  # each (draw, site, year, visit), of length 1 where constant
Ratio = tuple[np.ndarray, np.ndarray]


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
class Structure:
    """A model's probabilities, each a name and its meaning, in the order that the kernels expect.

    With A the first species and B the second, if there is one:

    - `initial`: A present; B present without A; B present with A.
    - `transition`: A present next year, from absent and from present; B, from neither, A only,
      B only and both. Without any, each site-year is a unit of its own.
    - `detection`: A alone; B alone; A with B; B on a visit that missed A; and on one that found it.

    `pointwise` gives derived quantities from rates at any covariates, and `yearly` those that
    need every year's rates. A pair is a ratio, whose parts are averaged over sites separately.
    `finite_sample` gives quantities from counts of sites (draw, year, state before, state).
    """

    initial: Mapping[str, str]
    detection: Mapping[str, str]
    transition: Mapping[str, str] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    counted: Mapping[str, Derived] = field(default_factory=dict)
    pointwise: Callable[[Rates], Mapping[str, np.ndarray]] = _nothing
    yearly: Callable[[Rates, int], Mapping[str, np.ndarray | Ratio]] = _nothing
    finite_sample: Callable[[np.ndarray], Mapping[str, np.ndarray]] = _nothing

    @property
    def species(self) -> int:
        return 1 if len(self.initial) == 1 else 2

    @cached_property
    def meanings(self) -> dict[str, str]:
        return {**self.initial, **self.transition, **self.detection}

    @cached_property
    def levels(self) -> dict[str, Level]:
        first: Level = "first_year" if self.transition else "season"
        return {
            name: first
            if name in self.initial
            else "transition"
            if name in self.transition
            else "visit"
            for name in self.meanings
        }


def share(moves: np.ndarray, bit: int) -> np.ndarray:
    """The share of sites at which a species is present, (draw, year)."""
    present = (np.arange(moves.shape[-1]) >> bit & 1).astype(bool)
    return moves[..., present].sum(axis=(-2, -1)) / moves.sum(axis=(-2, -1))


def in_year(rate: np.ndarray, year: int) -> np.ndarray:
    return rate if rate.shape[2] == 1 else rate[:, :, year : year + 1]
