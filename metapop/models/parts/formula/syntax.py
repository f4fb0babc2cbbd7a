"""From a formula's text to its terms, refusing anything but arithmetic on covariates."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import accumulate, chain, combinations

from metapop.errors import InputError
from metapop.models.parts.formula.effects import KINDS, Effect
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.formula.grammar import NAME, QUOTED, read, split_terms

_LONGEST, MOST_TERMS, MOST_FACTORS = 2000, 1000, 8
_MOST_PRODUCTS, _HIGHEST_POWER = 50_000, 15  # limits on the work before repeats are dropped
_TOO_LARGE = (
    f"it stands for more than the limit of {MOST_TERMS:,} terms, or of {MOST_FACTORS} covariates "
    "in one interaction; write out the interactions that matter"
)
_PIECE = re.compile(rf"(?<![\w.])\.?{NAME}(?:\s*\()?|{QUOTED}|%in%|[(){{}}]")
_Terms = list[tuple[str, ...]]  # each has the names of its factors
_INTERCEPT: tuple[str, ...] = ()


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each fixed term is a product of factors."""

    text: str
    intercept: bool
    terms: tuple[tuple[Factor, ...], ...]
    offsets: tuple[Factor, ...]
    effects: tuple[Effect, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        """Return the fixed terms as written, before categories are expanded into columns."""
        return tuple(":".join(factor.label for factor in term) for term in self.terms)

    @property
    def other_labels(self) -> tuple[str, ...]:
        """Return the offsets and the random effects as written."""
        return *(f"offset({x.label})" for x in self.offsets), *(e.label for e in self.effects)

    @property
    def fixed_covariates(self) -> tuple[str, ...]:
        """Return the covariates that the formula cannot do without, which excludes groups."""
        factors = [*chain(*self.terms), *self.offsets, *(e.covariate for e in self.effects)]
        return tuple(dict.fromkeys(name for x in factors if x for name in x.covariates))


def parse(text: str, parameter: str = "formula") -> Formula:
    """Parse a formula, or raise an `InputError` that names the `parameter` it was given for."""
    if not isinstance(text, str) or not text.lstrip().startswith("~"):
        raise InputError(
            f"{parameter}={text!r} is not a formula. Start it with ~, as in '~ 1' or '~ elevation'."
        )
    try:
        return _parse(text)
    except (ValueError, SyntaxError, RecursionError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error)
        raise InputError(f"Cannot read {parameter}={text!r}: {reason.rstrip('.')}.") from None


def idle_subtractions(text: str) -> list[str]:
    """Return the terms that a formula subtracts, though it does not have them."""
    whole, idle = parse(text), []
    pieces = list(split_terms(text.strip()[1:]))
    for at, (sign, piece) in enumerate(pieces):
        if sign == "-":
            rest = parse("~ 1 " + " ".join(map(" ".join, pieces[:at] + pieces[at + 1 :])))
            idle += [piece] * ((rest.intercept, rest.labels) == (whole.intercept, whole.labels))
    return idle


@lru_cache(maxsize=1024)
def _parse(text: str) -> Formula:
    if len(text) > _LONGEST:
        raise ValueError(f"it is longer than {_LONGEST:,} characters")
    body = re.sub(rf"{QUOTED}|\^", lambda m: "**" if m[0] == "^" else m[0], text.strip()[1:])
    fixed, offsets, effects = "", list[Factor](), list[Effect]()
    for sign, piece in split_terms(body):
        meant = next(filter(None, (k.read(piece) for k in KINDS if _alone(piece))), ())
        if _alone(piece) and (offset := re.fullmatch(r"offset\s*\((.*)\)", piece, re.DOTALL)):
            offsets.append(Factor.of(offset[1].strip()))
        elif not meant:
            fixed += f" {sign} {piece}"
            continue
        if sign == "-":
            raise ValueError(f"{piece} cannot be subtracted")
        fixed += "".join(f" + {term}" for term in meant if isinstance(term, str))
        effects += [term for term in meant if isinstance(term, Effect) and term not in effects]
    if not (fixed or offsets or effects):
        raise ValueError("it is empty; write '~ 1' for a constant")
    for first, second in combinations(effects, 2):
        if first.name == second.name:
            raise ValueError(f"{first.label} and {second.label} cannot stand together; keep one")
    intercept, terms = _expand(fixed.strip().removeprefix("+").strip() or "1")
    return Formula(text, intercept, terms, tuple(dict.fromkeys(offsets)), tuple(effects))


def _alone(piece: str) -> bool:
    """Return whether a piece is one call or one pair of brackets, and so no product."""
    depths = list(accumulate((c == "(") - (c == ")") for c in re.sub(QUOTED, "x", piece)))
    return 1 in depths and depths[-1] == 0 and 0 not in depths[depths.index(1) : -1]


def _expand(body: str) -> tuple[bool, tuple[tuple[Factor, ...], ...]]:
    """Return whether the fixed part has an intercept, and its other terms in R's order."""
    skeleton, factors = _with_stand_ins(body)
    if "|" in skeleton:
        raise ValueError(
            "a random effect needs its brackets and is a term of its own, and a group is a plain "
            "name, as in + (1|group)"
        )
    if re.search(r"(?<![\w.)])\.(?![\w.])", skeleton):
        raise ValueError("a dot does not stand for all covariates here; name each one")
    expanded = sorted(_sum(read(skeleton), [_INTERCEPT], in_product=False), key=len)
    terms = tuple(tuple(factors[name] for name in term) for term in expanded if term)
    if len(terms) > MOST_TERMS or any(len(term) > MOST_FACTORS for term in terms):
        raise ValueError(_TOO_LARGE)
    return _INTERCEPT in expanded, terms


def _with_stand_ins(body: str) -> tuple[str, dict[str, Factor]]:
    """Return the text with a plain name in place of each factor, and the factors by name."""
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


def _sum(tree: ast.expr, terms: _Terms, in_product: bool) -> _Terms:
    """Return the `terms` once each summand of the tree has been added to them or removed."""
    adds = True
    match tree:
        case ast.UnaryOp(operand=ast.UnaryOp()) | ast.BinOp(
            ast.expr(), ast.Add() | ast.Sub(), ast.UnaryOp(ast.USub(), ast.Name() | ast.BinOp())
        ):
            raise ValueError("two signs stand in a row; leave one out")
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            terms, adds, tree = _sum(left, terms, in_product), isinstance(sign, ast.Add), right
    match tree:
        case ast.UnaryOp(ast.UAdd() | ast.USub() as unary, operand) if not in_product:
            adds, tree = adds == isinstance(unary, ast.UAdd), operand
    match tree:
        case ast.Constant(int(0 | 1) as value) if not in_product:  # + 0 is the same as - 1
            adds, others = adds == bool(value), [_INTERCEPT]
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            others = _sum(tree, [], in_product)
        case _:
            others = _product(tree)
    removed = set(map(frozenset, others))
    return _distinct(terms + others) if adds else [t for t in terms if frozenset(t) not in removed]


def _product(tree: ast.expr) -> _Terms:
    """Return the terms that a product stands for. What R would read in another way is refused."""
    match tree:
        case ast.Name():
            return [(tree.id,)]
        case ast.Constant():
            raise ValueError(f"a term has the bare value {tree.value!r}; put arithmetic in I(...)")
        case ast.BinOp(ast.Name(), ast.Pow()):
            # R reads x^2 as x crossed with itself, which is x, and nobody means that.
            raise ValueError("a power of one term is that term again; write a square as I(x^2)")
        case ast.BinOp(left, ast.Pow(), ast.Constant(int() as power)) if power > 0:
            if power > _HIGHEST_POWER:
                raise ValueError(_TOO_LARGE)
            return reduce(_crossed, [_sum(left, [], True)] * power)
        case ast.BinOp(left, ast.MatMult(), right):  # a colon
            return _crossed(_sum(left, [], True), _sum(right, [], True))
        case ast.BinOp(left, ast.Mult(), right):
            first, second = _sum(left, [], True), _sum(right, [], True)
            return _distinct(first + second + _crossed(first, second))
        case ast.BinOp(left, ast.Div(), right):
            outer = _sum(left, [], True)
            return _distinct(outer + _crossed([sum(outer, ())], _sum(right, [], True)))
        case ast.Compare(left, [ast.In()], [right]):
            return _crossed(_sum(left, [], True), [sum(_sum(right, [], True), ())])
    raise ValueError("only + - * : / ^ and %in% join terms; put arithmetic in I(...)")


def _crossed(first: _Terms, second: _Terms) -> _Terms:
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise ValueError(_TOO_LARGE)
    return _distinct([left + right for left in first for right in second])


def _distinct(terms: _Terms) -> _Terms:
    """Drop repeated factors and terms. A term keeps the order in which it was first written."""
    first: dict[frozenset[str], tuple[str, ...]] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(first.values())
