"""What a parameter is, whichever model has it: its meaning, its range and its default prior."""

import math
from dataclasses import dataclass

from metapop.priors import Prior

Setting = Prior | float  # a prior, or the number at which a parameter is fixed
REAL, POSITIVE, PROBABILITY = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Scalar:
    long_name: str
    default: Setting
    units: str = ""
    limits: tuple[float, float] = REAL
    logged: bool = False  # whether samplers move its logarithm
    may_be_zero: bool = True
    size: float = 1.0  # how far a unit of it moves a linear predictor

    def support(self, prior: Prior) -> tuple[float, float]:
        low, high = prior.support
        return max(low, self.limits[0]), min(high, self.limits[1])

    def allows(self, setting: Setting) -> bool:
        if isinstance(setting, Prior):
            low, high = self.support(setting)
            return low < high
        return self.limits[0] <= setting <= self.limits[1] and (self.may_be_zero or setting > 0)

    @property
    def range_text(self) -> str:
        low, high = self.limits
        if math.isfinite(high):
            return f"between {low:g} and {high:g}"
        return f"at {low:g} or above" if self.may_be_zero else f"above {low:g}"
