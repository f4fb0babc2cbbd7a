"""The log-linear slope of yearly counts, with the doubt that their scatter adds. Plain arrays.

The slope b is that of a Poisson regression, log E[N_t] = a + b t. The Pearson residuals are taken
as AR(1), with a flat prior on their correlation and on the logarithm of their scale. So the slope's
posterior is a mixture, over correlations, of Student's t distributions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax, stdtr

FEWEST_YEARS = 3  # a line through two has no scatter
SURE = 0.975  # the probability of a direction at which its 95% interval excludes 0
_CORRELATIONS = np.linspace(-0.5, 0.9, 15)
_NEWTON_STEPS = 25


@dataclass(frozen=True)
class Slopes:
    slope: np.ndarray  # (series,)
    errors: np.ndarray  # (series, correlation)
    weights: np.ndarray  # the same: each correlation's posterior probability
    degrees: int

    @classmethod
    def of(cls, counts: np.ndarray) -> "Slopes":
        """Fit each row of counts (series, year), for `FEWEST_YEARS` or more consecutive years."""
        years = counts.shape[1]
        time, counts = np.arange(years) - (years - 1) / 2, counts.astype(float)
        # Seen in one year or none, a series would have an infinite slope.
        counts += (np.count_nonzero(counts, axis=1, keepdims=True) < 2) * 0.5 / years
        slope, mean_time = np.zeros(len(counts)), counts @ time / counts.sum(axis=1)
        for _ in range(_NEWTON_STEPS):
            shares = softmax(slope[:, None] * time, axis=1)
            centered = time - (shares @ time)[:, None]
            spread = (shares * centered**2).sum(axis=1)
            slope += np.clip((mean_time - shares @ time) / spread, -0.5, 0.5)
        root = np.sqrt(shares * counts.sum(axis=1, keepdims=True))
        columns = np.stack([root, root * centered, counts / root - root], axis=1)
        influence = columns[:, 1] / (columns[:, 1] ** 2).sum(axis=1, keepdims=True)
        errors, log_weights = np.transpose(
            [_given_correlation(columns, influence, rho) for rho in _CORRELATIONS], (1, 2, 0)
        )
        return cls(slope, errors, softmax(log_weights, axis=1), years - 2)

    def probability_decline(self) -> np.ndarray:
        """Return each series' probability that the true slope is below zero."""
        return (self.weights * stdtr(self.degrees, -self.slope[:, None] / self.errors)).sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw true slopes, taking the series in turn."""
        rows = np.arange(count) % len(self.slope)
        below = self.weights.cumsum(axis=1)[rows, :-1] < rng.random((count, 1))
        errors = self.errors[rows, below.sum(axis=1)]
        return self.slope[rows] + errors * rng.standard_t(self.degrees, count)


def _given_correlation(
    columns: np.ndarray, influence: np.ndarray, rho: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope's standard error and the restricted log-likelihood, at one correlation.

    `columns` (series, 3, year) has the two regressors, and then the residuals.
    """
    years, renewed = columns.shape[2], 1 - rho**2
    later = (columns[..., 1:] - rho * columns[..., :-1]) / np.sqrt(renewed)
    whitened = np.concatenate([columns[..., :1], later], axis=2)
    products = whitened @ whitened.swapaxes(1, 2)
    information = np.linalg.det(products[:, :2, :2])
    squares = np.maximum(np.linalg.det(products) / information, 1e-12)
    correlation = rho ** abs(np.subtract.outer(np.arange(years), np.arange(years)))
    variance = squares / (years - 2) * (influence @ correlation * influence).sum(axis=1)
    deviance = (years - 1) * np.log(renewed) + np.log(information) + (years - 2) * np.log(squares)
    return np.sqrt(variance), -deviance / 2
