"""ar1(year): year effects that come in runs. With by=site, each site has a run of its own."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.scalars import Scalar
from metapop.priors import Uniform

_NODES = np.tanh(np.linspace(-6, 6, 121))


class Autoregressive(Effect):
    forms: ClassVar = {
        "ar1(year)": ("year", (), True),
        "ar1(year, by=site)": ("site_year", ("site",), True),
    }
    shape_name, links_years, lags = "rho", True, 1
    usual_rho: ClassVar[Uniform] = Uniform(-1, 1)
    rho_meaning: ClassVar[str] = "correlation between consecutive years"

    def on(self, evaluator: Evaluator, known: dict[str, list[str]], extend: bool) -> Levels:
        rho = Scalar(self.rho_meaning, self.usual_rho, "", (-1, 1))
        return replace(super().on(evaluator, known, extend), shape=rho)

    def links(self, levels: Levels, first: int, count: int, jointly: bool) -> np.ndarray:
        years = np.arange(first, count)
        return np.column_stack([years, (years - 1).clip(0)])

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        rho = shape * (links[:, 0] > 0)
        return np.column_stack([np.sqrt(1 - rho**2), rho])

    def nodes(self, low: float, high: float) -> np.ndarray:
        first, last = _NODES[1:-1].searchsorted([low, high])
        return _NODES[first : last + 2]
