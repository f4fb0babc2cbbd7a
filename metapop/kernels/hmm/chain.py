"""The sampler of independent sites: P(theta, z | data) = P(theta | data) * P(z | theta, data).

All parameters move with the states summed out, and the states are then drawn exactly. Given those,
a probability that has one coefficient of its own is drawn from its beta distribution.
"""

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.streams import STATES, stream
from metapop.kernels.hmm.gaps import impute
from metapop.kernels.hmm.layout import Imputing, Problem, Units
from metapop.kernels.hmm.likelihood import evaluate
from metapop.kernels.hmm.states import draw_states
from metapop.kernels.layout import Path, Posterior, Priors, Tuning
from metapop.kernels.sampling.conjugate import binomial_counts, redraw_probability
from metapop.kernels.sampling.invariant import update_invariant
from metapop.kernels.sampling.posterior import posterior_update
from metapop.kernels.sampling.priors import log_prior

Context = tuple[Problem, np.ndarray, np.ndarray]  # the last two are empty


@inner
def _hmm(
    context: Context, priors: Priors, theta: np.ndarray, gradient: np.ndarray, exact: bool
) -> float:
    problem, no_information, no_details = context
    loglik = evaluate(problem, theta, gradient, no_information, no_details)
    return loglik + log_prior(priors, theta, gradient)


_update = posterior_update(_hmm)


@kernel
def run(
    context: Context,
    units: Units,
    imputing: Imputing,
    model: Posterior,
    tuning: Tuning,
    path: Path,
    conjugate: np.ndarray,
    scores: np.ndarray,
    theta: np.ndarray,
    adapting: bool,
    rng: np.random.Generator,
    keep: np.ndarray,
    thetas: np.ndarray,
    stats: np.ndarray,
    moves: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Advance `theta` by an iteration for each of `keep`, recording each.

    `conjugate` lists coefficients. `moves` counts units by (draw, year, state before, state); a
    first state comes from itself, and the last state before stands for all higher ones.
    `kept` has one more row than is kept.
    """
    problem, stored = context[0], 0
    for draw in range(len(keep)):
        impute(problem, imputing, theta, rng)
        _update(context, model, tuning, path, theta, np.int64(0), adapting, rng, stats[draw])
        update_invariant(model, theta, rng)
        for j in range(len(theta)):
            thetas[draw, j] = theta[j]
        z, seed = kept[stored], stream(np.uint64(rng.random() * 2.0**53), 0, STATES)
        stored += keep[draw]
        draw_states(problem, units, theta, seed, z, scores)
        for unit in range(len(z)):
            period, before = units.periods[unit], z[unit, 0]
            for time in range(z.shape[1] if period >= 0 else 0):
                moves[draw, period + time, min(before, moves.shape[2] - 1), z[unit, time]] += 1
                before = z[unit, time]
        for j in conjugate:
            hits, trials = binomial_counts(theta[j], scores[0, j], scores[1, j])
            redraw_probability(model.priors, theta, j, hits, trials, rng)
