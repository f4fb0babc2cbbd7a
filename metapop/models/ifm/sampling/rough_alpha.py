"""Where chains start in alpha.

Year-to-year swings give a large network a poor local mode at very long dispersal, and a chain
cannot leave it once the unseen states have adapted. Observed transitions alone tell the two apart.
"""

import numpy as np

from metapop.kernels.ifm.arrays import ALPHA, BETA, SCALARS, SHAPE
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.observations import Observations

TARGETS = 200
FACTORS = np.exp([0, 1, -1, 2, -2, -3])  # of the geography's own scale, the likeliest first
DELTAS = np.exp(np.linspace(-1.5, 2.5, 9))[:, None]  # over mean connectivity
RISKS = np.array([0.1, 0.3, 0.6, 0.9])[:, None, None]
CLEARLY_BETTER = 3.0  # in log-likelihood


def rough_alpha(geography: Geography, seen: Observations) -> float:
    """Return the best alpha of a coarse grid, for a simple model of some observed transitions."""
    targets, usual = geography.some_sites(TARGETS), 1 / geography.neighborhood_km
    surveyed, z = seen.visits[targets] > 0, seen.detected[targets]
    pairs = surveyed[:, 1:] & surveyed[:, :-1]
    if not pairs.any():
        return usual
    before, after, theta = z[:, :-1][pairs], z[:, 1:][pairs], np.zeros(SCALARS)
    sources, logliks = seen.last_seen[:, :-1], []
    for factor in FACTORS:
        theta[[ALPHA, SHAPE, BETA]] = factor * usual, 3, 0.3
        s = geography.exact_connectivity(theta, sources, targets)[pairs]
        empty = (1 - before * (1 - RISKS)) / (1 + (s / (s.mean() + 1e-30) / DELTAS) ** 2)
        logliks.append(np.log(np.maximum(abs(after - empty), 1e-4)).sum(axis=-1).max())
    return float(usual * FACTORS[np.argmax(np.array(logliks) > max(logliks) - CLEARLY_BETTER)])
