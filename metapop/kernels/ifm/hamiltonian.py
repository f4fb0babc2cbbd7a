"""Hamiltonian Monte Carlo (Neal 2011) on the formulas' parameters and effects, given the states.

log likelihood = log P(transitions | z, theta) + log P(data | z, theta)
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.ifm.arrays import (
    ANCHORED,
    EXACT,
    HELD,
    HOLDING,
    Chain,
    Hmc,
    Network,
    Observed,
    Rates,
    States,
    Surrogate,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.gaps import impute
from metapop.kernels.ifm.observed import inform_states, log_likelihood_of_observed
from metapop.kernels.ifm.surrogate import (
    add_dispersal_gradient,
    choose_anchor,
    fill_log_connectivity,
    hold,
    probability_of_anchor,
    tabulate,
)
from metapop.kernels.ifm.transitions import (
    fill_connectivity,
    fill_predictors,
    log_likelihood,
    log_likelihood_with_gradient,
)
from metapop.kernels.predictor import pull_back_block, pull_back_rows
from metapop.kernels.sampling.posterior import posterior_update
from metapop.kernels.sampling.priors import accepts

Context = tuple[Network, Rates, States, bool, Surrogate, Observed]


@inner
def _confirm(context: Context, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
    """Accept a move by the surrogate's error at its two ends, and update connectivity."""
    net, rates, states, _, surrogate, _ = context
    if not len(surrogate.tables) or surrogate.mode == HELD:
        return True
    slot, row = states.slot[0], np.int64(0)
    connect(net, new, states.sources, len(states.counted), states.s[1 - slot])
    gain = log_likelihood(rates, states, new, 1 - slot, row) - surrogate.logliks[1]
    gain -= log_likelihood(rates, states, old, slot, row) - surrogate.logliks[0]
    gain += math.log(probability_of_anchor(surrogate, new) / probability_of_anchor(surrogate, old))
    passed = accepts(gain, rng)
    surrogate.tests[0] += 1
    surrogate.tests[1] += passed
    states.slot[0] = 1 - slot if passed else slot
    return passed


@inner
def _given_states(context: Context, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log-likelihood at theta, and fill in its gradient."""
    net, rates, states, transitions, surrogate, observed = context
    for j in range(len(gradient)):
        gradient[j] = 0.0
    linear, first, sites = rates.linear, np.int64(0), states.z.shape[1]
    fill_predictors(rates, theta, len(linear.spans) - 1)
    loglik = log_likelihood_of_observed(observed, linear, states, first, sites, np.bool_(True))
    if len(surrogate.tables):
        if surrogate.mode == EXACT:
            tabulate(net, states, surrogate, theta)
        fill_log_connectivity(states, surrogate, theta)
        surrogate.logliks[1] = log_likelihood_with_gradient(rates, states, theta, gradient)
        add_dispersal_gradient(states, surrogate, theta, gradient)
        if math.isnan(surrogate.logliks[0]):
            surrogate.logliks[0] = surrogate.logliks[1]
        loglik += surrogate.logliks[1]
    elif transitions:
        loglik += log_likelihood_with_gradient(rates, states, theta, gradient)
    pull_back_block(linear, first, theta, gradient)
    pull_back_rows(linear, theta, gradient)
    return loglik


_update = posterior_update(_given_states, _confirm)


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
        choose_anchor(surrogate, theta, rng)
        if held:
            hold(states, surrogate)
        elif len(surrogate.tables) and surrogate.mode != EXACT:
            tabulate(net, states, surrogate, theta)
        surrogate.logliks[0] = math.nan
        _update(context, posterior, tuning, path, theta, held * count, stage >= 0, rng, stats)
        if count and surrogate.mode == ANCHORED:
            surrogate.anchor[0] = home
    fill_predictors(rates, theta, len(rates.linear.spans) - 1)
    inform_states(observed, rates.linear, states, plain)
    if stage != HOLDING and len(imputing.reach) > 1:
        impute(chain, imputing, observed, rng)
        inform_states(observed, rates.linear, states, plain)
