"""Year effects that depend on the years before: ar1(year), slow(year), trend(year), shock(year).

Each may stand beside the others. With by=site, ar1() gives each site a series of its own.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.models.parts.formula.expressions import Evaluator
from metapop.models.parts.scalars import Scalar
from metapop.priors import Uniform

_NODES = np.tanh(np.linspace(-6, 6, 121))


class Autoregressive(Effect):
    """Good and bad years that come in runs, as a stationary AR(1) series."""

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


class Slow(Autoregressive):
    """A level that wanders over many years, and tends to return."""

    forms: ClassVar = {"slow(year)": ("slow", (), True)}
    usual_rho = Uniform(0.8, 1)


class Trend(Autoregressive):
    """A damped trend: the level's yearly change is AR(1), and the level itself never returns."""

    forms: ClassVar = {"trend(year)": ("trend", (), True)}
    lags, optional, usual_rho = 2, True, Uniform(0.5, 1)
    rho_meaning = "share of a year's change that the next repeats"

    def links(self, levels: Levels, first: int, count: int, jointly: bool) -> np.ndarray:
        return (np.arange(first, count)[:, None] - np.arange(3)).clip(0)

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        rho = shape * (links[:, 0] > 1)
        return np.column_stack([np.sqrt(1 - rho**2), (links[:, 0] > 0) + rho, -rho])


class Shock(Autoregressive):
    """Rare, very bad years, whose harm fades by rho a year."""

    forms: ClassVar = {"shock(year)": ("shock", (), True)}
    skewed, optional, usual_rho = True, True, Uniform(0, 1)
    rho_meaning = "share of a shock that is left a year later"

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        return np.column_stack([np.ones(len(links)), shape * (links[:, 0] > 0)])

    def innovations(self, normals: np.ndarray) -> np.ndarray:
        """Turn normals into draws that are Student's t (2 df) below zero, and normal above."""
        below = 1 / (1 + np.sqrt(np.pi) / 2)  # the mass there, if the halves meet at zero
        share = np.minimum(ndtr(normals) / below, 1)
        falls = (share - 1) / np.sqrt(share * (1 - share / 2))
        return falls - ndtri(np.minimum(ndtr(-normals) / (1 - below), 1) / 2)
