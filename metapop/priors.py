"""Prior distributions, each on its parameter's natural scale."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, fields
from functools import lru_cache
from numbers import Real
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, TypeVar

from metapop.errors import InputError

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

__all__ = [
    "Beta",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "LogUniform",
    "Logistic",
    "Normal",
    "Prior",
    "Uniform",
]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Prior:
    """Base of the priors.

    Examples
    --------
    >>> import metapop as mp
    >>> isinstance(mp.priors.Normal(0, 1), mp.priors.Prior)
    True
    """

    _code: ClassVar[int]  # its branch in kernels.sampling.priors.log_density
    _positive: ClassVar[tuple[str, ...]] = ()
    _range: ClassVar[tuple[float, float]] = (0, math.inf)

    def __post_init__(self) -> None:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        for name, value in values.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{self!r}: {name} must be a finite number.")
            if name in self._positive and not float(value) > 0:
                raise InputError(f"{self!r}: {name} must be above 0.")
        if "low" in values and values["low"] >= values["high"]:
            raise InputError(f"{self!r}: low must be below high.")

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that it allows."""
        return getattr(self, "low", self._range[0]), getattr(self, "high", self._range[1])

    @property
    def distribution(self) -> "rv_frozen":
        """The same distribution in `scipy.stats`."""
        return _frozen(self)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        raise NotImplementedError


@lru_cache(maxsize=256)  # SciPy takes a millisecond to make one
def _frozen(prior: Prior) -> "rv_frozen":
    from scipy import stats

    return prior._in_scipy(stats)


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat between two bounds.

    Parameters
    ----------
    low, high
        The bounds.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.priors.Uniform(0.1, 2).support
    (0.1, 2)
    """

    low: float
    high: float
    _code = 0

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.uniform(self.low, self.high - self.low)


@dataclass(frozen=True)
class LogUniform(Prior):
    """Flat in the logarithm.

    Parameters
    ----------
    low, high
        The bounds, as values of the parameter and not of its logarithm.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.LogUniform(0.1, 10).distribution.median().round(3))
    1.0
    """

    low: float
    high: float
    _code, _positive = 1, ("low",)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.loguniform(self.low, self.high)


@dataclass(frozen=True)
class Normal(Prior):
    """Normal, cut off at the bounds of a parameter that has them.

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.Normal(0, 2).distribution.ppf(0.975).round(2))
    3.92
    """

    mean: float
    sd: float
    _code, _positive = 2, ("sd",)
    _range = (-math.inf, math.inf)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.norm(self.mean, self.sd)


@dataclass(frozen=True)
class LogNormal(Prior):
    """The parameter's logarithm is normal.

    Parameters
    ----------
    log_mean, log_sd
        The mean and standard deviation of the logarithm.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.LogNormal(0, 1).distribution.ppf(0.975).round(1))
    7.1
    """

    log_mean: float
    log_sd: float
    _code, _positive = 3, ("log_sd",)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.lognorm(self.log_sd, scale=math.exp(self.log_mean))


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The positive half of a normal centered on zero.

    Parameters
    ----------
    scale
        That normal's standard deviation.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.HalfNormal(2.5).distribution.median().round(2))
    1.69
    """

    scale: float
    _code, _positive = 4, ("scale",)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.halfnorm(scale=self.scale)


@dataclass(frozen=True)
class Logistic(Prior):
    """Logistic(0, 1) on a logit is flat on the probability.

    Parameters
    ----------
    location, scale
        Its center and its width.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.Logistic().distribution.ppf(0.975).round(2))
    3.66
    """

    location: float = 0.0
    scale: float = 1.0
    _code, _positive = 5, ("scale",)
    _range = (-math.inf, math.inf)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.logistic(self.location, self.scale)


@dataclass(frozen=True)
class Beta(Prior):
    """For a probability.

    Parameters
    ----------
    a, b
        One more than the successes and than the failures that it is worth.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.Beta(8, 2).distribution.mean())
    0.8
    """

    a: float
    b: float
    _code, _positive = 6, ("a", "b")
    _range = (0, 1)

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.beta(self.a, self.b)


@dataclass(frozen=True)
class Gamma(Prior):
    """For a positive parameter.

    Parameters
    ----------
    shape, rate
        Its mean is the shape over the rate.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.Gamma(4, 10).distribution.mean())
    0.4
    """

    shape: float
    rate: float
    _code, _positive = 7, ("shape", "rate")

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.gamma(self.shape, scale=1 / self.rate)


@dataclass(frozen=True)
class InverseGamma(Prior):
    """Inverse gamma. Given for a random effect's `sd_...`, it applies to the variance.

    Parameters
    ----------
    shape, scale
        The shape and the rate of the reciprocal's gamma distribution.

    Examples
    --------
    >>> import metapop as mp
    >>> print(mp.priors.InverseGamma(3, 2).distribution.mean())
    1.0
    """

    shape: float
    scale: float
    _code, _positive = 8, ("shape", "scale")

    def _in_scipy(self, stats: ModuleType) -> "rv_frozen":
        return stats.invgamma(self.shape, scale=self.scale)


def packed(prior: Prior) -> tuple[float, float, float]:
    """Return the prior as kernels take it: its code and two numbers."""
    first, second, *_ = (*astuple(prior), 0.0)
    return float(prior._code), float(first), float(second)


class Frozen(Mapping[str, Value]):
    """A model's argument that is a dict: checked, and hashable."""

    argument: ClassVar[str]
    example: ClassVar[str]

    def __init__(self, given: Mapping[str, object] | None = None) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"{self.argument}={given!r} must be a dict, such as {self.example}.")
        self._items = {name: self._checked(name, value) for name, value in (given or {}).items()}

    def _checked(self, name: str, value: object) -> Value:
        raise NotImplementedError

    def __getitem__(self, name: str) -> Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Priors(Frozen[Prior | float]):
    argument, example = "priors", "{'beta': 0.5}"

    def _checked(self, name: str, value: object) -> Prior | float:
        if isinstance(value, Prior):
            return value
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
        raise InputError(
            f"priors[{name!r}] is {value!r}. Give a number to fix it, or one of mp.priors, "
            "such as mp.priors.Uniform(0.1, 2) or mp.priors.LogNormal(0, 1)."
        )
