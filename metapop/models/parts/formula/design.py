"""Design matrices, kept in parts so that each is only as large as what it varies over."""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.parts.formula.cells import AXES, Cells
from metapop.models.parts.formula.coding import Values, codings, columns_of, scales_of, widths_of
from metapop.models.parts.formula.effects import Levels
from metapop.models.parts.formula.expressions import Evaluator, level_name, levels_of
from metapop.models.parts.formula.factors import CATEGORIES, CONSTANTS, Factor, called, options
from metapop.models.parts.formula.fillings import Filling, fillings_of
from metapop.models.parts.formula.grammar import QUOTED
from metapop.models.parts.formula.syntax import Formula, parse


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
    fillings: tuple[Filling, ...] = ()  # the parts and the offset have stand-ins for those gaps

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Return the lengths (site, year, visit) over which the linear predictor varies."""
        of_effects = (levels.cell_shape for levels in self.effects)
        return np.broadcast_shapes(self.fixed_shape, *of_effects)

    @cached_property
    def fixed_shape(self) -> tuple[int, ...]:
        """Return the lengths (site, year, visit) over which the fixed terms and offset vary."""
        offset = (1, 1, 1) if self.offset is None else self.offset.shape
        return np.broadcast_shapes(offset, *(part.values.shape[:3] for part in self.parts))

    def matrix(self, gaps: float = 0.0) -> np.ndarray:
        """Return all columns as one array, (*fixed_shape, term)."""
        whole = np.empty((*self.fixed_shape, len(self.terms)))
        for part in self.parts:
            whole[..., part.columns] = np.where(np.isnan(part.values), gaps, part.values)
        return whole

    @cached_property
    def _pieces(self) -> list[tuple[slice, np.ndarray]]:
        """Return the blocks that `linear` multiplies: the whole matrix if small, or its parts."""
        if len(self.parts) > 1 and math.prod(self.fixed_shape) * len(self.terms) < 200_000:
            return [(slice(0, None), self.matrix(np.nan))]
        return [(part.columns, part.values) for part in self.parts if part.values.size]

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """Sum the fixed terms and the offset to (draw, site, year, visit), given (draw, term)."""
        total = np.zeros((len(coefficients), 1, 1, 1))
        for columns, values in self._pieces:
            block, flat = coefficients[:, columns], values.reshape(math.prod(values.shape[:3]), -1)
            summed = block * flat[:, 0] if flat.shape[1] == 1 else block @ flat.T
            summed = summed.reshape(len(total), *values.shape[:3])
            total = total + summed if columns.start else summed
        return total if self.offset is None else total + self.offset

    def add_imputed(
        self, total: np.ndarray, coefficients: np.ndarray, draws: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Shift the result of `linear` from the stand-ins to each draw's imputed values."""
        for filling in self.fillings:
            weights = coefficients[:, None, filling.columns] if filling.columns else 1
            change = np.zeros((len(coefficients), *filling.shape))
            site, year, visit = filling.cells
            change[:, site, year, visit] = (filling.at(draws) * weights).sum(axis=2)
            total = total + change
        return total

    @cached_property
    def intercepts(self) -> range:
        """Return the columns that together add a constant, such as one for each year."""
        for part in self.parts:
            known = part.values[~np.isnan(part.values).any(axis=-1)]
            if ((known == 0) | (known == 1)).all() and (known.sum(axis=-1) == 1).all():
                return range(part.columns.start, part.columns.stop)
        return range(0)

    @property
    def is_partition(self) -> bool:
        """Return whether one coefficient sets each cell, as in "~ 1" and "~ 0 + year"."""
        return not self.formula.other_labels and len(self.intercepts) == len(self.terms) > 0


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
    evaluator = Evaluator(cells, known["state"], context, learning=encoding is None)
    spanned: set[frozenset[str]] = {frozenset()} if formula.intercept or not intercept else set()
    with np.errstate(all="ignore"):
        factors = {
            factor: _evaluate(factor, evaluator, known["levels"])
            for factor in dict.fromkeys(factor for term in formula.terms for factor in term)
        }
        if encoding is None:
            for factor in _conditions_in_full(formula, factors, set(spanned), evaluator):
                known["levels"][factor.label] = ["False", "True"]
                factors[factor] = _evaluate(factor, evaluator, known["levels"])
        offsets = [evaluator.measurement(factor) for factor in formula.offsets]
        effects = tuple(e.on(evaluator, known["groups"], new_levels) for e in formula.effects)
    names, parts, scales, fillings = [], [], [], list[Filling]()
    if formula.intercept and intercept:
        names, scales = ["Intercept"], [1.0]
        parts.append(Part("Intercept", slice(0, 1), np.ones((1, 1, 1, 1))))
    for label, term in zip(formula.labels, formula.terms, strict=True):
        for coding in codings([factors[factor] for factor in term], spanned):
            columns, values = columns_of(coding, context)
            parts.append(Part(label, slice(len(names), len(names) + len(columns)), values))
            names += columns
            scales += [] if encoding else scales_of(coding, cells)
            if cells.imputed:
                in_full = {f: full for f in term for v, full in coding if v is factors[f]}
                again = partial(_columns_again, in_full, known["levels"])
                covariates = (name for factor in in_full for name in factor.covariates)
                fillings += fillings_of(evaluator, covariates, parts[-1].columns, values, again)
    for factor, values in zip(formula.offsets if cells.imputed else (), offsets, strict=False):
        again = partial(Evaluator.measurement, factor=factor)
        fillings += fillings_of(evaluator, factor.covariates, None, values[..., None], again)
    offset = reduce(np.add, offsets) if offsets else None
    scales = list(encoding["scales"]) if encoding else scales
    if encoding and "grammar" not in encoding and _was_misread(text, len(scales) - len(names)):
        raise InputError(
            f"{context} was fitted by version 0.1, which did not read it as R does. Fit it again."
        )
    learned = {**known, "scales": scales, "grammar": "R"}
    return Design(
        formula, (*names,), (*parts,), np.array(scales), offset, effects, learned, (*fillings,)
    )


