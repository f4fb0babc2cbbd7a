"""Independent effects of groups: (1|g), (1|a:b), (1|a/b), (0 + x|g) and (1 + x||g)."""

import ast
import re
from dataclasses import replace

import numpy as np

from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.formula.grammar import NAME, split_terms

_GROUP = rf"\s*(?:{NAME}|`[^`]+`)\s*"
_TERM = re.compile(rf"\((.+?)(\|\|?)({_GROUP}(?:[:/]{_GROUP})*)\)", re.DOTALL)


def _slope(text: str) -> Factor:
    """Read one random slope. R would expand a * b into three, so that is refused."""
    slope = Factor.of(text.replace(":", "*") if "`" not in text else text)
    if not isinstance(slope.tree, ast.Name | ast.Call):
        raise ValueError(f"{text} is not one slope; put arithmetic in I(...), as in I(a * b)")
    return slope


class Grouped(Effect):
    @classmethod
    def read(cls, term: str) -> list[Effect]:
        if not (match := _TERM.fullmatch(term)):
            return []
        pieces = [sign.strip("+") + piece for sign, piece in split_terms(match[1])]
        intercept = not {"0", "-1"} & set(pieces)
        slopes = [_slope(piece) for piece in pieces if piece not in ("0", "1", "-1")]
        if intercept + len(slopes) != 1 and (match[2] == "|" or not slopes):
            raise ValueError(
                f"{term} must have one intercept or one slope, as effects are not correlated "
                "here. Write (1|group) + (0 + x|group), or (1 + x||group)"
            )
        parts = re.findall(r"`[^`]+`|[^\s:/]+|/", match[3])
        ends = [k for k, part in enumerate([*parts, "/"]) if part == "/"]
        nested = [[part.strip("`") for part in parts[:end] if part != "/"] for end in ends]
        return [cls._of(names, x) for names in nested for x in [*[None] * intercept, *slopes]]

    @classmethod
    def _of(cls, names: list[str], slope: Factor | None) -> Effect:
        label = f"({f'0 + {slope.label}' if slope else 1}|{':'.join(names)})"
        groups = tuple(name for name in dict.fromkeys(names) if name != "year")
        name = "_".join([slope.identifier, *names] if slope else names)
        return cls(label, name, groups, "year" in names, slope)

    def on(self, evaluator: Evaluator, known: dict[str, list[str]], extend: bool) -> Levels:
        levels = super().on(evaluator, known, extend)
        if self.covariate is None:
            return levels
        x = evaluator.measurement(self.covariate)
        if self.label not in evaluator.state:
            used = x[evaluator.cells.used(x.shape)]
            varies = np.ptp(used) > 0 and not np.isin(used, (0, 1)).all()
            evaluator.state[self.label] = float(used.std(ddof=1)) if varies else 1.0
        return replace(levels, multipliers=x[..., None], size=evaluator.state[self.label])
