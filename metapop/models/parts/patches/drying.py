"""Drying and refilling as a Markov chain, in which sites differ and years are wet or dry."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

ROUNDS = 60
WIDEST = 9.0  # variance of the sites' or the years' logits
LEAST_PROBABILITY = 0.01  # of a change, in a year whose availability is unknown


@dataclass(frozen=True)
class Drying:
    """Logits of being available, given the year before. What was never seen is impossible."""

    base: np.ndarray  # after a year without a patch, and after one with it
    sites: np.ndarray
    transitions: np.ndarray
    seen: np.ndarray  # the transitions of which any site has both years

    @classmethod
    def of(cls, available: np.ndarray) -> "Drying":
        """Fit 0, 1 and NaN by (site, year), by penalized likelihood with estimated variances."""
        known = ~np.isnan(available[:, :-1] + available[:, 1:])
        before = np.nan_to_num(available[:, :-1]).astype(int)
        after, share = np.nan_to_num(available[:, 1:]), _share(available)
        counts, hits = (np.bincount(before[known], w, 2) for w in (None, after[known]))
        with np.errstate(all="ignore"):
            base = np.where(counts > 0, np.log(hits / (counts - hits)), np.log(share / (1 - share)))
        free = known & np.isfinite(base)[before]
        effects, variances = [np.zeros(size) for size in known.shape], [1.0, 1.0]

        def pull() -> tuple[np.ndarray, np.ndarray]:
            probability = expit(base[before] + effects[0][:, None] + effects[1])
            return (after - probability) * free, probability * (1 - probability) * free

        for _ in range(ROUNDS if free.any() else 0):
            gradient, weight = (np.bincount(before.ravel(), x.ravel(), 2) for x in pull())
            base += (gradient / (weight + 1e-9)).clip(-1, 1)
            for axis, effect in enumerate(effects):
                gradient, weight = (x.sum(axis=1 - axis) for x in pull())
                spread = 1 / (weight + 1 / variances[axis])
                effect += ((gradient - effect / variances[axis]) * spread).clip(-1, 1)
                variances[axis] = min((effect**2 + spread)[free.any(axis=1 - axis)].mean(), WIDEST)
        return cls(base, effects[0], effects[1], np.flatnonzero(known.any(axis=0)))

    def of_unknown(self, available: np.ndarray) -> np.ndarray:
        """Return P(patch | later records) by site, year and state in the year before."""
        logits = self.base + (self.sites[:, None] + self.transitions)[..., None]
        first = np.broadcast_to(_share(available[:, :1], _share(available)), (len(available), 1, 2))
        probabilities = np.concatenate([first, expit(logits)], 1)
        probabilities = probabilities.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        later = np.ones((len(available), 2))
        for year in reversed(range(available.shape[1])):
            later *= available[:, year, None] != [1, 0]
            wet = probabilities[:, year] * later[:, 1:]
            dry = (1 - probabilities[:, year]) * later[:, :1]
            probabilities[:, year] = wet / (wet + dry)
            later = (wet + dry) / (wet + dry).sum(axis=1, keepdims=True)
        return probabilities


def _share(available: np.ndarray, otherwise: float | np.floating = 0.5) -> np.floating:
    known = available[~np.isnan(available)]
    return np.float64(known.mean() if len(known) else otherwise)
