"""Design matrices, kept in parts so that each is only as large as what it varies over."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, product
from typing import Any

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.formula.categories import codes_of, level_name, levels_of
from metapop.models.formula.cells import AXES, Cells
from metapop.models.formula.effects import Levels
from metapop.models.formula.expressions import Evaluator, Factor, called, options
from metapop.models.formula.syntax import Formula, parse

_LARGEST_PART = 2**29  # numbers; more is nearly always a measurement that was read as text


@dataclass(frozen=True)
class Part:
    """The columns of one term: `values` is (site, year, visit, column), NaN at harmless gaps."""

    term: str
    columns: slice
    values: np.ndarray


@dataclass(frozen=True)
class Design:
    """A formula evaluated on some cells.

    `scales` has each column's standard deviation in the fitted data, and 1 for indicators. The
    default prior applies to a coefficient times its scale.
    """

    formula: Formula
    terms: tuple[str, ...]
    parts: tuple[Part, ...]
    scales: np.ndarray
    offset: np.ndarray | None
    effects: tuple[Levels, ...]
    encoding: dict[str, Any]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The (site, year, visit) over which it varies."""
        return np.broadcast_shapes(
            self.fixed_shape, *(levels.cell_shape for levels in self.effects)
        )

    @cached_property
    def fixed_shape(self) -> tuple[int, ...]:
        """The same without the random effects."""
        offset = (1, 1, 1) if self.offset is None else self.offset.shape
        return np.broadcast_shapes(offset, *(part.values.shape[:3] for part in self.parts))

    def matrix(self, gaps: float = 0.0) -> np.ndarray:
        """All columns as one array, (*fixed_shape, term)."""
        whole = np.empty((*self.fixed_shape, len(self.terms)))
        for part in self.parts:
            whole[..., part.columns] = np.where(np.isnan(part.values), gaps, part.values)
        return whole

    @cached_property
    def _pieces(self) -> list[tuple[slice, np.ndarray]]:
        """What `linear` multiplies: the whole matrix while it is small, and else its parts."""
        if len(self.parts) > 1 and math.prod(self.fixed_shape) * len(self.terms) < 200_000:
            return [(slice(0, None), self.matrix(np.nan))]
        return [(part.columns, part.values) for part in self.parts if part.values.size]

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """The fixed terms and the offset (draw, site, year, visit), given (draw, term)."""
        total = np.zeros((len(coefficients), 1, 1, 1))
        for columns, values in self._pieces:
            own, flat = coefficients[:, columns], values.reshape(math.prod(values.shape[:3]), -1)
            summed = own * flat[:, 0] if flat.shape[1] == 1 else own @ flat.T
            summed = summed.reshape(len(total), *values.shape[:3])
            total = total + summed if columns.start else summed
        return total if self.offset is None else total + self.offset

    @cached_property
    def intercepts(self) -> range:
        """The columns that together add a constant, such as each year's."""
        for part in self.parts:
            known = part.values[~np.isnan(part.values).any(axis=-1)]
            if ((known == 0) | (known == 1)).all() and (known.sum(axis=-1) == 1).all():
                return range(part.columns.start, part.columns.stop)
        return range(0)

    @property
    def is_partition(self) -> bool:
        """Whether each cell's probability is one coefficient's, as in "~ 1" and "~ 0 + year"."""
        return not self.formula.other_labels and len(self.intercepts) == len(self.terms) > 0


@dataclass(frozen=True)
class _Values:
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


def build_design(
    text: str,
    cells: Cells,
    *,
    parameter: str,
    intercept: bool = True,
    encoding: Mapping[str, Any] | None = None,
    new_levels: bool = False,
) -> Design:
    """Evaluate `parameter`'s formula.

    With `intercept=False` the model has an intercept of its own: none is made, and categories
    are coded as contrasts with their first level. `encoding` is that of an earlier design, whose
    scaling and levels then hold. An unseen level is an error, except that with `new_levels` a
    random effect's are appended.
    """
    formula, context = parse(text, parameter), f"{parameter}={text!r}"
    known = {key: dict((encoding or {}).get(key, {})) for key in ("state", "levels", "groups")}
    evaluator = Evaluator(cells, known["state"], context)
    with np.errstate(all="ignore"):
        factors = {
            factor: _evaluate(factor, evaluator, known["levels"], learning=encoding is None)
            for factor in dict.fromkeys(factor for term in formula.terms for factor in term)
        }
        offsets = [evaluator.measurement(factor) for factor in formula.offsets]
        effects = tuple(e.on(evaluator, known["groups"], new_levels) for e in formula.effects)
    names, parts, scales = [], [], []
    if formula.intercept and intercept:
        names, scales = ["Intercept"], [1.0]
        parts.append(Part("Intercept", slice(0, 1), np.ones((1, 1, 1, 1))))
    spanned: set[frozenset[str]] = {frozenset()} if formula.intercept or not intercept else set()
    for label, term in zip(formula.labels, formula.terms, strict=True):
        for coding in _codings([factors[factor] for factor in term], spanned):
            columns, values = _product(coding, context)
            parts.append(Part(label, slice(len(names), len(names) + len(columns)), values))
            names += columns
            scales += [] if encoding else _scales(coding, cells)
    offset = reduce(np.add, offsets) if offsets else None
    scales = list(encoding["scales"]) if encoding else scales
    learned = {**known, "scales": scales}
    return Design(formula, tuple(names), tuple(parts), np.array(scales), offset, effects, learned)


