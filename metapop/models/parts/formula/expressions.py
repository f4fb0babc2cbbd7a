"""The interpreter of a formula's expressions."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.models.parts.formula.cells import AXES, Cells
from metapop.models.parts.formula.factors import (
    CONSTANTS,
    ELEMENTWISE,
    OUTERMOST,
    Factor,
    called,
    members,
    operands,
    options,
)
from metapop.models.parts.formula.grammar import LOGICAL, OPERATORS


def level_name(value: object) -> str:
    """Return a level as text, the same whether a whole number came as an integer or a float."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def levels_of(values: np.ndarray, order: Sequence[object] | None) -> list[str]:
    """Return the levels that occur among the values, in the given order or else sorted."""
    distinct = pd.unique(values.ravel())
    distinct = distinct[~pd.isna(distinct)]
    if order is not None:
        present = set(distinct)
        return [level_name(level) for level in order if level in present]
    numeric = distinct.dtype.kind in "fiub"
    ordered = np.sort(distinct) if numeric else sorted(distinct, key=level_name)
    return list(dict.fromkeys(map(level_name, ordered)))


def _as_text(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values.ravel())
    names = [str(v).upper() if isinstance(v, np.bool_) else level_name(v) for v in distinct]
    return np.array([*names, None], object)[codes].reshape(values.shape)


def _holds(operator: type, *sides: np.ndarray) -> np.ndarray:
    """Apply a logical operator, giving 1, 0 or NaN. Beside text a number is text, as in R."""
    if any(side.dtype.kind not in "fiub" for side in sides):
        sides = tuple(side if side.dtype == object else _as_text(side) for side in sides)
    unknown = pd.isna(sides[0]) | pd.isna(sides[-1])
    return np.where(unknown, np.nan, OPERATORS[operator](*sides))


