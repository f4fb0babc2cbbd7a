"""What imputed values add to a term, worked out for each value that its gaps may take."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.parts.formula.cells import Cells
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.formula.gaps import Gaps

MOST_OPTIONS = 30_000_000


@dataclass(frozen=True, eq=False)
class Filling:
    """At some of a term's cells, the differences from its values at the stand-ins.

    A cell's row of `options` is its start, plus each covariate's choice times its stride.
    """

    columns: slice | None  # none for an offset
    shape: tuple[int, ...]  # the term's (site, year, visit)
    cells: tuple[np.ndarray, ...]  # indices in that
    covariates: tuple[Gaps, ...]
    gaps: np.ndarray  # (cell, covariate); 0 where the stride is
    strides: np.ndarray
    starts: np.ndarray
    options: np.ndarray  # (row, column)

    def at(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """(draw, cell, column)."""
        rows = self.starts
        for own, gaps, strides in zip(self.covariates, self.gaps.T, self.strides.T, strict=True):
            rows = rows + own.choices(draws[own.variable][:, gaps]) * strides
        return self.options[rows]


class _Options(Cells):
    """Some cells of others, repeated along the first axis with other values of covariates."""

    def __init__(
        self, source: Evaluator, shape: tuple[int, ...], at: tuple, given: Mapping[str, np.ndarray]
    ) -> None:
        self.source, self.whole, self.at, self.given = source, shape, at, given
        self.shape = len(at[0]), 1, 1

    def has(self, name: str) -> bool:
        return True

    def column(self, name: str, context: str) -> np.ndarray:
        if name in self.given:
            return self.given[name].reshape(self.shape)
        return np.broadcast_to(self.source.covariate(name), self.whole)[self.at].reshape(self.shape)

    def describe(self, index: tuple[int, ...]) -> str:
        cell = self.source.cells.describe(tuple(int(axis[index[0]]) for axis in self.at))
        return f"an imputed value of {cell}"


def fillings_of(
    evaluator: Evaluator,
    names: Iterable[str],
    columns: slice | None,
    values: np.ndarray,
    evaluate: Callable[[Evaluator], np.ndarray],
) -> list[Filling]:
    """For a term of these covariates, whose `values` (site, year, visit, column) it `evaluate`s."""
    cells, shape = evaluator.cells, values.shape[:3]
    covariates = [cells.imputed[name] for name in dict.fromkeys(names) if name in cells.imputed]
    if not covariates:
        return []
    numbers = np.stack([np.broadcast_to(cells.gaps(own.name), shape) for own in covariates], -1)
    at = np.nonzero((numbers >= 0).any(axis=-1) & cells.used(shape))
    if not len(gaps := numbers[at]):
        return []
    counts = np.where(gaps < 0, 1, [len(own.values) for own in covariates])
    if counts.prod(axis=1, dtype=float).sum() * math.prod(values.shape[3:]) > MOST_OPTIONS:
        raise InputError(
            f"{evaluator.context} has a term with too many gaps to impute, in "
            f"{listing(own.name for own in covariates)}. Simplify it, or use gaps='drop'."
        )
    strides, sizes = counts.cumprod(axis=1) // counts, counts.prod(axis=1)
    starts, cell = sizes.cumsum() - sizes, np.repeat(np.arange(len(gaps)), sizes)
    choices = (np.arange(len(cell)) - starts[cell])[:, None] // strides[cell] % counts[cell]
    rows, given = tuple(axis[cell] for axis in at), {}
    for k, own in enumerate(covariates):
        known = np.broadcast_to(evaluator.covariate(own.name), shape)[rows]
        given[own.name] = np.where(gaps[cell, k] < 0, known, own.values[choices[:, k]])
    there = Evaluator(_Options(evaluator, shape, rows, given), evaluator.state, evaluator.context)
    options = evaluate(there).reshape(len(cell), -1) - values[rows]
    strides[gaps < 0] = 0
    return [Filling(columns, shape, at, (*covariates,), gaps.clip(0), strides, starts, options)]
