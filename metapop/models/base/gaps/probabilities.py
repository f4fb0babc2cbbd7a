"""The prior of a gap, from the covariate's known values at the same site, year and visit.

Values come as indices among the possible ones, with -1 for none. Each grouping numbers the cells.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

MOST_CATEGORIES, MOST_VALUES = 12, 50
_WEIGHTS = np.geomspace(0.03, 3000, 16)  # of what is known already, in records of a group
_LEAST_SD = 0.02  # of normal scores


def possible_values(known: np.ndarray) -> np.ndarray:
    """Return the values that a gap may take: every one that occurs, or evenly spaced quantiles."""
    if known.dtype == object:
        return np.array(sorted(set(known), key=str), object)
    if len(distinct := np.unique(known)) <= MOST_VALUES:
        return distinct.astype(float)
    shares = (np.arange(MOST_VALUES) + 0.5) / MOST_VALUES
    return np.unique(np.quantile(known, shares, method="inverted_cdf")).astype(float)


def of_categories(
    indices: np.ndarray, count: int, groupings: Sequence[np.ndarray], gaps: np.ndarray
) -> np.ndarray:
    """Return P(value) by gap: the groups' shares, shrunk as far as cross-validation favors."""
    known = np.flatnonzero(indices >= 0)
    values, totals = indices[known], np.bincount(indices[known], minlength=count) + 0.5
    probabilities = np.tile(totals / totals.sum(), (len(gaps), 1))
    left_out = (totals[values] - 1) / max(totals.sum() - 1, 1)
    for groups in groupings if len(known) else ():
        table = np.zeros((groups.max() + 1, count))
        np.add.at(table, (groups[known], values), 1)
        same, sizes = table[groups[known], values] - 1, table.sum(axis=1)
        others = sizes[groups[known]] - 1
        scores = [np.log((same + w * left_out) / (others + w)).sum() for w in _WEIGHTS[::-1]]
        weight = _WEIGHTS[::-1][np.argmax(scores)]
        left_out = (same + weight * left_out) / (others + weight)
        at = groups[gaps]
        probabilities = (table[at] + weight * probabilities) / (sizes[at, None] + weight)
    return probabilities


def of_numbers(
    indices: np.ndarray, count: int, groupings: Sequence[np.ndarray], gaps: np.ndarray
) -> np.ndarray:
    """Return P(value) by gap, taking a normal score as the groups' random effects plus noise."""
    known = np.flatnonzero(indices >= 0)
    totals = np.bincount(indices[known], minlength=count) + 0.5
    shares = np.append(0, totals.cumsum() / totals.sum()).clip(max=1)
    residuals = ndtri((shares[1:] + shares[:-1]) / 2)[indices[known]]
    mean, variance, noise = np.zeros(len(gaps)), np.zeros(len(gaps)), 1.0
    for groups in groupings:
        sizes, sums = (np.bincount(groups[known], w, groups.max() + 1) for w in (None, residuals))
        means, seen = sums / np.maximum(sizes, 1), sizes > 0
        if len(known) - seen.sum() < 2:  # nothing tells the groups from noise
            continue
        squares = ((residuals - means[groups[known]]) ** 2).sum()
        noise = max(squares / (len(known) - seen.sum()), _LEAST_SD**2)
        between = max(float(np.mean(means[seen] ** 2 - noise / sizes[seen])), 0.0)
        shrinkage = sizes * between / (sizes * between + noise)
        residuals = residuals - (shrinkage * means)[groups[known]]
        mean += (shrinkage * means)[groups[gaps]]
        variance += ((1 - shrinkage) * between)[groups[gaps]]
    edges = (ndtri(shares) - mean[:, None]) / np.sqrt(noise + variance)[:, None]
    probabilities = np.diff(ndtr(edges), axis=1)
    return np.asarray(probabilities / probabilities.sum(axis=1, keepdims=True))
