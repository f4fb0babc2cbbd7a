"""The free parameters of a point estimate, on the scale on which they are sought."""

from dataclasses import dataclass

import numpy as np

from metapop.kernels.ifm.arrays import CHI, DELTA, MU
from metapop.models.base.parameters.entries import Entry
from metapop.models.ifm.setup import Setup

PRODUCT = "mu_delta2"
# Powers of area stay unlogged, as their estimates are often 0 or near it.
_UNLOGGED = {"beta": (0.0, 1.0), "chi": (-np.inf, np.inf)}


@dataclass(frozen=True)
class Axis:
    name: str
    index: int
    logged: bool
    bounds: tuple[float, float]
    size: float = 1.0  # how far a unit of it moves a linear predictor

    @property
    def label(self) -> str:
        return f"log_{self.name}" if self.logged else self.name


class Space:
    """A prior's support bounds the search; its shape plays no part."""

    def __init__(self, bound: Setup, method: str) -> None:
        parameters, model = bound.parameters, bound.description
        self.theta, self.min_area = parameters.values.copy(), bound.min_area
        self.axes = [
            self._scalar(parameters.entries[index], index)
            for name, index in ((name, parameters.scalars[name]) for name in bound.scalars)
            if not parameters.fixed[index] and not (name == "mu" and self.min_area)
        ]
        names = [axis.name for axis in self.axes]
        # With the rescue effect, a snapshot sees mu and delta only through their product.
        self.confounded = (
            method == "snapshot"
            and model.rescue
            and not model.background
            and {"mu", "delta"} <= set(names)
        )
        if self.confounded:
            self.theta[DELTA] = 1
            self.axes[names.index("mu")] = Axis(PRODUCT, MU, True, (-np.inf, np.inf))
            del self.axes[names.index("delta")]
        self.axes += [
            Axis(entry.name, index, False, entry.bounds, entry.kind.size)
            for index, entry in enumerate(parameters.entries)
            if index >= bound.geography.width and not parameters.fixed[index]
        ]
        self.indices = np.array([axis.index for axis in self.axes], int)
        self.logged = np.array([axis.logged for axis in self.axes], bool)
        self.sizes = np.array([axis.size for axis in self.axes], float)
        self.low, self.high = np.array([axis.bounds for axis in self.axes], float).reshape(-1, 2).T

    @staticmethod
    def _scalar(entry: Entry, index: int) -> Axis:
        if entry.name in _UNLOGGED and entry.prior == entry.kind.default:
            return Axis(entry.name, index, False, _UNLOGGED[entry.name])
        if entry.name in _UNLOGGED or not entry.kind.logged:
            return Axis(entry.name, index, False, entry.bounds)
        low, high = np.log(np.clip(entry.bounds, 1e-20, 1e20))
        return Axis(entry.name, index, True, (low, high))

    def thetas(self, points: np.ndarray) -> np.ndarray:
        """Rows of theta at points (row, axis)."""
        thetas = np.tile(self.theta, (len(points), 1))
        thetas[:, self.indices] = np.where(self.logged, np.exp(np.clip(points, -600, 600)), points)
        if self.min_area:
            thetas[:, MU] = self.min_area ** thetas[:, CHI]
        return thetas

    def point(self, theta: np.ndarray) -> np.ndarray:
        """The point within bounds that is nearest to a theta."""
        values = theta[self.indices]
        values[self.logged] = np.log(values[self.logged])
        return np.clip(values, self.low, self.high)
