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
    """How a term differs from its value at the stand-ins, for each choice of imputed values.

    A cell's row of `options` is its start, plus each covariate's choice times its stride.
    """

    columns: slice | None  # none for an offset
    shape: tuple[int, ...]  # the term's (site, year, visit)
    cells: tuple[np.ndarray, ...]  # the indices of the cells with gaps, along those axes
    covariates: tuple[Gaps, ...]
    gaps: np.ndarray  # (cell, covariate); the gap's number, or 0 with a stride of 0 for none
    strides: np.ndarray
    starts: np.ndarray
    options: np.ndarray  # (row, column)

    def at(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the differences (draw, cell, column) at each draw's imputed values."""
        rows = self.starts
        for gaps, numbers, strides in zip(
            self.covariates, self.gaps.T, self.strides.T, strict=True
        ):
            rows = rows + gaps.choices(draws[gaps.variable][:, numbers]) * strides
        return self.options[rows]


class _Options(Cells):
    """The cells with gaps as rows, each repeated for every choice of its imputed values."""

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
    """Return a term's filling, if it has gaps. `evaluate` gives its `values` on other cells."""
    cells, shape = evaluator.cells, values.shape[:3]
    covariates = [cells.imputed[name] for name in dict.fromkeys(names) if name in cells.imputed]
    if not covariates:
        return []
    numbers = np.stack([np.broadcast_to(cells.gaps(gaps.name), shape) for gaps in covariates], -1)
    at = np.nonzero((numbers >= 0).any(axis=-1) & cells.used(shape))
    if not len(missing := numbers[at]):
        return []
    counts = np.where(missing < 0, 1, [len(gaps.values) for gaps in covariates])
    if counts.prod(axis=1, dtype=float).sum() * math.prod(values.shape[3:]) > MOST_OPTIONS:
        raise InputError(
            f"{evaluator.context} has a term with too many gaps to impute, in "
            f"{listing(gaps.name for gaps in covariates)}. Simplify it, or use gaps='drop'."
        )
    strides, sizes = counts.cumprod(axis=1) // counts, counts.prod(axis=1)
    starts, cell = sizes.cumsum() - sizes, np.repeat(np.arange(len(missing)), sizes)
    choices = (np.arange(len(cell)) - starts[cell])[:, None] // strides[cell] % counts[cell]
    rows, given = tuple(axis[cell] for axis in at), {}
    for k, gaps in enumerate(covariates):
        known = np.broadcast_to(evaluator.covariate(gaps.name), shape)[rows]
        given[gaps.name] = np.where(missing[cell, k] < 0, known, gaps.values[choices[:, k]])
    there = Evaluator(_Options(evaluator, shape, rows, given), evaluator.state, evaluator.context)
    options = evaluate(there).reshape(len(cell), -1) - values[rows]
    strides[missing < 0] = 0
    return [Filling(columns, shape, at, (*covariates,), missing.clip(0), strides, starts, options)]
