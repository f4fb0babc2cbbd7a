"""The kinds of random effect."""

from metapop.models.parts.formula.effects.ar1 import Autoregressive, Shock, Slow, Trend
from metapop.models.parts.formula.effects.base import Effect, Levels
from metapop.models.parts.formula.effects.grouped import Grouped
from metapop.models.parts.formula.effects.spatial import Spatial
from metapop.models.parts.formula.effects.spline import Spline

__all__ = ["KINDS", "Effect", "Levels"]

KINDS: list[type[Effect]] = [Grouped, Spatial, Autoregressive, Slow, Trend, Shock, Spline]
