"""Draws of a probability from its conjugate posterior, given the states.

p ~ Beta(a, b) and hits ~ Binomial(trials, p) give p | hits ~ Beta(a + hits, b + trials - hits)
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.events import FLOOR
from metapop.kernels.layout import BETA, CODE, FIXED, OF, OF_LOGIT, UNIFORM, A, B, Priors
from metapop.kernels.sampling.priors import accepts, log_density, log_gamma_draw

_SURE = 36.0  # log odds beyond which a probability would round to 1


@inner
def binomial_counts(logit: float, gradient: float, information: float) -> tuple[float, float]:
    """Return the hits and the trials that give this gradient and information at a logit."""
    odds = math.exp(min(max(logit, -FLOOR), FLOOR))
    trials = information * (1 + odds) * (1 + 1 / odds)
    return np.rint(gradient + trials * odds / (1 + odds)), np.rint(trials)


@inner
def redraw_probability(
    priors: Priors, theta: np.ndarray, j: int, hits: float, trials: float, rng: np.random.Generator
) -> None:
    """Redraw theta[j], a probability or a logit. Under another prior, the draw is a proposal."""
    code, a, b = priors.table[j, CODE], priors.table[j, A], priors.table[j, B]
    if code == FIXED:
        return
    logit = log_gamma_draw(rng, hits + (a if code == BETA else 1.0))
    logit -= log_gamma_draw(rng, trials - hits + (b if code == BETA else 1.0))
    probability = 1 / (1 + math.exp(-min(max(logit, -_SURE), _SURE)))
    new = logit if priors.table[j, OF] == OF_LOGIT else probability
    if code == BETA or accepts(
        log_density(code, a, b, new) - log_density(code, a, b, theta[j]), rng
    ):
        theta[j] = new
    if code == BETA or (code == UNIFORM and a <= 0 and b >= 1):
        return
    # Where the prior and the data conflict, only a random walk is ever accepted.
    old = theta[j]
    new = old + rng.standard_normal() * math.exp(-1 - 5 * rng.random())
    if 0 < new < 1:
        gain = hits * math.log(new / old) + (trials - hits) * math.log((1 - new) / (1 - old))
        if accepts(gain + log_density(code, a, b, new) - log_density(code, a, b, old), rng):
            theta[j] = new
