"""Telling the spread between posterior draws from the spread that simulation adds."""

import numpy as np


def shrinkage(values: np.ndarray) -> np.ndarray:
    """Return the factor that takes Monte Carlo noise out of the spread of the draws' means.

    `values` is (future, draw, ...). The factor multiplies each draw's deviation from the mean.
    """
    futures, draws = values.shape[:2]
    spread = values.mean(axis=0).var(axis=0) * draws / max(draws - 1, 1)
    noise = values.var(axis=0, ddof=1).mean(axis=0) / futures
    return np.sqrt(np.clip(1 - noise / np.maximum(spread, 1e-300), 0, 1))
