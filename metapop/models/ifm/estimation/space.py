"""The free parameters of a point estimate, on the scale on which they are sought."""

from typing import NamedTuple

import numpy as np

from metapop.kernels.ifm.arrays import CHI, DELTA, MU
from metapop.models.base.parameters.entries import Entry
from metapop.models.ifm.setup import Setup

PRODUCT = "mu_delta2"
CONFOUNDED = (
    "A snapshot identifies only mu * delta^2. To separate them, as a forecast needs, give "
    "priors={'min_area': <ha>} or fix mu."
)
_UNDETERMINED = 5.0  # a standard deviation on the scale of the search
# Powers of area stay unlogged, as their estimates are often 0 or near it.
_UNLOGGED = {"beta": (0.0, 1.0), "chi": (-np.inf, np.inf)}


class Axis(NamedTuple):
    name: str
    in_theta: int
    logged: bool
    bounds: tuple[float, float]
    size: float = 1.0  # how far a unit of it moves a linear predictor


def _axis(entry: Entry, index: int) -> Axis:
    if entry.name in _UNLOGGED and entry.prior == entry.kind.default:
        return Axis(entry.name, index, False, _UNLOGGED[entry.name])
    if entry.name in _UNLOGGED or not entry.kind.logged:
        return Axis(entry.name, index, False, entry.bounds)
    low, high = np.log(np.clip(entry.bounds, 1e-20, 1e20))
    return Axis(entry.name, index, True, (low, high))


class Space:
    """The axes of the search. A prior's support bounds it, and its shape plays no part."""

    def __init__(self, bound: Setup, method: str) -> None:
        parameters, model = bound.parameters, bound.description
        self.theta, self.min_area = parameters.values.copy(), bound.min_area
        indices = [parameters.scalars[n] for n in bound.scalars if n != "mu" or not self.min_area]
        self.axes = [_axis(parameters.entries[j], j) for j in indices if not parameters.fixed[j]]
        names = [axis.name for axis in self.axes]
        # With the rescue effect, a snapshot sees mu and delta only through their product.
        as_product = method == "snapshot" and model.rescue and not model.background
        self.confounded = as_product and {"mu", "delta"} <= set(names)
        if self.confounded:
            self.theta[DELTA] = 1
            self.axes[names.index("mu")] = Axis(PRODUCT, MU, True, (-np.inf, np.inf))
            del self.axes[names.index("delta")]
        self.axes += [
            Axis(entry.name, index, False, entry.bounds, entry.kind.size)
            for index, entry in enumerate(parameters.entries)
            if index >= bound.geography.width and not parameters.fixed[index]
        ]
        self.indices = np.array([axis.in_theta for axis in self.axes], int)
        self.logged = np.array([axis.logged for axis in self.axes], bool)
        self.sizes = np.array([axis.size for axis in self.axes], float)
        self.low, self.high = np.array([axis.bounds for axis in self.axes], float).reshape(-1, 2).T

    def thetas(self, points: np.ndarray) -> np.ndarray:
        """Return rows of theta at points (row, axis)."""
        thetas = np.tile(self.theta, (len(points), 1))
        thetas[:, self.indices] = np.where(self.logged, np.exp(np.clip(points, -600, 600)), points)
        if self.min_area:
            thetas[:, MU] = self.min_area ** thetas[:, CHI]
        return thetas

    def point(self, theta: np.ndarray) -> np.ndarray:
        """Return the point within bounds that is nearest to a theta."""
        values = theta[self.indices]
        values[self.logged] = np.log(values[self.logged])
        return np.clip(values, self.low, self.high)

    def draw(
        self, estimate: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw normal points, cut at the bounds. What is undetermined stays at its estimate."""
        variances, axes = np.linalg.eigh(covariance * np.outer(self.sizes, self.sizes))
        spread = np.sqrt(np.where(variances < _UNDETERMINED**2, np.maximum(variances, 0), 0))
        noise = rng.normal(size=(count, len(spread))) @ (axes * spread).T / self.sizes
        return np.clip(estimate + noise, self.low, self.high)
