"""Learning the Gaussian copula from which the sampler's joint proposals are drawn."""

import numpy as np
from scipy.special import ndtr

from metapop.kernels.ifm.arrays import SCORES

HEAVY_SHARE, SHELF_SHARE = 0.08, 0.08
FEWEST = 40  # iterations from which it is learned


def learn(history: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots of each margin's quantiles, and the Cholesky factor of the normal scores."""
    knots = np.array([_margin(v, *ends) for v, ends in zip(history.T, bounds, strict=True)])
    scores = np.array([np.interp(v, k, SCORES) for v, k in zip(history.T, knots, strict=True)])
    covariance = scores @ scores.T / len(history) + 1e-3 * np.eye(len(scores))
    spread = np.sqrt(np.diag(covariance))
    return knots, np.linalg.cholesky(covariance / np.outer(spread, spread))


def _margin(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return quantiles of a smoothed sample, mixed with a Cauchy for the tails that it missed."""
    points = np.quantile(values, (np.arange(100) + 0.5) / 100)
    center, spread = points[50], max(float(values.std()), 1e-6)
    # Each point is smoothed by its neighbors' spacing, so a peak beside a long tail stays sharp.
    reach = np.arange(100)
    above, below = np.minimum(reach + 10, 99), np.maximum(reach - 10, 0)
    widths = np.maximum((points[above] - points[below]) * 7 / (above - below), 0.02 * spread)
    grid = center + spread * np.sinh(np.linspace(-6, 6, 281)) / 8
    grid = np.unique(np.clip(np.append(grid, low if np.isfinite(low) else center), low, high))
    body = ndtr((grid[:, None] - points) / widths).mean(axis=1)
    mass = (1 - HEAVY_SHARE) * body + HEAVY_SHARE * np.arctan((grid - center) / spread) / np.pi
    if np.isfinite(low):
        # As alpha or beta goes to 0 the likelihood levels off, leaving a long shelf of the prior.
        shelf = (np.minimum(grid, center) - low) / (center - low + 1e-12)
        mass += SHELF_SHARE * min(spread / 0.3, 1) * shelf
    return np.interp(ndtr(SCORES), (mass - mass[0]) / (mass[-1] - mass[0]), grid)