def _columns_again(
    coding: Mapping[Factor, bool], levels: dict[str, list[str]], evaluator: Evaluator
) -> np.ndarray:
    with np.errstate(all="ignore"):
        pairs = [(_evaluate(factor, evaluator, levels), full) for factor, full in coding.items()]
    return columns_of(pairs, evaluator.context)[1]


def _was_misread(text: str, extra_columns: int) -> bool:
    """Return whether version 0.1 read the formula otherwise: it misread %in%, & and |."""
    ambiguous = re.search(r"[<>=][^()]*[&|]|[&|][^()]*[<>=]", re.sub(QUOTED, "", text))
    return bool(extra_columns or ambiguous)


def _conditions_in_full(
    formula: Formula,
    factors: dict[Factor, Values],
    spanned: set[frozenset[str]],
    evaluator: Evaluator,
) -> list[Factor]:
    """Return the conditions that R gives a column for FALSE too, as in x:I(a > 0)."""
    both = {
        factor: replace(values, levels=["False", "True"])
        for factor, values in factors.items()
        if factor.is_condition
        or (
            factor.within is not factor.tree
            and isinstance(factor.within, ast.Name)
            and evaluator.value(factor.within).dtype == bool
        )
    }

    def width(values: dict[Factor, Values]) -> int:
        so_far = set(spanned)
        terms = ([values[factor] for factor in term] for term in formula.terms)
        return sum(
            math.prod(widths_of(coding)) for term in terms for coding in codings(term, so_far)
        )

    for factor in list(both):
        if width(factors | both) == width(factors | both | {factor: factors[factor]}):
            del both[factor]
    return list(both)


def _evaluate(factor: Factor, evaluator: Evaluator, levels: dict[str, list[str]]) -> Values:
    tree, cells, context = factor.tree, evaluator.cells, evaluator.context
    learning = evaluator.learning
    if factor.label in levels and (factor.is_condition or called(tree) == "I"):
        codes = np.nan_to_num(evaluator.measurement(factor), nan=-1).astype(int)
        return Values(factor.label, codes, levels[factor.label])
    if factor.label in CONSTANTS:  # alone, it can only be a covariate
        cells.column(factor.label, context)
    reference, forced = None, called(tree) in CATEGORIES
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
        return Values(factor.label, np.arange(values.size).reshape(values.shape), labels)
    if learning and (forced or values.dtype.kind not in "fiu"):
        seen = values if name in AXES else values[cells.used(values.shape)]
        levels[factor.label] = labels = levels_of(seen, cells.order(name))
        if reference is not None:
            if level_name(reference) not in labels:
                raise InputError(f"{context}: ref must be one of {listing(labels, 20)}.")
            labels.sort(key=lambda level: level != level_name(reference))
    if factor.label in levels:
        codes = evaluator.codes(values, levels[factor.label], factor.label)
        return Values(factor.label, codes, levels[factor.label])
    if values.dtype.kind not in "fiub":
        raise InputError(f"{context}: {name!r} held numbers in the fit, but now holds text.")
    values = values.astype(float).reshape(*values.shape[:3], -1)
    return Values(factor.label, evaluator.finite(values, factor.label))
