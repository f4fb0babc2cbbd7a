"""The model's parameters: which it has, their priors, and their places in the kernels' vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from metapop.errors import InputError, listing
from metapop.kernels.ifm import arrays
from metapop.models.formula import Design
from metapop.models.ifm.description import IFM
from metapop.models.parameters.labels import squeezed
from metapop.models.protocol import Arrays, Variable
from metapop.priors import HalfNormal, Logistic, LogUniform, Prior, Uniform

Belief = Prior | float


@dataclass(frozen=True)
class Scalar:
    place: int
    long_name: str
    prior: Prior
    units: str = ""
    limits: tuple[float, float] = (0, math.inf)
    logged: bool = True
    may_be_zero: bool = True

    def allows(self, value: Any) -> Any:
        return (self.limits[0] <= value <= self.limits[1]) and (self.may_be_zero or value > 0)


def _log_uniform(low: float, high: float) -> LogUniform:
    return LogUniform(math.exp(low), math.exp(high))


_WIDE, _ANY = _log_uniform(-10, 10), (-math.inf, math.inf)
SCALARS = {
    "alpha": Scalar(arrays.ALPHA, "decay of dispersal with distance", _WIDE, "1/km"),
    "shape": Scalar(
        arrays.SHAPE, "power of the fat-tailed kernel", LogUniform(0.5, 10), may_be_zero=False
    ),
    "beta": Scalar(arrays.BETA, "scaling of emigration with area", _log_uniform(-10, 0)),
    "delta": Scalar(
        arrays.DELTA, "connectivity at which colonization is even", _WIDE, may_be_zero=False
    ),
    "mu": Scalar(arrays.MU, "intrinsic extinction risk at 1 ha", _WIDE, "1/year"),
    "chi": Scalar(arrays.CHI, "decline of extinction with area", _WIDE),
    "exponent": Scalar(
        arrays.EXPONENT, "power of connectivity", _log_uniform(-1.5, 2), may_be_zero=False
    ),
    "zeta": Scalar(
        arrays.ZETA, "scaling of immigration with area", Uniform(0, 1), limits=_ANY, logged=False
    ),
    "background": Scalar(
        arrays.BACKGROUND, "colonization from outside", _log_uniform(-10, 0), "probability", (0, 1)
    ),
    "colonization_slope": Scalar(
        arrays.EXPONENT,
        "effect of log connectivity on colonization",
        Logistic(),
        "logit",
        _ANY,
        False,
    ),
    "extinction_slope": Scalar(
        arrays.EXTINCTION_SLOPE,
        "effect of log connectivity on extinction",
        Logistic(),
        "logit",
        _ANY,
        False,
    ),
}
PROBABILITIES = {"psi1": "occupancy probability in the first year", "p": "detection probability"}
SIDES = ("colonization", "extinction")
# Values at which the parameters that a model lacks drop out.
_NEUTRAL = {arrays.SHAPE: 1.0, arrays.DELTA: 1.0, arrays.MU: 1.0, arrays.EXPONENT: 2.0}


def scalar_names(model: IFM) -> list[str]:
    logistic = model.transitions == "logistic"
    optional = {
        "shape": model.kernel == "fat_tailed",
        "exponent": not logistic and (model.exponent != 2 or "exponent" in (model.priors or {})),
        "zeta": model.target_area,
        "background": model.background,
        "colonization_slope": logistic,
        "extinction_slope": logistic and model.rescue,
    } | dict.fromkeys(("delta", "mu", "chi"), not logistic)
    return [name for name in SCALARS if optional.get(name, True)]


class Beliefs:
    """A prior or a fixed value for every parameter, under its posterior name."""

    def __init__(
        self, model: IFM, designs: Mapping[str, Design], chances: Mapping[str, list[Any]]
    ) -> None:
        """`chances` are the probabilities without a formula, with their labels."""
        self._given = {squeezed(name): value for name, value in (model.priors or {}).items()}
        self.designs, self.by_name = designs, dict[str, list[Belief]]()
        self._known = ["min_area"]
        self.min_area: Any = self._given.get("min_area")
        if self.min_area is not None and (
            isinstance(self.min_area, Prior) or self.min_area <= 0 or "mu" in self._given
        ):
            raise InputError("priors['min_area'] must be a number of ha above 0, in place of mu.")
        for name in scalar_names(model):
            fixed = name == "exponent" and model.exponent != "estimate"
            default = float(model.exponent) if fixed else SCALARS[name].prior  # type: ignore[arg-type]
            self._add(name, [None], [default], SCALARS[name].limits, SCALARS[name].allows)
        for name, labels in chances.items():
            self._add(name, labels, [Uniform(0, 1)] * len(labels), (0, 1), lambda x: 0 < x <= 1)
        for name, design in designs.items():
            if design.terms:
                priors = [Logistic(0, 1 / scale) for scale in design.scales]
                self._add(f"{name}_coef", list(design.terms), priors, _ANY, math.isfinite)
            for group in design.groups:
                sd = f"sd_{name}_{group.name}"
                self._add(sd, [None], [HalfNormal(2.5)], (0, math.inf), lambda x: x > 0)
        if unknown := [name for name in model.priors or {} if squeezed(name) not in self._known]:
            raise InputError(
                f"priors names {listing(unknown)}, which this model lacks. "
                f"Its parameters are {listing(self.by_name, 30)}."
            )
        self.scalars = {name: self.by_name[name][0] for name in scalar_names(model)}

    def _add(
        self, name: str, labels: list[Any], defaults: list[Any], limits: Any, allows: Any
    ) -> None:
        keys = [squeezed(name if label is None else f"{name}[{label}]") for label in labels]
        self._known += [squeezed(name), *keys]
        self.by_name[name] = [
            self._given.get(key, self._given.get(squeezed(name), default))
            for key, default in zip(keys, defaults, strict=True)
        ]
        for belief in self.by_name[name]:
            low, high = support(belief, limits) if isinstance(belief, Prior) else (0, 1)
            if not (low < high if isinstance(belief, Prior) else allows(belief)):
                raise InputError(
                    f"priors gives {name} {belief!r}, but it must lie between {limits[0]} and "
                    f"{limits[1]}."
                )

    def is_fixed(self, name: str) -> bool:
        return not any(isinstance(belief, Prior) for belief in self.by_name[name])

    def fixed_values(self, name: str) -> np.ndarray:
        """NaN where free."""
        return np.array([np.nan if isinstance(b, Prior) else b for b in self.by_name[name]])

    def variable(self, name: str, long_name: str, dims: tuple = (), units: str = "") -> Variable:
        return Variable(long_name, dims, units, "fixed" if self.is_fixed(name) else "parameter")

    @property
    def coefficient_places(self) -> dict[str, slice]:
        """Where the coefficients of colonization and extinction lie in theta."""
        places, first = {}, arrays.COEF
        for name in (f"{side}_coef" for side in SIDES if f"{side}_coef" in self.by_name):
            places[name] = slice(first, first := first + len(self.by_name[name]))
        return places

    def thetas(self, draws: Mapping[Any, Any], count: int) -> np.ndarray:
        """Rows of theta. A parameter that `draws` lacks is at its fixed value, or else NaN."""
        places = {
            name: slice(SCALARS[name].place, SCALARS[name].place + 1) for name in self.scalars
        }
        places |= self.coefficient_places
        thetas = np.zeros((count, max([arrays.COEF, *(p.stop for p in places.values())])))
        thetas[:, list(_NEUTRAL)] = list(_NEUTRAL.values())
        for name, place in places.items():
            given = name in draws
            thetas[:, place] = (
                np.reshape(np.asarray(draws[name]), (count, -1))
                if given
                else self.fixed_values(name)
            )
        return thetas

    def named(self, thetas: np.ndarray) -> Arrays:
        """The reverse of `thetas`."""
        scalars = {name: thetas[:, SCALARS[name].place] for name in self.scalars}
        return scalars | {name: thetas[:, place] for name, place in self.coefficient_places.items()}


def support(prior: Prior, limits: tuple[float, float]) -> tuple[float, float]:
    low, high = prior.support
    return max(low, limits[0]), min(high, limits[1])
