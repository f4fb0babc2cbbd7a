"""The interpreter of a formula's expressions. What it does not list cannot be written."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.models.formula.cells import AXES, Cells

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
NAME = r"[^\W\d][\w.]*"
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.minimum,
    ast.BitOr: np.maximum,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
# Each function's arguments after the first, which are constants.
_OPTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_ELEMENTWISE, "I", "scale", "center"), ()),
    "poly": ("degree", "raw"),
    "C": ("ref",),
    "factor": ("ref",),
}
_OUTERMOST = ("poly", "C", "factor")


@dataclass(frozen=True)
class Factor:
    """A covariate, or an expression of covariates."""

    label: str
    tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def of(cls, code: str) -> "Factor":
        names: dict[str, str] = {}

        def hide(match: re.Match[str]) -> str:
            # R allows dots and backticks in names, where Python would see attributes or nothing.
            word = match[0].removeprefix("np.") if match["call"] is not None else match[0]
            if word[0] in "'\"" or not (word[0] == "`" or "." in word):
                return {"TRUE": "True", "FALSE": "False"}.get(word, word)
            names[f"_name{len(names)}_"] = word.strip("`")
            return f"_name{len(names) - 1}_"

        pattern = rf"{QUOTED}|(?<![\w.]){NAME}(?=(?P<call>\()?)"
        tree = ast.parse(re.sub(pattern, hide, code), mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = names.get(node.id, node.id)
        check(tree)
        return cls(getattr(tree, "id", code.replace(" ** ", "**")), tree)

    @property
    def identifier(self) -> str:
        """The label as a part of a variable's name."""
        return re.sub(r"\W+", "_", self.label).strip("_")

    @property
    def covariates(self) -> list[str]:
        nodes = list(ast.walk(self.tree))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        return [n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]


def split_terms(text: str) -> Iterator[tuple[str, str]]:
    """The pieces between the + and - that stand outside all brackets, each with its sign."""
    depth, sign, start = 0, "+", 0
    for match in re.finditer(rf"{QUOTED}|[-+()]|$", text):
        depth += (match[0] == "(") - (match[0] == ")")
        if not match[0] or (depth == 0 and match[0] in "+-"):
            piece = text[start : match.start()].strip()
            if piece or start:
                yield sign, piece
            sign, start = match[0], match.end()


def called(tree: ast.expr) -> str | None:
    """The function that an expression applies last, if any."""
    return getattr(tree.func, "id", None) if isinstance(tree, ast.Call) else None


def options(call: ast.Call) -> dict[str, Any]:
    """A call's constant arguments, by name."""
    allowed = _OPTIONS[str(called(call))]
    given: dict[Any, Any] = dict(zip(allowed, call.args[1:], strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    if not 1 <= len(call.args) <= 1 + len(allowed) or not all(
        name in allowed and isinstance(value, ast.Constant) for name, value in given.items()
    ):
        usage = ", ".join(["x", *(f"{name}=<constant>" for name in allowed)])
        raise ValueError(f"{ast.unparse(call)} should read {called(call)}({usage})")
    return {name: value.value for name, value in given.items()}


def check(tree: ast.expr, outermost: bool = True) -> None:
    """Raise a `ValueError` unless the tree is one that `Evaluator` can work out."""
    match tree:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            children = []
        case ast.BinOp() if type(tree.op) in _OPERATORS:
            children = [tree.left, tree.right]
        case ast.UnaryOp() if type(tree.op) in _OPERATORS:
            children = [tree.operand]
        case ast.Compare(ops=[operator]) if type(operator) in _COMPARISONS:
            children = [tree.left, *tree.comparators]
        case ast.Call() if called(tree) in _OPTIONS:
            degree = options(tree).get("degree", 1)
            if called(tree) in _OUTERMOST and not outermost:
                raise ValueError(f"{called(tree)}() cannot stand inside another expression")
            if not isinstance(degree, int) or not 1 <= degree <= 12:
                raise ValueError("poly() takes a whole degree from 1 to 12")
            children = tree.args[:1]
        case _:
            raise ValueError(
                f"{ast.unparse(tree)} is not allowed. A formula may hold covariates, numbers, "
                f"arithmetic, comparisons and the functions {', '.join(_OPTIONS)}"
            )
    for child in children:
        check(child, outermost=False)


class Evaluator:
    """Works out expressions on some cells. `state` keeps what was learned from the fitted data."""

    def __init__(self, cells: Cells, state: dict[str, Any], context: str) -> None:
        self.cells, self.state, self.context = cells, state, context

    def covariate(self, name: str) -> np.ndarray:
        if name == "trend" and not self.cells.has("trend"):
            years = self.number(ast.Name("year"))
            first = self.state.setdefault("first_year", float(np.nanmin(years)))
            return self.cells.trend_years(years) - first
        values = self.cells.column(name, self.context)
        self.cells.refuse(
            pd.isna(values),
            lambda at: (
                f"{self.context} uses {name!r}, which has no value for {at}. "
                "Fill it in, leave those records out, or drop it from the formula."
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
        """Values (site, year, visit, column), with NaN where they are neither finite nor needed."""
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

    def measurement(self, factor: Factor) -> np.ndarray:
        """One number for each cell."""
        if called(factor.tree) in _OUTERMOST:
            raise InputError(f"{self.context}: {factor.label} must be one number here.")
        if factor.label in AXES:
            number = "trend" if factor.label == "year" else f"I({factor.label})"
            raise InputError(
                f"{self.context}: {factor.label} is a category. For a number, write {number}."
            )
        return self.finite(self.number(factor.tree)[..., None], factor.label)[..., 0]

    def value(self, tree: Any) -> np.ndarray:
        match tree:
            case ast.Name():
                return self.covariate(tree.id)
            case ast.Constant():
                return np.full((1, 1, 1), tree.value, object if type(tree.value) is str else float)
            case ast.BinOp():
                return _OPERATORS[type(tree.op)](self.number(tree.left), self.number(tree.right))
            case ast.UnaryOp():
                return _OPERATORS[type(tree.op)](self.number(tree.operand))
            case ast.Compare():
                read = self.value if isinstance(tree.ops[0], ast.Eq | ast.NotEq) else self.number
                left, right = read(tree.left), read(tree.comparators[0])
                holds = _COMPARISONS[type(tree.ops[0])](left, right)
                return np.where(pd.isna(left) | pd.isna(right), np.nan, holds)
        function, x = str(called(tree)), self.number(tree.args[0])
        if function in _ELEMENTWISE:
            return getattr(np, function)(x)
        if function == "I":
            return x
        return self._poly(tree, x) if function == "poly" else self._scale(tree, x)

    def _fitted(self, tree: ast.Call, x: np.ndarray, distinct: int) -> np.ndarray:
        used = x[self.cells.used(x.shape) & np.isfinite(x)]
        if np.unique(used).size < distinct:
            raise InputError(
                f"{self.context}: {ast.unparse(tree)} needs at least {distinct} distinct values "
                "in the survey. Simplify the formula."
            )
        return used

    def _scale(self, tree: ast.Call, x: np.ndarray) -> np.ndarray:
        key, divides = ast.unparse(tree), called(tree) == "scale"
        if key not in self.state:
            used = self._fitted(tree, x, 1 + divides)
            self.state[key] = [float(used.mean()), float(used.std(ddof=1)) if divides else 1.0]
        center, spread = self.state[key]
        return (x - center) / spread

    def _poly(self, tree: ast.Call, x: np.ndarray) -> np.ndarray:
        """Polynomials along a fourth axis, orthogonal on the fitted values unless raw."""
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
