"""One parameter with its prior or its fixed value."""

import math
from dataclasses import dataclass

import numpy as np

from metapop.kernels import layout
from metapop.models.parts.links import LINKS
from metapop.models.parts.scalars import Scalar, Setting
from metapop.priors import InverseGamma, Logistic, Prior, Uniform, packed

LARGEST_LOG = 60.0
_OF_LINK = {"logit": layout.OF_LOGIT, "cloglog": layout.OF_CLOGLOG, "log": layout.OF_LOG}


def is_scale(name: str) -> bool:
    return name.startswith("sd_") or name.partition("[")[0].endswith("_sd")


def is_of_variance(name: str, setting: Setting) -> bool:
    """Return whether a prior is for a square: an inverse gamma on a standard deviation is."""
    return is_scale(name) and isinstance(setting, InverseGamma)


@dataclass(frozen=True)
class Entry:
    name: str
    kind: Scalar
    given: Setting | None = None  # by the user
    link: str = ""  # if so, the prior is for the probability that this link makes of it

    @property
    def setting(self) -> Setting:
        return self.kind.default if self.given is None else self.given

    @property
    def prior(self) -> Prior:
        assert isinstance(self.setting, Prior)
        return self.setting

    @property
    def of_variance(self) -> bool:
        return is_of_variance(self.name, self.setting)

    @property
    def bounds(self) -> tuple[float, float]:
        """Return the range in which the parameter's prior lets it lie."""
        low, high = self.kind.support(self.prior)
        if not self.link:
            return low, high
        link = LINKS[self.link]
        ends = link.of(np.clip([low, high], *link.limits))
        return ends[0] if low > 0 else -math.inf, ends[1] if high < link.limits[1] else math.inf

    def linear(self, value: float) -> float:
        """Convert a value to the scale on which samplers move."""
        if not self.kind.logged:
            return value
        return min(math.log(value), LARGEST_LOG) if value > 0 else -LARGEST_LOG

    def in_prior(self, values: np.ndarray) -> np.ndarray:
        """Convert values to the scale of the prior: a probability, a variance, or as they are."""
        if self.link:
            return LINKS[self.link].inverse(np.array(values, float, ndmin=1))
        return values**2 if self.of_variance else values

    def quantile(self, share: float) -> float:
        return float(self.quantiles(np.array([share]))[0])

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Return quantiles of the prior, truncated to the parameter's bounds."""
        distribution = self.prior.distribution
        first, last = distribution.cdf(self.in_prior(np.array(self.bounds)))
        values = distribution.ppf(first + (last - first) * shares)
        if self.link:
            return LINKS[self.link].of(values)
        return np.sqrt(values) if self.of_variance else values

    def near(self, wanted: float, rng: np.random.Generator) -> float:
        """Return a starting value: the one wanted, unless a user's prior all but rules it out."""
        if not isinstance(self.setting, Prior):
            return self.setting
        low, high = self.bounds
        if low < wanted < high and (self.given is None or hasattr(self.given, "low")):
            return wanted
        if self.quantile(0.01) < wanted < self.quantile(0.99):
            return wanted
        edge = rng.uniform(0.05, 0.4)
        value = self.quantile(edge if wanted < self.quantile(0.5) else 1 - edge)
        return value if low < value < high else max(low, min(high, 0) - 1e-3) + 1e-3 * rng.random()

    def packed(self) -> tuple[float, ...]:
        """Return the parameter's row of `layout.Priors.table`."""
        if not isinstance(prior := self.setting, Prior):
            return layout.FIXED, 0, 0, layout.OF_VALUE, self.kind.logged, -math.inf, math.inf, 1
        density, of = packed(prior), _OF_LINK.get(self.link, layout.OF_VALUE)
        if self.link not in ("", "log") and isinstance(prior, Uniform):
            density = layout.BETA, 1, 1
        elif prior == Logistic() and not self.link:  # in this form, it is seen to be conjugate
            density, of = (layout.BETA, 1, 1), layout.OF_LOGIT
        elif self.of_variance:
            of = layout.OF_VARIANCE
        low, high = map(self.linear, self.bounds)
        sharpness = 4 * max(self.kind.size, 1 / (high - low))
        return *density, of, self.kind.logged, low, high, sharpness
