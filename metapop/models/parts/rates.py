"""Rates, and the probabilities that they give to outcomes of a few components, each 0 or 1.

A state or a visit's result is such an outcome: two species' presence, or presence and breeding. A
*tree* has an entry for each component: the probability that it is 1. That is a rate's name, "1 - "
and a name, 0 or 1; or a pair of those, for when the component before it is 0 and for when it is 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metapop.models.parts.formula import Level
from metapop.models.parts.tables.parts import Tables

Leaf = str | int
Tree = tuple[Leaf | tuple[Leaf, Leaf], ...]
Rates = Mapping[str, np.ndarray]  # each (draw, site, year, visit), of length 1 where constant
OPPOSITE = "1 - "
SCRATCH_A_ROW = 8  # as `kernels.events` needs it


@dataclass(frozen=True)
class Rate:
    """A probability that has a formula, or with the link "log" a positive number."""

    meaning: str
    level: Level
    link: str = "logit"  # with "identity", the coefficients are probabilities and have its name
    whole: bool = True  # or else the model adds terms of its own, such as connectivity
    intercept: bool = True  # or else one of the model's own parameters stands for that
    units: str = "probability"


def branches(entry: Leaf | tuple[Leaf, Leaf]) -> tuple[Leaf, Leaf]:
    return entry if isinstance(entry, tuple) else (entry, entry)


def rate_of(leaf: Leaf) -> str:
    return leaf.removeprefix(OPPOSITE) if isinstance(leaf, str) else ""


def outcome(leaf: Leaf, row: np.ndarray | int) -> np.ndarray | int:
    """Number a leaf's success as `kernels.events` does, given its rate's row from 1."""
    return 2 * row + (not leaf.startswith(OPPOSITE)) if isinstance(leaf, str) else leaf


def outcomes(tables: Tables, leaf: Leaf) -> np.ndarray:
    """Number a leaf's success in the part that is being laid out, as (time, visit)."""
    rows = tables.rows(rate_of(leaf)) + 1 if isinstance(leaf, str) else 0
    return np.atleast_2d(outcome(leaf, rows))


def probability(tree: Tree, j: int, rates: Rates, before: np.ndarray | None = None) -> np.ndarray:
    """Return P(component j is 1), given the component `before` it, or NaN where unknown."""

    def of(leaf: Leaf) -> np.ndarray:
        if not isinstance(leaf, str):
            return np.array(leaf)
        return 1 - rates[rate_of(leaf)] if leaf.startswith(OPPOSITE) else rates[leaf]

    if_0, if_1 = branches(tree[j])
    if if_0 == if_1:
        return of(if_0)
    usual = probability(tree, j - 1, rates)
    before = usual if before is None else np.where(np.isnan(before), usual, before)
    return before * of(if_1) + (1 - before) * of(if_0)


def by_state(
    trees: Sequence[Tree], states: np.ndarray, j: int, rates: Rates, before: np.ndarray
) -> np.ndarray:
    """Return `probability` where each of the numbered `states` has its own tree."""
    return np.choose(states, [probability(tree, j, rates, before) for tree in trees])
