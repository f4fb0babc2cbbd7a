"""How sure a choice of sites is: how often each is in the best set, over the parameters."""

from collections.abc import Callable

import numpy as np

from metapop.analysis.noise import shrinkage
from metapop.analysis.planning.ranking import resampled
from metapop.analysis.planning.subsets import Search

RIVALS = 30  # of the sets that the search tried, the best on average


def support_of_exact(search: Search, chosen: np.ndarray) -> np.ndarray:
    """Return each candidate's support, where the search's samples are draws of the parameters."""
    return _credit(search, chosen, *search.affordable())


def support_of_simulated(
    search: Search,
    chosen: np.ndarray,
    simulate: Callable[[np.ndarray, int], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return each candidate's support, where a draw's best set must be found through noise.

    `simulate(masks, batch)` gives values (set, future, draw), from other futures in each batch.
    """
    flips = chosen ^ np.eye(len(chosen), dtype=bool)
    values = simulate(np.vstack([chosen, flips]), 0)
    means, deviations = _by_draw(values[1:] - values[0])
    worth = (means[:, None] + deviations).T * np.where(chosen, -1, 1)
    tried, averages = search.affordable()
    rivals = tried[np.argsort(-averages.mean(axis=1), kind="stable")[:RIVALS]]
    masks = np.unique([chosen, *rivals, *map(search.best_if_additive, worth)], axis=0)
    values = simulate(masks, 1)
    gains = values - values[(masks == chosen).all(axis=1)]
    # A sample is one draw's deviation, about a mean that has its own simulation error.
    flat, deviations = gains.reshape(len(masks), -1), _by_draw(gains)[1]
    samples = resampled(flat, rng) / flat.shape[1]
    samples += deviations[:, np.arange(samples.shape[1]) % deviations.shape[1]]
    return _credit(search, chosen, masks, samples + values.mean())


def _by_draw(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each set's mean, and each draw's deviation less the spread that simulation added."""
    means = values.mean(axis=1)
    deviations = means - means.mean(axis=1, keepdims=True)
    return means.mean(axis=1), deviations * shrinkage(np.moveaxis(values, 0, -1))[:, None]


def _credit(
    search: Search, chosen: np.ndarray, masks: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the share of samples in whose best set each candidate is. Ties share the credit."""
    top = values.max(axis=0)
    best = values >= top - 1e-9 * abs(top)
    full = np.where(masks, np.inf, search.costs).min(axis=1) > search.budget - masks @ search.costs
    full |= (masks == chosen).all(axis=1)
    best &= full[:, None] | ~best[full].any(axis=0)
    return (best / best.sum(axis=0)).mean(axis=1) @ masks
