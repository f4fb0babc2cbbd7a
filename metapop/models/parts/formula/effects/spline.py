"""s(x): a slope, and a natural cubic spline whose bending is penalized.

The bends are random effects (Wood 2017), scaled so that their standard deviation is the usual
distance between the curve and the straight line.
"""

import ast
import re
from dataclasses import dataclass, replace

import numpy as np

from metapop.errors import InputError
from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.formula.factors import Factor

KNOTS, MOST_KNOTS = 10, 40


@dataclass(frozen=True)
class Spline(Effect):
    knots: int = KNOTS

    @classmethod
    def read(cls, term: str) -> list[Effect | str]:
        if not (match := re.fullmatch(r"s\s*\((.+?)(?:,\s*k\s*=\s*(\d+)\s*)?\)", term, re.DOTALL)):
            return []
        if re.fullmatch(r"[^()`]*,.*|.*,[^()`]*", match[1], re.DOTALL):
            raise ValueError(f"{term} should read s(x) or s(x, k=5), with one covariate")
        x, knots = Factor.of(match[1].strip()), int(match[2] or KNOTS)
        if not 3 <= knots <= MOST_KNOTS:
            raise ValueError(f"s() takes k from 3 to {MOST_KNOTS}")
        line = match[1] if isinstance(x.tree, ast.Name | ast.Call) else f"I({match[1]})"
        return [line, cls(f"s({x.label})", f"s_{x.identifier}", covariate=x, knots=knots)]

    def on(self, evaluator: Evaluator, known: dict[str, list[str]], extend: bool) -> Levels:
        assert self.covariate is not None
        x = evaluator.measurement(self.covariate)
        if self.label not in evaluator.state:
            used = x[evaluator.cells.used(x.shape)]
            if len(distinct := np.unique(used)) < 3:
                raise InputError(
                    f"{evaluator.context}: {self.label} needs at least 3 distinct values in the "
                    "survey. Use a plain slope."
                )
            knots = np.quantile(distinct, np.linspace(0, 1, min(self.knots, len(distinct))))
            evaluator.state[self.label] = [knots.tolist(), _bends(knots, used).tolist()]
        knots, heights = map(np.array, evaluator.state[self.label])
        curves = _through(knots, heights, x)
        units = tuple(str(k + 1) for k in range(curves.shape[-1]))
        return replace(super().on(evaluator, known, extend), units=units, multipliers=curves)


def _through(knots: np.ndarray, heights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Evaluate natural splines through `heights` (knot, curve), straight beyond the knots."""
    from scipy.interpolate import CubicSpline

    spline, within = CubicSpline(knots, heights, bc_type="natural"), x.clip(knots[0], knots[-1])
    return spline(within) + spline(within, 1) * (x - within)[..., None]


def _bends(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the heights of curves that bend equally, and have no mean or slope over x."""
    knots, x = ((values - knots[0]) / np.ptp(knots) for values in (knots, x))
    gaps, inner = np.diff(knots), np.arange(len(knots) - 2)
    # The integral of the squared second derivative, as a form in its values at the inner knots.
    form = np.diag(gaps[:-1] + gaps[1:]) / 3
    form[inner[:-1], inner[1:]] = form[inner[1:], inner[:-1]] = gaps[1:-1] / 6
    kinks = np.maximum(knots[:, None] - knots[1:-1], 0)
    heights = kinks @ np.linalg.cholesky(form)
    line = np.vander(x, 2)
    heights -= np.vander(knots, 2) @ np.linalg.lstsq(line, _through(knots, heights, x))[0]
    _, sizes, rotation = np.linalg.svd(_through(knots, heights, x), full_matrices=False)
    return heights @ rotation.T * np.sqrt(len(x) / (sizes**2).sum())
