"""The matrix whose leading eigenvalue is a landscape's metapopulation capacity."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator

from metapop.analysis.planning.eigenvalues import leading, leading_pair, removal_losses
from metapop.errors import InputError
from metapop.io.sites.barriers import barrier_matrix
from metapop.kernels.ifm.arrays import ALPHA, BETA, CHI, SHAPE, ZETA
from metapop.models.fitted import Fitted
from metapop.models.ifm.geography import FAR_KM, Geography
from metapop.models.protocol import Landscape
from metapop.space.distances import distance_matrix
from metapop.space.matrices import for_sites
from metapop.survey import areas_ha

MOST_SITES_FOR_A_DENSE_PRODUCT = 2000
MOST_SITES_FOR_A_DECOMPOSITION = 5000
_SHAPING = ("alpha", "shape", "beta", "chi", "zeta")
_SINGLE_PRECISION = 1e-5  # of a residual; an eigenvalue's error is about its square


def has_capacity(fitted: Fitted) -> bool:
    return getattr(fitted.model, "transitions", None) == "incidence"


def require_capacity(fitted: Fitted) -> None:
    if not has_capacity(fitted):
        raise InputError(
            f"Capacity needs a dispersal kernel and the area exponents beta and chi, which this "
            f"fit of {type(fitted.model).__name__} lacks. Fit mp.IFM with its default transitions, "
            "or simulate with mp.compare_scenarios or rank_sites(by='removal')."
        )


def shaping(fitted: Fitted, draws: xr.Dataset) -> np.ndarray:
    """Rows of the IFM's theta, with 0 for all that the matrix does not depend on."""
    bound: Any = fitted.bound
    values = {name: draws[name].values for name in _SHAPING if name in draws}
    thetas = bound.beliefs.thetas(values, np.size(values["alpha"]))
    used = [ALPHA, SHAPE, BETA, CHI, ZETA]
    kept = np.zeros_like(thetas)
    kept[:, used] = thetas[:, used]
    return kept


def _half_weights(theta: np.ndarray, log_area: np.ndarray) -> np.ndarray:
    """Splitting the powers of area evenly between rows and columns keeps the eigenvalues."""
    return (theta[CHI] + theta[ZETA] + theta[BETA]) / 2 * log_area


class DenseMatrix:
    """All pairs of sites, in double precision."""

    def __init__(self, model: Any, landscape: Landscape) -> None:
        survey, self.kernel = landscape.survey, model.kernel
        self.log_area = np.log(areas_ha(survey))
        if isinstance(model.distances, str):
            self.distance = distance_matrix(survey, model.distances)  # type: ignore[arg-type]
        else:
            self.distance = np.minimum(for_sites("distances", model.distances, survey), FAR_KM)
        barriers = model.barriers if landscape.barriers is None else landscape.barriers
        passage = np.ones_like(self.distance)
        if barriers is not None:
            passage = barrier_matrix(survey, barriers).values
        self.symmetric = all(np.allclose(m, m.T, 1e-12, 0) for m in (self.distance, passage))
        with np.errstate(divide="ignore"):
            self.log_passage = np.log(passage)
        np.fill_diagonal(self.log_passage, -np.inf)
        self.sites = len(self.log_area)

    def scaled(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """The matrix divided by its largest entry, and that entry's log.

        Vague priors allow exponents at which the entries themselves would overflow.
        """
        logs = theta[ALPHA] * self.distance
        if self.kernel == "gaussian":
            logs *= logs
        elif self.kernel == "fat_tailed":
            logs = np.log1p(logs ** theta[SHAPE])
        half = _half_weights(theta, self.log_area)
        np.subtract(self.log_passage, logs, out=logs)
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


class ImplicitMatrix:
    """Products by the forecasts' own connectivity, which leaves out or merges distant sites."""

    def __init__(self, model: Any, landscape: Landscape) -> None:
        self.geography = Geography(model, landscape.survey, landscape.barriers)
        self.log_area, self.sites = np.log(self.geography.area), self.geography.sites
        net = self.geography.net
        self.symmetric = all(np.allclose(m, m.T, 1e-6, 0) for m in (net.distance, net.barrier))

    def _solve(self, theta: np.ndarray, start: Any, without: Any = ()) -> tuple[float, np.ndarray]:
        half = _half_weights(theta, self.log_area)
        weights, bare = np.exp(half - half.max()), theta.copy()
        weights[list(without)], bare[BETA] = 0, 0

        def product(vector: np.ndarray) -> np.ndarray:
            sent = weights * vector.ravel()
            parts = np.stack([sent.clip(min=0), (-sent).clip(min=0)], axis=1)  # states are >= 0
            received = self.geography.connectivity(bare[None], parts[None])[0]
            return weights * (received[:, 0].astype(float) - received[:, 1])

        operator = LinearOperator((self.sites, self.sites), product, dtype=float)
        return leading_pair(operator, self.symmetric, start, _SINGLE_PRECISION)

    def capacities(self, thetas: np.ndarray) -> np.ndarray:
        values, vector = np.empty(len(thetas)), None
        for k, theta in enumerate(thetas):
            values[k], vector = self._solve(theta, vector)
        return _unscaled(values, [2 * _half_weights(t, self.log_area).max() for t in thetas])

    def losses(self, thetas: np.ndarray, sites: np.ndarray) -> np.ndarray:
        losses = np.full((len(thetas), len(sites)), np.nan)
        for k, theta in enumerate(thetas):
            whole, vector = self._solve(theta, None)
            if whole > 0:
                losses[k] = [1 - self._solve(theta, vector, [site])[0] / whole for site in sites]
        return np.where(losses < _SINGLE_PRECISION / 10, 0, losses)


def _unscaled(values: np.ndarray, log_scales: Any) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(np.log(values.clip(min=0)) + log_scales)  # type: ignore[no-any-return]


def matrix_of(model: Any, landscape: Landscape, most_dense: int) -> DenseMatrix | ImplicitMatrix:
    dense = landscape.survey.sizes["site"] <= most_dense
    return (DenseMatrix if dense else ImplicitMatrix)(model, landscape)
