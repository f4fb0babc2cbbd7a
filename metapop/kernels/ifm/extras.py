"""Hamiltonian Monte Carlo on the formulas' parameters and random effects, given the states.

log likelihood = log P(transitions | z, theta) + log P(data | z, theta)
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import (
    exp,
    if_less,
    load,
    minimum,
    splat,
    store,
    total,
)
from metapop.kernels.ifm.arrays import (
    ANCHORED,
    BACKGROUND,
    COLONIZATION,
    DELTA,
    EXACT,
    EXPONENT,
    EXTINCTION,
    EXTINCTION_SLOPE,
    FOLLOWING,
    HELD,
    IMPOSSIBLE,
    LANES,
    LOGISTIC,
    MU,
    RESCUE,
    Extras,
    Network,
    Observed,
    Probabilities,
    Rates,
    Scratch,
    States,
    Surrogate,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.gaps import impute
from metapop.kernels.ifm.observed import inform_states, log_likelihood_of_observed
from metapop.kernels.ifm.rates import (
    LARGEST_ODDS,
    fill_predictors,
    gain_and_risk,
    intercepts,
    log_connectivity,
    log_likelihood,
    log_odds,
    log_probability,
    predictors,
)
from metapop.kernels.ifm.surrogate import (
    add_dispersal_gradient,
    choose_anchor,
    fill_log_connectivity,
    hold,
    probability_of_anchor,
    tabulate,
)
from metapop.kernels.predictor import (
    add_gradient,
    add_row_gradient,
    pull_back_block,
    pull_back_rows,
)
from metapop.kernels.sampling.posterior import posterior_update
from metapop.kernels.sampling.priors import accepts

Context = tuple[Network, Tree | None, Scratch, Rates, States, bool, Surrogate, Observed]


@inner
def _transitions(rates: Rates, states: States, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the log-likelihood of the transitions, and record its gradient.

    `states.odds` holds S^2 or log S, and its next row takes the gradient in log S.
    """
    (transitions, sites), linear = states.counted.shape, rates.linear
    base, loglik = intercepts(theta), 0.0
    certain = 0.999999 * (1 - theta[BACKGROUND] * (rates.form == RESCUE))
    for year in range(transitions):
        colonization = extinction = by_colonization = by_extinction = splat(0)
        for site in range(0, sites, LANES):
            cell = year * sites + site
            z, after, s = (
                load(states.z, cell),
                load(states.z, cell + sites),
                load(states.odds, cell),
            )
            gain, a = gain_and_risk(
                rates, theta, base, predictors(rates, year, site), year, site, z
            )
            u, steepness = s * gain, splat(1)
            if not rates.squared:
                u, steepness = log_odds(rates, theta, s, gain, z)
                u = exp(u)
            u, counted = minimum(u, LARGEST_ODDS), load(states.counted, cell)
            loglik += total(log_probability(u, a, after) * counted)
            if rates.form == LOGISTIC and theta[BACKGROUND] == 0:
                arriving, dying = (after - u / (1 + u)) * counted * steepness, splat(0)
            else:
                share = after / (u + (1 - a) + IMPOSSIBLE)
                arriving = (share * u - u / (1 + u)) * counted * steepness
                dying = if_less(a, certain, (1 - after - share * a) * z * counted, 0)
            if rates.form == LOGISTIC:
                arriving, dying = arriving * (1 - z), 0 - arriving * z
                along_s = arriving * theta[EXPONENT] + dying * theta[EXTINCTION_SLOPE]
                store(states.odds, transitions * sites + cell, along_s)
            add_gradient(linear, COLONIZATION, year, site, arriving)
            add_gradient(linear, EXTINCTION, year, site, dying)
            colonization, extinction = colonization + arriving, extinction + dying
            by_colonization, by_extinction = (
                by_colonization + arriving * s,
                by_extinction + dying * s,
            )
        add_row_gradient(linear, COLONIZATION, year, total(colonization))
        add_row_gradient(linear, EXTINCTION, year, total(extinction))
        gradient[DELTA] -= total(colonization) * theta[EXPONENT] / theta[DELTA]
        gradient[MU] += total(extinction) / theta[MU]
        gradient[EXPONENT] += total(by_colonization)  # these two move only in the logistic form
        gradient[EXTINCTION_SLOPE] += total(by_extinction)
    return loglik


