"""Changes of a whole network that outlast their year: slow(year), trend(year) and shock(year).

Each may stand beside the others, and beside (1|year) or ar1(year).
"""

from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from metapop.models.parts.formula.effects.ar1 import Autoregressive
from metapop.models.parts.formula.effects.base import Levels
from metapop.priors import Uniform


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
