"""R's expressions as trees. Python's own parser would bind & and | before a comparison."""

import ast
import re
from collections.abc import Callable, Iterator

import numpy as np

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
NAME = r"[^\W\d][\w.]*"
_NUMBER = r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?"
_TOKEN = re.compile(rf"{QUOTED}|{_NUMBER}|\.?{NAME}|%(?:in|/)?%|\*\*|&&|\|\||[<>=!]=|\S")
_DEEPEST = 60

# From the loosest to the tightest. Python's % is accepted too, and binds as it does there.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _COLON, _SIGN, _POWER = range(1, 11)
_BINARY: dict[str, tuple[int, type[ast.operator] | type[ast.cmpop], Callable]] = {
    "|": (_OR, ast.BitOr, np.logical_or),
    "&": (_AND, ast.BitAnd, np.logical_and),
    "<": (_COMPARISON, ast.Lt, np.less),
    "<=": (_COMPARISON, ast.LtE, np.less_equal),
    ">": (_COMPARISON, ast.Gt, np.greater),
    ">=": (_COMPARISON, ast.GtE, np.greater_equal),
    "==": (_COMPARISON, ast.Eq, np.equal),
    "!=": (_COMPARISON, ast.NotEq, np.not_equal),
    "+": (_SUM, ast.Add, np.add),
    "-": (_SUM, ast.Sub, np.subtract),
    "*": (_PRODUCT, ast.Mult, np.multiply),
    "/": (_PRODUCT, ast.Div, np.divide),
    "%": (_PRODUCT, ast.Mod, np.mod),
    "%%": (_SPECIAL, ast.Mod, np.mod),
    "%/%": (_SPECIAL, ast.FloorDiv, np.floor_divide),
    "%in%": (_SPECIAL, ast.In, np.isin),
    ":": (_COLON, ast.MatMult, np.multiply),
    "^": (_POWER, ast.Pow, np.power),
    "**": (_POWER, ast.Pow, np.power),
}
_UNARY: dict[str, tuple[int, type[ast.unaryop], Callable]] = {
    "!": (_NOT, ast.Not, np.logical_not),
    "-": (_SIGN, ast.USub, np.negative),
    "+": (_SIGN, ast.UAdd, np.positive),
}
_ALL = *_BINARY.values(), *_UNARY.values()
OPERATORS: dict[type, Callable] = {node: function for _, node, function in _ALL}
LOGICAL: set[type] = {node for level, node, _ in _ALL if level <= _COMPARISON}


def read(code: str) -> ast.expr:
    """Parse an expression into a tree with names as they were typed, or raise a `ValueError`."""
    reader = _Reader(code)
    tree = reader.expression(0, 0)
    reader.expect("")
    return tree


def spelling(tree: ast.expr, typed: str) -> str:
    """Return a tree's text with regular spacing if that reads back the same, or else `typed`."""
    regular = ast.unparse(tree)
    try:
        return regular if ast.dump(read(regular)) == ast.dump(tree) else typed
    except ValueError:
        return typed


class _Reader:
    def __init__(self, code: str) -> None:
        self.tokens = ["", "", *reversed(_TOKEN.findall(code))]

    def expect(self, token: str) -> None:
        if (actual := self.tokens[-1]) != token:
            raise ValueError(_unexpected(actual))
        self.tokens.pop()

    def expression(self, loosest: int, depth: int) -> ast.expr:
        if depth > _DEEPEST:
            raise ValueError(f"it is nested more than {_DEEPEST} deep")
        left, last = self._operand(depth + 1), 0
        while (binary := _BINARY.get(self.tokens[-1])) and binary[0] > loosest:
            level, operator = binary[0], binary[1]()
            if level == last == _COMPARISON:
                raise ValueError("comparisons cannot be chained; write a < b & b < c")
            self.tokens.pop()
            right, last = self.expression(level - (level == _POWER), depth + 1), level
            if isinstance(operator, ast.cmpop):
                left = ast.Compare(left, [operator], [right])
            else:
                left = ast.BinOp(left, operator, right)
        return left

    def _operand(self, depth: int) -> ast.expr:
        token = self.tokens.pop()
        if token in _UNARY:
            level, operator, _ = _UNARY[token]
            return ast.UnaryOp(operator(), self.expression(level, depth))
        if token == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            digits = token.removesuffix("L")
            is_whole = re.fullmatch(r"[0-9_]{1,18}", digits)
            return ast.Constant(int(digits) if is_whole else float(digits))
        if len(token) > 1 and token[0] in "'\"":
            return ast.Constant(ast.literal_eval(token) if "\\" in token else token[1:-1])
        if not re.fullmatch(rf"`[^`]+`|\.?{NAME}", token):
            raise ValueError(_unexpected(token))
        return self._call(token, depth) if self.tokens[-1] == "(" else ast.Name(token)

    def _call(self, function: str, depth: int) -> ast.Call:
        self.expect("(")
        call = ast.Call(ast.Name(function), [], [])
        while self.tokens[-1] != ")":
            if self.tokens[-2] == "=":
                name = self.tokens.pop()
                self.expect("=")
                call.keywords.append(ast.keyword(name, self.expression(0, depth)))
            else:
                call.args.append(self.expression(0, depth))
            if self.tokens[-1] != ")":
                self.expect(",")
        self.expect(")")
        return call


def _unexpected(token: str) -> str:
    if token in ("&&", "||", "and", "or"):
        return f"{token} is not allowed; write {'&' if token in ('&&', 'and') else '|'}"
    if token == "=":
        return "a comparison needs =="
    return f"{token} is not allowed there" if token else "it ends too soon, or a bracket is open"


def split_terms(text: str) -> Iterator[tuple[str, str]]:
    """Yield the sign and text of each piece between the + and - outside all brackets."""
    depth, sign, start = 0, "+", 0
    for match in re.finditer(rf"{QUOTED}|[-+()]|$", text):
        depth += (match[0] == "(") - (match[0] == ")")
        if not match[0] or (depth == 0 and match[0] in "+-"):
            piece = text[start : match.start()].strip()
            if piece or start:
                yield sign, piece
            sign, start = match[0], match.end()
