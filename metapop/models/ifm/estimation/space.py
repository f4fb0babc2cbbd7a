"""The free parameters of a point estimate, on the scale on which they are sought."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metapop.kernels.ifm.arrays import CHI, DELTA, MU
from metapop.models.ifm.parameters import SCALARS, support
from metapop.priors import Prior

if TYPE_CHECKING:
    from metapop.models.ifm.bound import BoundIFM

PRODUCT = "mu_delta2"
# Powers of area stay unlogged, as their estimates are often 0 or near it.
_UNLOGGED = {"beta": (0.0, 1.0), "chi": (-np.inf, np.inf)}


@dataclass(frozen=True)
class Axis:
    name: str
    place: int
    logged: bool
    bounds: tuple[float, float]
    size: float = 1.0  # how far a unit of it moves a linear predictor

    @property
    def label(self) -> str:
        return f"log_{self.name}" if self.logged else self.name


class Space:
    """A prior's support bounds the search; its shape plays no part."""

    def __init__(self, bound: "BoundIFM", method: str) -> None:
        beliefs, model = bound.beliefs, bound.model
        self.theta, self.min_area = beliefs.thetas({}, 1)[0], beliefs.min_area
        self.axes = [
            self._scalar(name, prior)
            for name, prior in beliefs.scalars.items()
            if isinstance(prior, Prior) and not (name == "mu" and self.min_area)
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
        for name, places in beliefs.coefficient_places.items():
            design = beliefs.designs[name.removesuffix("_coef")]
            for k, prior in enumerate(beliefs.by_name[name]):
                if isinstance(prior, Prior):
                    label = f"{name}[{design.terms[k]}]"
                    self.axes.append(
                        Axis(label, places.start + k, False, prior.support, design.scales[k])
                    )
        self.places = np.array([axis.place for axis in self.axes], int)
        self.logged = np.array([axis.logged for axis in self.axes], bool)
        self.sizes = np.array([axis.size for axis in self.axes], float)
        self.low, self.high = np.array([axis.bounds for axis in self.axes], float).reshape(-1, 2).T

    @staticmethod
    def _scalar(name: str, prior: Prior) -> Axis:
        scalar = SCALARS[name]
        low, high = support(prior, scalar.limits)
        if name in _UNLOGGED:
            return Axis(
                name, scalar.place, False, _UNLOGGED[name] if prior == scalar.prior else (low, high)
            )
        if not scalar.logged:
            return Axis(name, scalar.place, False, (low, high))
        ends = np.log(np.clip([low, high], 1e-20, 1e20))
        return Axis(name, scalar.place, True, (ends[0], ends[1]))

    def thetas(self, points: np.ndarray) -> np.ndarray:
        """Rows of theta at points (row, axis)."""
        thetas = np.tile(self.theta, (len(points), 1))
        thetas[:, self.places] = np.where(self.logged, np.exp(np.clip(points, -600, 600)), points)
        if self.min_area:
            thetas[:, MU] = self.min_area ** thetas[:, CHI]
        return thetas

    def point(self, theta: np.ndarray) -> np.ndarray:
        """The point within bounds that is nearest to a theta."""
        values = theta[self.places]
        values[self.logged] = np.log(values[self.logged])
        return np.clip(values, self.low, self.high)
