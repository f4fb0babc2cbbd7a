"""Hamiltonian Monte Carlo (Neal 2011) on the formulas' parameters and effects, given the states.

log likelihood = log P(transitions | z, theta) + log P(data | z, theta)
"""

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.ifm.arrays import ANCHORED, HELD, HOLDING, Chain, Hmc, Surrogate
from metapop.kernels.ifm.gaps import impute
from metapop.kernels.ifm.observed import inform_states, log_likelihood_of_observed
from metapop.kernels.ifm.surrogate import Context, approximate_loglik, begin_trajectory, confirm
from metapop.kernels.ifm.transitions import (
    fill_connectivity,
    fill_predictors,
    log_likelihood_with_gradient,
)
from metapop.kernels.predictor import pull_back_block, pull_back_rows
from metapop.kernels.sampling.posterior import posterior_update


@inner
def _given_states(context: Context, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log-likelihood at theta, and fill in its gradient."""
    _, rates, states, transitions, surrogate, observed = context
    for j in range(len(gradient)):
        gradient[j] = 0.0
    linear, first, sites = rates.linear, np.int64(0), states.z.shape[1]
    fill_predictors(rates, theta, True)
    loglik = log_likelihood_of_observed(observed, linear, states, first, sites, np.bool_(True))
    if len(surrogate.tables):
        loglik += approximate_loglik(context, theta, gradient)
    elif transitions:
        loglik += log_likelihood_with_gradient(rates, states, theta, gradient)
    pull_back_block(linear, first, theta, gradient)
    pull_back_rows(linear, theta, gradient)
    return loglik


_update = posterior_update(_given_states, confirm)


@inner
def update_formulas(
    chain: Chain, hmc: Hmc, stage: int, held: bool, rng: np.random.Generator, stats: np.ndarray
) -> None:
    """Run one trajectory and update the gaps. While `held`, connectivity stays as it is."""
    net, rates, states, theta, _, plain = chain
    transitions, _, surrogate, observed, posterior, tuning, path, imputing = hmc
    if stage != HOLDING:
        if not len(surrogate.tables):  # then it stays the same along a trajectory
            fill_connectivity(rates, states, theta)
        surrogate = Surrogate(HELD if held else surrogate.mode, *surrogate[1:])
        context = net, rates, states, transitions, surrogate, observed
        count = len(surrogate.indices)
        home = surrogate.anchor[0] if count else 0.0
        begin_trajectory(net, states, surrogate, theta, rng)
        _update(context, posterior, tuning, path, theta, held * count, stage >= 0, rng, stats)
        if count and surrogate.mode == ANCHORED:
            surrogate.anchor[0] = home
    fill_predictors(rates, theta, True)
    inform_states(observed, rates.linear, states, plain)
    if stage != HOLDING and len(imputing.reach) > 1:
        impute(chain, imputing, observed, rng)
        inform_states(observed, rates.linear, states, plain)
