"""From a formula's text to its terms, refusing anything but arithmetic on covariates."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, chain, combinations

from metapop.errors import InputError
from metapop.models.parts.formula.effects import KINDS, Effect
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.formula.grammar import NAME, QUOTED, split_terms
from metapop.models.parts.formula.terms import expand

_LONGEST = 2000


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
        """The fixed terms as written, before categories are expanded into columns."""
        return tuple(":".join(factor.label for factor in term) for term in self.terms)

    @property
    def other_labels(self) -> tuple[str, ...]:
        """The offsets and the random effects."""
        return *(f"offset({x.label})" for x in self.offsets), *(e.label for e in self.effects)

    @property
    def fixed_covariates(self) -> tuple[str, ...]:
        """The names without which it has no value; an effect's groups are not among them."""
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
    """The terms that a formula subtracts, though it does not have them."""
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
        found = (
            next(filter(None, (kind.read(piece) for kind in KINDS)), ()) if _alone(piece) else ()
        )
        if _alone(piece) and (offset := re.fullmatch(r"offset\s*\((.*)\)", piece, re.DOTALL)):
            offsets.append(Factor.of(offset[1].strip()))
        elif not found:
            fixed += f" {sign} {piece}"
            continue
        if sign == "-":
            raise ValueError(f"{piece} cannot be subtracted")
        fixed += "".join(f" + {term}" for term in found if isinstance(term, str))
        effects += [term for term in found if isinstance(term, Effect) and term not in effects]
    if not (fixed or offsets or effects):
        raise ValueError("it is empty; write '~ 1' for a constant")
    for first, second in combinations(effects, 2):
        if first.name == second.name:
            raise ValueError(f"{first.label} and {second.label} cannot stand together; keep one")
    body = fixed.strip().removeprefix("+").strip() or "1"
    pieces = [piece.strip() for piece in body.split("+")]
    terms: tuple[tuple[Factor, ...], ...]
    if all(re.fullmatch(rf"[01]|{NAME}", piece) for piece in pieces):
        # The usual case is spared the import of formulaic.
        intercept = [piece for piece in ["1", *pieces] if piece in ("0", "1")][-1] == "1"
        names = dict.fromkeys(piece for piece in pieces if piece not in ("0", "1"))
        terms = tuple((Factor(name, ast.Name(name)),) for name in names)
    else:
        intercept, terms = expand(body)
    return Formula(text, intercept, terms, tuple(dict.fromkeys(offsets)), tuple(effects))


def _alone(piece: str) -> bool:
    """Whether it is one call or one pair of brackets, and so no product."""
    depths = list(accumulate((c == "(") - (c == ")") for c in re.sub(QUOTED, "x", piece)))
    return 1 in depths and depths[-1] == 0 and 0 not in depths[depths.index(1) : -1]