def _evaluate(
    factor: Factor, evaluator: Evaluator, levels: dict[str, list[str]], learning: bool
) -> _Values:
    tree, cells, context = factor.tree, evaluator.cells, evaluator.context
    reference, forced = None, called(tree) in ("C", "factor")
    if forced and isinstance(tree, ast.Call):
        reference, tree = options(tree).get("ref"), tree.args[0]
    values, name = evaluator.value(tree), getattr(tree, "id", "")
    if values.dtype.kind in "mM" and not forced:
        raise InputError(
            f"{context} uses {name!r}, which holds dates. Convert them to numbers, such as the "
            f"day of the year, or write C({name}) to make each date a category."
        )
    if learning and name in AXES and reference is None:
        # A year without visits keeps its column, so that every year has its parameter.
        levels[factor.label] = labels = [level_name(label) for label in values.ravel().tolist()]
        return _Values(factor.label, np.arange(values.size).reshape(values.shape), labels)
    if learning and (forced or values.dtype.kind not in "fiu"):
        seen = values if name in AXES else values[cells.used(values.shape)]
        levels[factor.label] = found = levels_of(seen, cells.order(name))
        if reference is not None:
            if level_name(reference) not in found:
                raise InputError(f"{context}: ref must be one of {listing(found, 20)}.")
            found.sort(key=lambda level: level != level_name(reference))
    if factor.label in levels:
        codes = codes_of(values, levels[factor.label], factor.label, evaluator)
        return _Values(factor.label, codes, levels[factor.label])
    if values.dtype.kind not in "fiub":
        raise InputError(f"{context}: {name!r} held numbers in the fit, but now holds text.")
    values = values.astype(float).reshape(*values.shape[:3], -1)
    return _Values(factor.label, evaluator.finite(values, factor.label))


def _codings(term: list[_Values], spanned: set[frozenset[str]]) -> list[list[tuple[_Values, bool]]]:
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


def _product(coding: list[tuple[_Values, bool]], context: str) -> tuple[list[str], np.ndarray]:
    cells = math.prod(np.broadcast_shapes(*(factor.values.shape[:3] for factor, _ in coding)))
    width = math.prod(len(factor.levels or "1") for factor, _ in coding)
    if cells * width > _LARGEST_PART:
        raise InputError(
            f"{context}: {':'.join(factor.label for factor, _ in coding)} would have {width:,} "
            "columns. If it holds numbers, convert it from text; if groups, write (1|group)."
        )
    names, blocks = zip(*(factor.columns(full) for factor, full in coding), strict=True)
    return [":".join(name) for name in product(*names)], _outer(list(blocks))


def _scales(coding: list[tuple[_Values, bool]], cells: Cells) -> list[float]:
    """The spread of each column's numeric factors, whatever categories they are crossed with."""
    numeric = [factor.values for factor, _ in coding if factor.levels is None]
    widths = [
        factor.values.shape[-1] if factor.levels is None else len(factor.levels) - (not full)
        for factor, full in coding
    ]
    if not numeric:
        return [1.0] * math.prod(widths)
    values = _outer(numeric)
    used = values.reshape(-1, values.shape[3]).compress(
        cells.used(values.shape[:3]).ravel(), axis=0
    )
    spreads = np.ones(used.shape[1])
    if len(used) > 1:
        varies = (used != used[0]).any(axis=0) & ((used != 0) & (used != 1)).any(axis=0)
        spreads[varies] = used.std(axis=0, ddof=1)[varies]
    shape = [w if f.levels is None else 1 for (f, _), w in zip(coding, widths, strict=True)]
    return np.broadcast_to(spreads.reshape(shape), widths).ravel().tolist()
