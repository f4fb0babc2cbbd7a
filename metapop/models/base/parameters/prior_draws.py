"""Draws from the joint prior that the samplers use."""

import numpy as np

from metapop.errors import InputError
from metapop.kernels import layout
from metapop.models.base.parameters.table import Parameters
from metapop.models.base.parameters.values import drawn

_BATCH, _MOST_BATCHES = 1000, 200


def prior_thetas(
    parameters: Parameters, priors: layout.Priors, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rows of theta, with random effects and imputed values."""
    thetas, head = np.tile(parameters.values, (count, 1)), len(parameters.entries)
    thetas[:, :head] = _in_order(parameters, priors, count, rng)
    for theta in thetas:
        for name, effect in parameters.effects.items():
            theta[effect.indices] = drawn(parameters, name, theta, effect.hidden, rng)
        parameters.slots.fill(theta[None], parameters.slots.from_prior(rng))
    return thetas


def _in_order(
    parameters: Parameters, priors: layout.Priors, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The parameters that have an entry, less the draws that would put fp above p."""
    indices, weights = priors.order[:, 0].astype(int), priors.order[:, 1]
    found = np.empty((0, len(parameters.entries)))
    for _ in range(_MOST_BATCHES):
        batch = np.tile(parameters.values[: found.shape[1]], (_BATCH, 1))
        for j in np.flatnonzero(~parameters.fixed):
            batch[:, j] = parameters.entries[j].quantiles(rng.random(_BATCH))
        for intercept, index, mean in priors.centers:  # its prior applies at the means
            batch[:, int(intercept)] -= mean * batch[:, int(index)]
        found = np.concatenate([found, batch[batch[:, indices] @ weights >= 0]])
        if len(found) >= count:
            return found[:count]
    raise InputError(
        "The priors put fp above p nearly always, so the prior cannot be drawn. Give fp a lower "
        "prior, or p a higher one."
    )
