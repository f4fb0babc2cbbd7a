"""The matrix whose leading eigenvalue is a landscape's metapopulation capacity."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator

from metapop.analysis.planning.eigenvalues import leading, leading_pair, removal_losses
from metapop.errors import InputError
from metapop.models.interface.protocol import BoundModel, Landscape
from metapop.survey import areas_ha

MOST_SITES_FOR_A_DENSE_PRODUCT = 2000
MOST_SITES_FOR_A_DECOMPOSITION = 5000
_SINGLE_PRECISION = 1e-5  # of a residual; an eigenvalue's error is about its square


def require_capacity(bound: BoundModel) -> None:
    bound.require_single("capacity")
    if not bound.has_capacity:
        raise InputError(
            f"Capacity needs a dispersal kernel and the area exponents beta and chi, which this "
            f"fit of {type(bound.model).__name__} lacks. Fit mp.IFM with its default transitions, "
            "or simulate with mp.compare_scenarios or rank_sites(by='removal')."
        )


class LandscapeMatrix(ABC):
    """The matrix at any `thetas`: a row for each draw, with just the parameters that matter."""

    symmetric: bool

    def __init__(self, bound: BoundModel, landscape: Landscape, parameters: Iterable[str]) -> None:
        self.sites, self.exponents = landscape.survey.sizes["site"], bound.area_exponents
        self.absent = np.isin(landscape.survey["site"].values, landscape.absent)
        self.log_area = np.zeros(self.sites)
        if self.exponents and not self.absent.all():
            self.log_area[~self.absent] = np.log(areas_ha(landscape.survey.isel(site=~self.absent)))
        self.emigration = bound.emigration(landscape, slice(-1, None))
        self.vectors = {
            name: len(bound.coords[bound.variables[name].dims[0]])  # type: ignore[attr-defined]
            for name in (self.emigration.variables if self.emigration else ())
        }
        priors = bound.priors()
        self.priors: dict = {name: priors[name] for name in (*parameters, *self.exponents)}

    def thetas(self, draws: xr.Dataset) -> np.ndarray:
        """Return the rows of parameters for these draws. One that they lack is a fixed one."""
        columns = [np.ravel(draws.get(name, fixed)) for name, fixed in self.priors.items()]
        for name, size in self.vectors.items():
            columns += list(draws[name].values.reshape(-1, size).T)
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    def _draw(self, theta: np.ndarray) -> dict[str, float]:
        return dict(zip(self.priors, theta, strict=False))

    def _half_weights(self, theta: np.ndarray) -> np.ndarray:
        """Return half of each site's log weight, for its row and for its column alike."""
        logs = self.power(theta) * self.log_area
        if self.emigration:
            ends = np.cumsum([len(self.priors), *self.vectors.values()])
            parts = dict(zip(("", *self.vectors), np.split(theta[None], ends, 1), strict=False))
            logs = logs + self.emigration.log(parts)[0, :, 0]
        return np.where(self.absent, -np.inf, logs / 2)

    def power(self, theta: np.ndarray) -> float:
        """Return the power of area in a site's weight."""
        draw = self._draw(theta)
        return sum(draw[name] for name in self.exponents)

    @abstractmethod
    def capacities(self, thetas: np.ndarray) -> np.ndarray:
        """Return the leading eigenvalue for each draw."""

    @abstractmethod
    def losses(self, thetas: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Return the share of the capacity that goes with each of `sites`, (draw, site)."""


class DenseMatrix(LandscapeMatrix):
    """All pairs of sites, in double precision."""

    def __init__(self, bound: BoundModel, landscape: Landscape) -> None:
        self.kernel = bound.model.kernel_matrix(landscape)
        self.symmetric = self.kernel.symmetric
        super().__init__(bound, landscape, self.kernel.parameters)

    def scaled(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the matrix divided by its largest entry, and that entry's log.

        Vague priors allow exponents at which the entries themselves would overflow.
        """
        logs, half = self.kernel.log(self._draw(theta)), self._half_weights(theta)
        logs += half
        logs += half[:, None]
        largest = logs.max()
        if np.isinf(largest):
            return np.zeros_like(logs), 0.0
        logs -= largest
        # Subnormal products would slow LAPACK severalfold.
        return np.exp(logs, out=np.zeros_like(logs), where=logs > -150), float(largest)

    def capacities(self, thetas: np.ndarray) -> np.ndarray:
        pairs = ((leading(m, self.symmetric), scale) for m, scale in map(self.scaled, thetas))
        return _unscaled(*np.transpose(list(pairs)))

    def losses(self, thetas: np.ndarray, sites: np.ndarray) -> np.ndarray:
        return np.array([removal_losses(self.scaled(t)[0], self.symmetric, sites) for t in thetas])


class ImplicitMatrix(LandscapeMatrix):
    """Products by the forecasts' own connectivity, which leaves out or merges distant sites."""

    def __init__(self, bound: BoundModel, landscape: Landscape) -> None:
        self.dispersal = bound.model.dispersal(landscape)
        self.symmetric = self.dispersal.symmetric
        super().__init__(bound, landscape, self.dispersal.parameters)

    def _solve(
        self, theta: np.ndarray, start: np.ndarray | None, without: Sequence[int] = ()
    ) -> tuple[float, np.ndarray]:
        half, draw = self._half_weights(theta), self._draw(theta)
        weights = np.exp(half - half.max())
        weights[list(without)] = 0

        def product(vector: np.ndarray) -> np.ndarray:
            return np.multiply(weights, self.dispersal.product(draw, weights * vector.ravel()))

        operator = LinearOperator((self.sites, self.sites), product, dtype=float)
        return leading_pair(operator, self.symmetric, start, _SINGLE_PRECISION)

    def capacities(self, thetas: np.ndarray) -> np.ndarray:
        values, vector = np.empty(len(thetas)), None
        for k, theta in enumerate(thetas):
            values[k], vector = self._solve(theta, vector)
        return _unscaled(values, np.array([2 * self._half_weights(t).max() for t in thetas]))

    def losses(self, thetas: np.ndarray, sites: np.ndarray) -> np.ndarray:
        losses = np.full((len(thetas), len(sites)), np.nan)
        for k, theta in enumerate(thetas):
            whole, vector = self._solve(theta, None)
            if whole > 0:
                losses[k] = [1 - self._solve(theta, vector, [site])[0] / whole for site in sites]
        return np.where(losses < _SINGLE_PRECISION / 10, 0, losses)


def _unscaled(values: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log(values.clip(min=0)) + log_scales)


def matrix_of(bound: BoundModel, landscape: Landscape, most_dense: int) -> LandscapeMatrix:
    dense = landscape.survey.sizes["site"] <= most_dense
    return DenseMatrix(bound, landscape) if dense else ImplicitMatrix(bound, landscape)
