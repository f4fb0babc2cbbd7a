"""Hamiltonian Monte Carlo (Neal 2011) on the formulas' parameters and effects, given the states.

log likelihood = log P(transitions | z, theta) + log P(data | z, theta)
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.requests import request
from metapop.kernels.ifm.arrays import (
    ANCHORED,
    EXPONENT,
    EXTINCTION_SLOPE,
    FIRST_YEAR,
    HELD,
    HOLDING,
    INFLOW,
    IS_EXACT,
    IS_HELD,
    OBSERVED,
    RESULT,
    STAND_IN,
    Chain,
    Helpers,
    Hmc,
    Surrogate,
)
from metapop.kernels.ifm.centering import (
    add_weighted,
    average_of_others,
    pull_back_average,
    shift_intercept,
    weighted_sum,
)
from metapop.kernels.ifm.gaps import impute
from metapop.kernels.ifm.observed import inform_states, log_likelihood_of_observed
from metapop.kernels.ifm.surrogate import (
    ALONG_S,
    Context,
    add_dispersal_gradient,
    begin_trajectory,
    confirm,
    fill_stand_in,
)
from metapop.kernels.ifm.transitions import (
    fill_connectivity,
    fill_predictors,
    log_likelihood_with_gradient,
)
from metapop.kernels.layout import INDEX, Priors
from metapop.kernels.predictor import pull_back_block, pull_back_rows
from metapop.kernels.sampling.invariant import update_invariant
from metapop.kernels.sampling.posterior import posterior_update
from metapop.kernels.sampling.priors import log_prior

SLOPES = EXPONENT, EXTINCTION_SLOPE  # of log connectivity, by predictor


@inner
def _side_job(context: Context, job: int, theta: np.ndarray, exact: bool) -> float:
    """Do a part of the gradient that another thread can take.

    OBSERVED returns its log-likelihood. STAND_IN returns the average log S if there is an inflow.
    """
    net, rates, states, _, surrogate, observed, centering = context
    (years, sites), level = states.counted.shape, 0.0
    if job == OBSERVED:
        first, linear = np.int64(0), rates.linear
        return log_likelihood_of_observed(
            observed, linear, states, first, sites, np.bool_(True), exact
        )
    if len(surrogate.tables):
        fill_stand_in(net, states, surrogate, theta, exact)
        for year in range(years if theta[INFLOW] > 0 else 0):
            level += weighted_sum(centering.weights[0], states.odds[0, year * sites :]) / years
    return level


side_job = kernel(_side_job)  # to be called from Python


@inline
def _start(context: Context, job: int, theta: np.ndarray, exact: bool) -> float:
    """Do a side job or hand it over. Its result is what this returns plus what `_wait` does."""
    helpers, flags = context[4].helpers, IS_EXACT * exact + IS_HELD * (context[4].mode == HELD)
    if helpers.take_gradients:
        return request(helpers.address, job, flags)
    return _side_job(context, np.int64(job), theta, exact)


@inline
def _wait(helpers: Helpers) -> float:
    return request(helpers.address, RESULT, 0) if helpers.take_gradients else 0.0


@inline
def _average(context: Context, k: int, theta: np.ndarray, level: float) -> float:
    rates, centering = context[1], context[6]
    which = centering.intercepts[k, 0]
    of_connectivity = level * theta[SLOPES[which]] if which < FIRST_YEAR else 0.0
    return average_of_others(centering, rates.linear, k, theta) + of_connectivity


@inner
def _given_states(
    context: Context, priors: Priors, theta: np.ndarray, gradient: np.ndarray, exact: bool
) -> float:
    """Make theta's centered intercepts plain ones, and give the `log_joint` of `posterior`."""
    _, rates, states, transitions, surrogate, _, centering = context
    linear, first, (years, sites) = rates.linear, np.int64(0), states.counted.shape
    level = _start(context, STAND_IN, theta, exact)
    for j in range(len(gradient)):
        gradient[j] = 0.0
    fill_predictors(rates, theta, True)
    level += _wait(surrogate.helpers)
    for k in range(len(centering.intercepts)):
        shift_intercept(centering, linear, k, -_average(context, k, theta, level), theta)
    density = _start(context, OBSERVED, theta, exact)
    prior, loglik, along_level = log_prior(priors, theta, gradient), 0.0, 0.0
    if transitions:
        loglik = log_likelihood_with_gradient(rates, states, theta, gradient, exact)
    density += _wait(surrogate.helpers)
    for k in range(len(centering.intercepts)):
        which = centering.intercepts[k, 0]
        derivative = pull_back_average(centering, linear, k, gradient)
        if level and which < FIRST_YEAR:
            gradient[SLOPES[which]] -= derivative * level
            along_level -= derivative * theta[SLOPES[which]]
    if len(surrogate.tables):
        for year in range(years if along_level else 0):
            add_weighted(
                centering.weights[0], along_level / years, states.odds[ALONG_S, year * sites :]
            )
        add_dispersal_gradient(states, surrogate, theta, gradient, exact)
        surrogate.logliks[0 if math.isnan(surrogate.logliks[0]) else 1] = loglik
    pull_back_block(linear, first, theta, gradient)
    pull_back_rows(linear, theta, gradient)
    return density + prior + loglik


_update = posterior_update(_given_states, confirm)


@inner
def update_formulas(
    chain: Chain, hmc: Hmc, stage: int, made: int, rng: np.random.Generator, stats: np.ndarray
) -> None:
    """Run the trajectory of an iteration, which `made` counts from 1, and update the gaps."""
    net, rates, states, theta, _, plain = chain
    transitions, schedule, surrogate, observed, centering, posterior, tuning, path, imputing = hmc
    if stage != HOLDING:
        if not len(surrogate.tables):  # then it stays the same along a trajectory
            fill_connectivity(rates, states, theta)
        held = made % schedule.dispersal > 0
        surrogate = Surrogate(HELD if held else surrogate.mode, *surrogate[1:])
        context = net, rates, states, transitions, surrogate, observed, centering
        count = len(surrogate.indices)
        home = surrogate.anchor[0] if count else 0.0
        begin_trajectory(net, states, surrogate, theta, rng)
        level = _side_job(context, np.int64(STAND_IN), theta, np.bool_(True))
        fill_predictors(rates, theta, True)
        for k in range(len(centering.intercepts)):
            index = rates.linear.terms[centering.intercepts[k, 1], INDEX]
            posterior.shear[index] = _average(context, k, theta, level)
        _update(context, posterior, tuning, path, theta, held * count, stage >= 0, rng, stats)
        if count and surrogate.mode == ANCHORED:
            surrogate.anchor[0] = home
        if made % schedule.others == 0:
            update_invariant(posterior, theta, rng)
    fill_predictors(rates, theta, True)
    inform_states(observed, rates.linear, states, plain)
    if stage != HOLDING and len(imputing.reach) > 1:
        impute(chain, imputing, observed, rng)
        inform_states(observed, rates.linear, states, plain)
