"""The columns of a term, from the values of its factors."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np

from metapop.errors import InputError
from metapop.models.parts.formula.cells import Cells

_LARGEST_PART = 2**29  # numbers; more is nearly always a measurement that was read as text


@dataclass(frozen=True)
class Values:
    """A factor on the cells: columns of numbers, or codes into `levels`."""

    label: str
    values: np.ndarray
    levels: list[str] | None = None

    def columns(self, full: bool) -> tuple[list[str], np.ndarray]:
        if self.levels is None:
            count = self.values.shape[-1]
            numbered = [f"{self.label}[{k + 1}]" for k in range(count)]
            return numbered if count > 1 else [self.label], self.values
        first, codes = int(not full), self.values[..., None]
        names = [f"{self.label}[{'' if full else 'T.'}{level}]" for level in self.levels[first:]]
        return names, np.where(codes < 0, np.nan, codes == np.arange(first, len(self.levels)))


def codings(term: list[Values], spanned: set[frozenset[str]]) -> list[list[tuple[Values, bool]]]:
    """Code a term's categories so that it adds only what earlier terms do not span.

    A term spans the contrasts of every subset of its categories. Two subsets that differ by one
    category merge into one in which that category has a column for every level.
    """
    numeric = frozenset(factor.label for factor in term if factor.levels is None)
    categories = [factor.label for factor in term if factor.levels is not None]
    pieces: list[dict[str, bool]] = []
    for size in range(len(categories) + 1):
        for subset in combinations(categories, size):
            if (key := numeric.union(subset)) not in spanned:
                spanned.add(key)
                pieces.append(dict.fromkeys(subset, False))
    while pair := next(
        (
            (small, large)
            for small, large in product(pieces, pieces)
            if len(large) == len(small) + 1 and small.items() <= large.items()
            if not any(large[label] for label in large.keys() - small.keys())
        ),
        None,
    ):
        pair[1].update(dict.fromkeys(pair[1].keys() - pair[0].keys(), True))
        pieces.remove(pair[0])
    return [
        [(f, piece.get(f.label, True)) for f in term if f.label in piece or f.label in numeric]
        for piece in pieces
    ]


def _outer(blocks: list[np.ndarray]) -> np.ndarray:
    def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        both = left[..., :, None] * right[..., None, :]
        return both.reshape(*both.shape[:3], both.shape[3] * both.shape[4])

    return reduce(times, blocks)


def columns_of(coding: list[tuple[Values, bool]], context: str) -> tuple[list[str], np.ndarray]:
    """Return the names and values of a coded term's columns. True keeps a first level."""
    cells = math.prod(np.broadcast_shapes(*(factor.values.shape[:3] for factor, _ in coding)))
    width = math.prod(len(factor.levels or "1") for factor, _ in coding)
    if cells * width > _LARGEST_PART:
        raise InputError(
            f"{context}: {':'.join(factor.label for factor, _ in coding)} would have {width:,} "
            "columns. If it holds numbers, convert it from text; if groups, write (1|group)."
        )
    names, blocks = zip(*(factor.columns(full) for factor, full in coding), strict=True)
    return [":".join(name) for name in product(*names)], _outer(list(blocks))


def widths_of(coding: list[tuple[Values, bool]]) -> list[int]:
    """Return how many columns each factor of a coded term has."""
    return [
        factor.values.shape[-1] if factor.levels is None else len(factor.levels) - (not full)
        for factor, full in coding
    ]


def scales_of(coding: list[tuple[Values, bool]], cells: Cells) -> list[float]:
    """Return the spread of each column's numeric factors, whatever categories cross them."""
    numeric = [factor.values for factor, _ in coding if factor.levels is None]
    widths = widths_of(coding)
    if not numeric:
        return [1.0] * math.prod(widths)
    values = _outer(numeric)
    rows = cells.used(values.shape[:3]).ravel()
    used = values.reshape(-1, values.shape[3]).compress(rows, axis=0)
    spreads = np.ones(used.shape[1])
    if len(used) > 1:
        varies = (used != used[0]).any(axis=0) & ((used != 0) & (used != 1)).any(axis=0)
        spreads[varies] = used.std(axis=0, ddof=1)[varies]
    shape = [w if f.levels is None else 1 for (f, _), w in zip(coding, widths, strict=True)]
    return np.broadcast_to(spreads.reshape(shape), widths).ravel().tolist()
