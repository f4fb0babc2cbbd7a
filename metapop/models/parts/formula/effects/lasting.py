"""Changes of a whole network that outlast their year: slow(year), trend(year) and shock(year).

Each may stand beside the others, and beside (1|year) or ar1(year).
"""

import re
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from metapop.models.parts.formula.effects.ar1 import Autoregressive
from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.priors import Uniform


class Slow(Autoregressive):
    """A level that wanders over many years, and tends to return."""

    keyword: ClassVar[str] = "slow"
    usual_rho = Uniform(0.8, 1)

    @classmethod
    def read(cls, term: str) -> list[Effect]:
        if not re.match(rf"{cls.keyword}\s*\(", term):
            return []
        if re.sub(r"\s", "", term) != (label := f"{cls.keyword}(year)"):
            raise ValueError(f"{term} should read {label}")
        return [cls(label, cls.keyword, yearly=True)]


class Trend(Slow):
    """A damped trend: the level's yearly change is AR(1), and the level itself never returns."""

    keyword, lags, optional, usual_rho = "trend", 2, True, Uniform(0.5, 1)
    rho_meaning = "share of a year's change that the next repeats"

    def links(self, levels: Levels, first: int, count: int, jointly: bool) -> np.ndarray:
        return (np.arange(first, count)[:, None] - np.arange(3)).clip(0)

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        rho = shape * (links[:, 0] > 1)
        return np.column_stack([np.sqrt(1 - rho**2), (links[:, 0] > 0) + rho, -rho])


class Shock(Slow):
    """Rare, very bad years, whose harm fades by rho a year."""

    keyword, skewed, optional, usual_rho = "shock", True, True, Uniform(0, 1)
    rho_meaning = "share of a shock that is left a year later"

    def weights(self, levels: Levels, links: np.ndarray, shape: float) -> np.ndarray:
        return np.column_stack([np.ones(len(links)), shape * (links[:, 0] > 0)])

    def innovations(self, normals: np.ndarray) -> np.ndarray:
        """The density is Student's t with 2 degrees of freedom below zero, and normal above."""
        below = 1 / (1 + np.sqrt(np.pi) / 2)  # the mass there, if the halves meet at zero
        share = np.minimum(ndtr(normals) / below, 1)
        falls = (share - 1) / np.sqrt(share * (1 - share / 2))
        return falls - ndtri(np.minimum(ndtr(-normals) / (1 - below), 1) / 2)
