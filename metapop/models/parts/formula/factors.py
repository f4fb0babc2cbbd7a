"""What may stand in a formula's expressions. What is not listed here cannot be written."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from metapop.models.parts.formula import grammar

_AS_IN_NUMPY = ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")
ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "log": np.log,
    **{name: getattr(np, name) for name in _AS_IN_NUMPY},
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "as.numeric": np.positive,
    "I": np.positive,
}
CONSTANTS = {"pi": np.pi, "T": 1.0, "F": 0.0}  # as in R, a covariate of that name comes first
CATEGORIES = ("C", "factor")
OUTERMOST = ("poly", *CATEGORIES)
_OPERANDS = {"pmin": ("x", "y"), "pmax": ("x", "y"), "ifelse": ("test", "yes", "no")}
# Each function's arguments after its operands, which are constants.
_OPTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*ELEMENTWISE, "center"), ()),
    "log": ("base",),
    "scale": ("center", "scale"),
    "poly": ("degree", "raw"),
    **dict.fromkeys(CATEGORIES, ("ref",)),
}
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_MOST_DEGREES = 12


@dataclass(frozen=True)
class Factor:
    """A covariate, or an expression of covariates."""

    label: str
    tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def of(cls, code: str, *, respell: bool = False) -> "Factor":
        typed = grammar.read(code)
        label = grammar.spelling(typed, code) if respell else code
        tree = _Meanings().visit(typed)
        _check(tree)
        return cls(getattr(tree, "id", label.replace(" ** ", "**")), tree)

    @property
    def identifier(self) -> str:
        """Return the label in a form that can be part of a variable's name."""
        return re.sub(r"\W+", "_", self.label).strip("_")

    @property
    def covariates(self) -> list[str]:
        nodes = list(ast.walk(self.tree))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = [n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions]
        return [name for name in names if name not in CONSTANTS] or names

    @property
    def is_condition(self) -> bool:
        """Return whether R would take the factor for TRUE or FALSE, and so for a category."""
        tree = self.within
        return isinstance(tree, ast.Compare) or type(getattr(tree, "op", None)) in grammar.LOGICAL

    @property
    def within(self) -> ast.expr:
        """Return the tree without any I() around it."""
        tree = self.tree
        while isinstance(tree, ast.Call) and called(tree) == "I":
            tree = tree.args[0]
        return tree


class _Meanings(ast.NodeTransformer):
    """Rewrites each synonym, such as as.factor() or TRUE, to one spelling."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in _TRUTHS:
            return ast.Constant(_TRUTHS[node.id])
        return ast.Name(node.id.strip("`"))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = str(called(node)).removeprefix("np.")
        node.func = ast.Name("factor" if name == "as.factor" else name)
        if name != "relevel":
            return node
        given = [*node.args, *(k.value for k in node.keywords if k.arg == "ref")]
        match given:
            # R takes a number for the level's index, which is seldom what is meant.
            case [inner, ast.Constant(value=str()) as ref] if len(node.keywords) < 2:
                if isinstance(inner, ast.Call) and called(inner) == "factor" and not options(inner):
                    inner = inner.args[0]
                return ast.Call(ast.Name("C"), [inner], [ast.keyword("ref", ref)])
        raise ValueError("relevel() should read relevel(x, ref='level'), with the level in quotes")


def called(tree: ast.expr) -> str | None:
    """Return the name of the function that an expression applies last, if any."""
    return getattr(tree.func, "id", None) if isinstance(tree, ast.Call) else None


def operands(call: ast.Call) -> list[ast.expr]:
    return call.args[: len(_OPERANDS.get(str(called(call)), "x"))]


def options(call: ast.Call) -> dict[str, Any]:
    """Return a call's constant arguments by name, or raise a `ValueError` with its usage."""
    allowed, first = _OPTIONS[str(called(call))], _OPERANDS.get(str(called(call)), ("x",))
    given: dict[Any, Any] = dict(zip(allowed, call.args[len(first) :], strict=False))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    values = {name: _constant(value) for name, value in given.items()}
    if (
        len(first) + len(given) != len(call.args) + len(call.keywords)
        or len(call.args) < len(first)
        or any(name not in allowed or value is None for name, value in values.items())
    ):
        usage = ", ".join([*first, *(f"{name}=<constant>" for name in allowed)])
        raise ValueError(f"{ast.unparse(call)} should read {called(call)}({usage})")
    return values


def _constant(tree: ast.expr) -> Any:
    match tree:
        case ast.Constant():
            return tree.value
        case ast.Name(id="T" | "F"):
            return tree.id == "T"
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
    return None


def members(tree: ast.expr) -> list[Any]:
    """Return the constants that stand to the right of %in%."""
    listed = tree.args if isinstance(tree, ast.Call) and called(tree) == "c" else [tree]
    values = [_constant(item) for item in listed]
    if not values or None in values or getattr(tree, "keywords", None):
        raise ValueError("%in% takes a list of constants, as in I(water %in% c('pond', 'ditch'))")
    return values


def _check_options(call: ast.Call) -> None:
    given = options(call)
    degree, base = given.get("degree", 1), given.get("base", 2)
    if type(degree) is not int or not 1 <= degree <= _MOST_DEGREES:
        raise ValueError(f"poly() takes a whole degree from 1 to {_MOST_DEGREES}")
    if isinstance(base, str) or base <= 0 or base == 1:
        raise ValueError("log() takes a positive base other than 1")
    if given.get("center", True) is not True or not isinstance(given.get("scale", True), bool):
        raise ValueError("scale() takes only scale=FALSE; for numbers, write I((x - 10) / 2)")
    if given.get("raw", True) not in (True, False):
        raise ValueError("poly() takes raw=TRUE or raw=FALSE")


def _check(tree: ast.expr, outermost: bool = True) -> None:
    """Raise a `ValueError` unless the tree is one that can be worked out."""
    children = [node for node in ast.iter_child_nodes(tree) if isinstance(node, ast.expr)]
    match tree:
        case ast.BinOp(op=ast.MatMult()):
            raise ValueError("a colon is not allowed inside a function; a product is I(a * b)")
        case ast.Compare(ops=[ast.In()]):
            members(children.pop())
        case ast.Call() if called(tree) in _OPTIONS:
            _check_options(tree)
            if called(tree) in OUTERMOST and not outermost:
                raise ValueError(f"{called(tree)}() cannot stand inside another expression")
            children = operands(tree)
            if called(tree) == "ifelse" and not any(
                isinstance(node, ast.Name) and node.id not in CONSTANTS
                for node in ast.walk(children[0])
            ):
                raise ValueError("the test of ifelse() needs a covariate")
        case ast.Call():
            raise ValueError(
                f"{ast.unparse(tree)} is not allowed. A formula may hold covariates, numbers, "
                f"arithmetic, comparisons and the functions {', '.join(_OPTIONS)}"
            )
    for child in children:
        _check(child, outermost=False)