@inner
def _fill_connectivity(rates: Rates, states: States, theta: np.ndarray, s: np.ndarray) -> None:
    for cell in range(0, states.counted.size, LANES):
        here = load(s, cell)
        store(
            states.odds,
            cell,
            here * here if rates.squared else log_connectivity(rates, theta, here),
        )


@inner
def _with_dispersal(context: Context, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Return the same for logistic transitions, with the gradient in the dispersal parameters."""
    net, tree, work, rates, states, _, surrogate, _ = context
    exact = surrogate.mode == EXACT
    if exact:
        tabulate(net, tree, work, states, surrogate, theta, exact, exact)
    fill_log_connectivity(states, surrogate, theta)
    loglik = _transitions(rates, states, theta, gradient)
    add_dispersal_gradient(states, surrogate, theta, gradient)
    surrogate.logliks[1] = loglik
    if math.isnan(surrogate.logliks[0]):
        surrogate.logliks[0] = loglik
    return loglik


@inner
def _confirm(context: Context, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
    """Accept a move by the surrogate's error at its two ends, and update connectivity."""
    net, tree, work, rates, states, _, surrogate, _ = context
    if not len(surrogate.tables) or surrogate.mode == HELD:
        return True
    slot, start = states.slot[0], np.int64(0)
    connect(net, tree, work, new, states.sources, len(states.counted), states.s[1 - slot])
    gain = log_likelihood(rates, states, new, 1 - slot, states.odds, start) - surrogate.logliks[1]
    gain -= log_likelihood(rates, states, old, slot, states.odds, start) - surrogate.logliks[0]
    gain += math.log(probability_of_anchor(surrogate, new) / probability_of_anchor(surrogate, old))
    passed = accepts(gain, rng)
    surrogate.tests[0] += 1
    surrogate.tests[1] += passed
    states.slot[0] = 1 - slot if passed else slot
    return passed


@inner
def _given_states(context: Context, theta: np.ndarray, gradient: np.ndarray) -> float:
    _, _, _, rates, states, transitions, surrogate, observed = context
    for j in range(len(gradient)):
        gradient[j] = 0.0
    linear, first, sites = rates.linear, np.int64(0), states.z.shape[1]
    fill_predictors(rates, theta, len(linear.spans) - 1)
    loglik = log_likelihood_of_observed(observed, linear, states, first, sites, np.bool_(True))
    if len(surrogate.tables):
        loglik += _with_dispersal(context, theta, gradient)
    elif transitions:
        loglik += _transitions(rates, states, theta, gradient)
    pull_back_block(linear, first, theta, gradient)
    pull_back_rows(linear, theta, gradient)
    return loglik


_update = posterior_update(_given_states, _confirm)


@inner
def update_extras(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    extras: Extras,
    rates: Rates,
    states: States,
    plain: Probabilities,
    theta: np.ndarray,
    moving: bool,
    held: bool,
    adapting: bool,
    rng: np.random.Generator,
    stats: np.ndarray,
) -> None:
    if moving:
        if not len(extras.surrogate.tables):  # then it stays the same along a trajectory
            _fill_connectivity(rates, states, theta, states.s[states.slot[0]])
        transitions, _, surrogate, observed, posterior, tuning, path, _ = extras
        surrogate = Surrogate(HELD if held else surrogate.mode, *surrogate[1:])
        context = net, tree, work, rates, states, transitions, surrogate, observed
        home = surrogate.anchor[0] if len(surrogate.indices) else 0.0
        choose_anchor(surrogate, theta, rng)
        if held:
            hold(states, surrogate)
        elif len(surrogate.tables) and surrogate.mode != EXACT:
            here, nudged = surrogate.mode == FOLLOWING, surrogate.mode == EXACT
            tabulate(net, tree, work, states, surrogate, theta, here, nudged)
        surrogate.logliks[0] = math.nan
        _update(
            context,
            posterior,
            tuning,
            path,
            theta,
            held * len(surrogate.indices),
            adapting,
            rng,
            stats,
        )
        if len(surrogate.indices) and surrogate.mode == ANCHORED:
            surrogate.anchor[0] = home
    fill_predictors(rates, theta, len(rates.linear.spans) - 1)
    inform_states(extras.observed, rates.linear, states, plain)
    if moving and len(extras.imputing.reach) > 1:
        impute(net, tree, work, extras, rates, states, theta, rng)
        inform_states(extras.observed, rates.linear, states, plain)