class Evaluator:
    """Works out expressions on some cells. `state` keeps what was learned from the fitted data."""

    def __init__(
        self, cells: Cells, state: dict[str, Any], context: str, *, learning: bool = False
    ) -> None:
        self.cells, self.state, self.context, self.learning = cells, state, context, learning

    def covariate(self, name: str) -> np.ndarray:
        if name == "trend" and not self.cells.has("trend"):
            years = self.number(ast.Name("year"))
            first = self.state.setdefault("first_year", float(np.nanmin(years)))
            return (years[:, -1:] if self.cells.hold_trend else years) - first
        values = self.cells.column(name, self.context)
        self.cells.refuse(
            pd.isna(values),
            lambda at: (
                f"{self.context} uses {name!r}, which has no value for {at}. "
                "Fill it in, leave those records out, or drop it from the formula."
                + self.cells.remedy
            ),
        )
        return values

    def number(self, tree: ast.expr) -> np.ndarray:
        values = self.value(tree)
        if values.dtype.kind not in "fiub":
            raise InputError(
                f"{self.context} does arithmetic on {ast.unparse(tree)}, which does not hold "
                "numbers. Convert it, or use it alone as a category."
            )
        return values.astype(float, copy=False)

    def finite(self, values: np.ndarray, label: str) -> np.ndarray:
        """Refuse values (site, year, visit, column) that are not finite, or if unused give NaN."""
        if (finite := np.isfinite(values)).all():
            return values
        self.cells.refuse(
            ~finite.all(axis=-1),
            lambda at: (
                f"{self.context}: {label} is infinite or undefined for {at}. "
                "Correct the value or change the formula."
            ),
        )
        return np.where(finite, values, np.nan)

    def codes(self, values: np.ndarray, levels: Sequence[str], label: str) -> np.ndarray:
        """Return each value's index in `levels`. One that has none is refused, or -1 if unused."""
        codes, distinct = pd.factorize(values.ravel())
        index = {level: k for k, level in enumerate(levels)}
        indices = np.array([index.get(level_name(value), -1) for value in distinct] + [-1])
        codes = indices[codes].reshape(values.shape)
        self.cells.refuse(
            codes < 0,
            lambda at: (
                f"{self.context}: {label} is "
                f"{level_name(values[(codes < 0) & self.cells.used(codes.shape)][0])!r} for {at}, "
                f"a category that the fit never saw. It knows {listing(levels, 20)}."
            ),
        )
        return codes

    def measurement(self, factor: Factor) -> np.ndarray:
        """Return a factor as one number for each cell, refusing categories."""
        if called(factor.tree) in OUTERMOST:
            raise InputError(f"{self.context}: {factor.label} must be one number here.")
        if factor.label in AXES:
            number = "trend" if factor.label == "year" else f"I({factor.label})"
            raise InputError(
                f"{self.context}: {factor.label} is a category. For a number, write {number}."
            )
        return self.finite(self.number(factor.tree)[..., None], factor.label)[..., 0]

    def value(self, tree: Any) -> np.ndarray:
        match tree:
            case ast.Name(id=name) if name in CONSTANTS and self._is_constant(name):
                return np.full((1, 1, 1), CONSTANTS[name])
            case ast.Name():
                return self.covariate(tree.id)
            case ast.Constant():
                return np.full((1, 1, 1), tree.value, object if type(tree.value) is str else float)
            case ast.BinOp() | ast.UnaryOp():
                sides = [tree.left, tree.right] if isinstance(tree, ast.BinOp) else [tree.operand]
                numbers, operator = map(self.number, sides), type(tree.op)
                if operator in LOGICAL:
                    return _holds(operator, *numbers)
                return OPERATORS[operator](*numbers)
            case ast.Compare(ops=[ast.In()]):
                left, listed = self._comparable(tree.left), members(tree.comparators[0])
                matches = [_holds(ast.Eq, left, self.value(ast.Constant(x))) for x in listed]
                return np.max(matches, axis=0)
            case ast.Compare(ops=[operator], comparators=[right]):
                read = self._comparable if isinstance(operator, ast.Eq | ast.NotEq) else self.number
                return _holds(type(operator), read(tree.left), read(right))
        function, (x, *others) = str(called(tree)), map(self.number, operands(tree))
        if base := options(tree).get("base"):
            return np.log(x) / np.log(base)
        if function in ELEMENTWISE:
            return ELEMENTWISE[function](x, *others)
        return self._poly(tree, x) if function == "poly" else self._scale(tree, x)

    def _is_constant(self, name: str) -> bool:
        """Return whether pi, T or F is the constant and not a covariate, as decided in the fit."""
        if not self.learning:
            return name in self.state
        if not self.cells.has(name):
            self.state[name] = CONSTANTS[name]
        return name in self.state

    def _comparable(self, tree: ast.expr) -> np.ndarray:
        values = self.value(tree)
        return self.number(tree) if values.dtype.kind in "mM" else values

    def _fitted(self, tree: ast.Call, x: np.ndarray, distinct: int) -> np.ndarray:
        used = x[self.cells.used(x.shape) & np.isfinite(x)]
        if np.unique(used).size < distinct:
            raise InputError(
                f"{self.context}: {ast.unparse(tree)} needs at least {distinct} distinct values "
                "in the survey. Simplify the formula."
            )
        return used

    def _scale(self, tree: ast.Call, x: np.ndarray) -> np.ndarray:
        key = ast.unparse(tree)
        divides = called(tree) == "scale" and options(tree).get("scale", True)
        if key not in self.state:
            used = self._fitted(tree, x, 1 + divides)
            self.state[key] = [float(used.mean()), float(used.std(ddof=1)) if divides else 1.0]
        center, spread = self.state[key]
        return (x - center) / spread

    def _poly(self, tree: ast.Call, x: np.ndarray) -> np.ndarray:
        """Return polynomials along a fourth axis, orthogonal on the fitted values unless raw."""
        from formulaic.transforms import poly

        key, degree = ast.unparse(tree), options(tree).get("degree", 1)
        if options(tree).get("raw"):
            return x[..., None] ** np.arange(1, degree + 1)
        if key not in self.state:
            learned: dict[str, Any] = {}
            poly(self._fitted(tree, x, degree + 1), degree, _state=learned)
            self.state[key] = {
                name: [float(values[k]) for k in sorted(values)] for name, values in learned.items()
            }
        columns = poly(x.ravel(), degree, _state=dict(self.state[key]))
        return np.array(columns).reshape(*x.shape, degree)
