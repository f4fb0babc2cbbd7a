"""The fixed terms that a formula's products and powers stand for."""

import ast
import re

from metapop.models.parts.formula import grammar
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.formula.grammar import NAME, QUOTED

MOST_TERMS, MOST_FACTORS = 1000, 8
_MOST_PRODUCTS = 50_000  # that are formed before repeats are dropped
_PIECE = re.compile(rf"(?<![\w.])\.?{NAME}(?:\s*\()?|{QUOTED}|%in%|[(){{}}]")


def expand(body: str) -> tuple[bool, tuple[tuple[Factor, ...], ...]]:
    """Whether there is an intercept, and the terms in R's order."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    skeleton, factors = _with_stand_ins(body)
    if "|" in skeleton:
        raise ValueError(
            "a random effect needs its brackets and is a term of its own, and a group is a plain "
            "name, as in + (1|group)"
        )
    if re.search(r"(?<![\w.)])\.(?![\w.])", skeleton):
        raise ValueError("a dot does not stand for all covariates here; name each one")
    tree = grammar.read(skeleton)
    _count(tree, is_product=False)
    try:
        parsed = DefaultFormulaParser(feature_flags=set()).get_terms(_bracketed(tree))
    except FormulaicError as error:
        raise ValueError(str(error).splitlines()[0]) from None
    found = sorted(getattr(parsed, "root", parsed), key=lambda term: len(term.factors))
    terms = tuple(tuple(factors[x.expr] for x in term.factors) for term in found if term != "1")
    if len(terms) > MOST_TERMS or any(len(term) > MOST_FACTORS for term in terms):
        raise ValueError(_TOO_LARGE)
    return len(terms) < len(found), terms


_TOO_LARGE = (
    f"it stands for more than the limit of {MOST_TERMS:,} terms, or of {MOST_FACTORS} covariates "
    "in one interaction; write out the interactions that matter"
)


def _with_stand_ins(body: str) -> tuple[str, dict[str, Factor]]:
    """The text with a plain name for each factor, since formulaic would read those as Python."""
    names: dict[Factor, str] = {}
    skeleton, depth, start, done = "", 0, 0, 0
    for piece in _PIECE.finditer(body):
        text = piece[0]
        if not depth and (text in ("(", ")", "}", "%in%") or text[0] in "'\""):
            continue
        start = start if depth else piece.start()
        depth += (text[-1] in "({") - (text in ")}")
        if not depth:
            name = names.setdefault(_factor(body[start : piece.end()]), f"x{len(names)}")
            skeleton, done = f"{skeleton}{body[done:start]} {name} ", piece.end()
    if depth:
        raise ValueError("a bracket is open")
    return skeleton + body[done:], {name: factor for factor, name in names.items()}


def _factor(code: str) -> Factor:
    if re.match(r"(s|spatial|ar1|slow|trend|shock|offset)\s*\(", code):
        raise ValueError("a random effect or an offset is a term of its own, as in + offset(x)")
    if code[-1] not in ")}":
        return Factor(code.strip("`"), ast.Name(code.strip("`")))
    return Factor.of(code[1:-1].strip() if code[0] == "{" else code, respell=True)


def _count(tree: ast.expr, is_product: bool) -> int:
    """The most terms that it can stand for. What R would read in another way is refused."""
    match tree:
        case ast.Name():
            return 1
        case ast.Constant(value=0 | 1) if not is_product:
            return 1
        case ast.Constant():
            raise ValueError(f"a term has the bare value {tree.value!r}; put arithmetic in I(...)")
        case ast.UnaryOp(operand=ast.UnaryOp()) | ast.BinOp(
            ast.expr(), ast.Add() | ast.Sub(), ast.UnaryOp(ast.USub(), ast.Name() | ast.BinOp())
        ):
            raise ValueError("two signs stand in a row; leave one out")
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()) if not is_product:
            return _count(tree.operand, is_product)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _count(tree.left, is_product) + _count(tree.right, is_product)
        case ast.BinOp(op=ast.Pow(), left=ast.Name()):
            # R reads x^2 as x crossed with itself, which is x, and nobody means that.
            raise ValueError("a power of one term is that term again; write a square as I(x^2)")
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() as power)) if power > 0:
            count = max(_count(tree.left, True), 2) ** min(power, 20)
        case ast.BinOp(left, ast.Mult() | ast.MatMult() | ast.Div(), right) | ast.Compare(
            left, [ast.In()], [right]
        ):
            first, second = _count(left, True), _count(right, True)
            count = first * second
            if not isinstance(getattr(tree, "op", None), ast.MatMult):
                count += first + second
        case _:
            raise ValueError("only + - * : / ^ and %in% join terms; put arithmetic in I(...)")
    if count > _MOST_PRODUCTS:
        raise ValueError(_TOO_LARGE)
    return count


def _bracketed(tree: ast.expr) -> str:
    """With R's order of operations spelled out."""
    match tree:
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            sign = "+" if isinstance(tree.op, ast.Add) else "-"
            return f"{_bracketed(tree.left)} {sign} {_enclosed(tree.right)}"
        case ast.BinOp():
            sign = {ast.Mult: "*", ast.MatMult: ":", ast.Div: "/", ast.Pow: "**"}[type(tree.op)]
            return f"{_enclosed(tree.left)}{sign}{_enclosed(tree.right)}"
        case ast.UnaryOp():
            return "-" * isinstance(tree.op, ast.USub) + _enclosed(tree.operand)
        case ast.Compare():  # all of the right side, crossed with each term on the left
            outer = dict.fromkeys(re.findall(r"x\d+", _bracketed(tree.comparators[0])))
            return ":".join([_enclosed(tree.left), *outer])
    return ast.unparse(tree)


def _enclosed(tree: ast.expr) -> str:
    is_compound = isinstance(tree, ast.BinOp | ast.Compare)
    return f"({_bracketed(tree)})" if is_compound else _bracketed(tree)
