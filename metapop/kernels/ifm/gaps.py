"""Metropolis updates of the gaps in covariates, areas and availability, given the states.

    P(value | rest) is proportional to P(value) * P(the transitions and visits that it bears on)

A value is proposed from its prior, so the second factor decides (Tierney 1994).
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import least, load, minimum, splat, store, total
from metapop.kernels.ifm.arrays import (
    ALPHA,
    END_ROW,
    END_SITE,
    FIRST_ROW,
    FIRST_SITE,
    IMPOSSIBLE,
    LANES,
    SENDS,
    SHAPE,
    USES_AT,
    Chain,
    Imputing,
    Network,
    Observed,
    States,
)
from metapop.kernels.ifm.connectivity import connect, row_of, strength, weigh_sources
from metapop.kernels.ifm.neighbors import dispersal
from metapop.kernels.ifm.observed import log_likelihood_of_observed
from metapop.kernels.ifm.states import CANCELLATION, copy_connectivity, outcome_weights, prepare
from metapop.kernels.ifm.transitions import cell_terms, intercepts
from metapop.kernels.sampling.gaps import choose, propose
from metapop.kernels.sampling.priors import accepts


@inner
def _impute_availability(chain: Chain, imputing: Imputing, rng: np.random.Generator) -> None:
    """Update whether a patch existed, in the years in which that is unknown and it was empty."""
    _, rates, states, theta, _, _ = chain
    prepare(rates, states, theta, np.int64(0), len(states.counted))
    s, sites = states.s[states.slot[0]], states.z.shape[1]
    for gap in range(imputing.of_availability):
        old, new, log_ratio = propose(imputing.gaps, gap, theta, rng)
        year, site = imputing.reach[gap, FIRST_ROW], imputing.reach[gap, FIRST_SITE]
        if new == old or states.z[year, site] > 0:
            continue
        empty = 1.0 - states.start[site]
        if year:
            cell, before = (year - 1) * sites + site, np.int64(states.z[year - 1, site])
            here = np.float64(s[year - 1, site])
            zero, one = outcome_weights(rates, states, theta, here, cell, before, np.bool_(False))
            empty = zero / (zero + one)
        if accepts(log_ratio + (new - old) * math.log(empty + IMPOSSIBLE), rng):
            choose(imputing.gaps, gap, new, theta)
            states.available[year, site] = new
            if year:
                states.counted[year - 1, site] = new


@inner
def _set(chain: Chain, imputing: Imputing, gap: int, choice: int) -> None:
    """Take the old choice out of the predictors and traits, and put the new one in."""
    net, rates, _, theta, _, _ = chain
    uses, rows = imputing.uses, net.traits.shape[1]
    for sign in (-1.0, 1.0):
        for k in range(imputing.reach[gap, USES_AT], imputing.reach[gap + 1, USES_AT]):
            amount, index, at = sign * theta[uses[k, 0]], uses[k, 1], uses[k, 2]
            if index >= 0:
                rates.linear.values[at] += amount * theta[index]
            else:
                line = at // net.sites
                net.traits[line // rows, line % rows, at % net.sites] += amount
        if sign < 0:
            choose(imputing.gaps, gap, choice, theta)


@inner
def _log_likelihood(
    chain: Chain, observed: Observed, reach: np.ndarray, slot: int, everywhere: bool
) -> float:
    """Return the log-likelihood of the cells that a gap bears on, or of all in those years."""
    _, rates, states, theta, _, _ = chain
    (transitions, sites), linear, loglik = states.counted.shape, rates.linear, 0.0
    first, end = reach[FIRST_SITE] - reach[FIRST_SITE] % LANES, reach[END_SITE]
    base = intercepts(theta)
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], transitions)):
        for site in range(0 if everywhere else first, sites if everywhere else end, LANES):
            loglik += total(cell_terms(rates, states, theta, base, slot, year, site))
    loglik += log_likelihood_of_observed(
        observed, linear, states, first, end, np.bool_(False), np.bool_(True)
    )
    return loglik


@inner
def _sends(states: States, reach: np.ndarray) -> bool:
    """Return whether a gap changes the strength of a site that is occupied."""
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], len(states.counted)) * reach[SENDS]):
        for site in range(reach[FIRST_SITE], reach[END_SITE]):
            if states.sources[year, site] > 0:
                return True
    return False


@inner
def _resend(net: Network, states: States, theta: np.ndarray, reach: np.ndarray) -> None:
    """Fill the spare slot with the connectivity that the new traits give."""
    transitions, s, margin = len(states.counted), states.s[1 - states.slot[0]], splat(0)
    copy_connectivity(states, states.slot[0], reach[FIRST_ROW], reach[END_ROW])
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], transitions)):
        for site in range(reach[FIRST_SITE], reach[END_SITE]):
            if states.sources[year, site] == 0:
                continue
            cell = row_of(net.emigrants, year) + site - site % LANES
            store(net.tile, 0, strength(net, theta, cell) - load(net.emigrants, cell))
            for target in range(0, net.sites, LANES):
                old = load(s[year], target)
                reached = dispersal(net, theta[ALPHA], theta[SHAPE], site, target)
                new = old + reached * net.tile[site % LANES]
                store(s[year], target, new)
                margin = minimum(margin, new - old * CANCELLATION)
    if least(margin) < 0:
        connect(net, theta, states.sources, transitions, s)


@inner
def impute(chain: Chain, imputing: Imputing, observed: Observed, rng: np.random.Generator) -> None:
    """Update every gap. The predictors must be up to date, and are kept so."""
    net, states, theta, slot = chain.net, chain.states, chain.theta, chain.states.slot[0]
    _impute_availability(chain, imputing, rng)
    weigh_sources(net, theta)
    for gap in range(imputing.of_availability, len(imputing.reach) - 1):
        old, new, log_ratio = propose(imputing.gaps, gap, theta, rng)
        if new == old:
            continue
        reach = imputing.reach[gap]
        sends = _sends(states, reach)
        log_ratio -= _log_likelihood(chain, observed, reach, slot, sends)
        _set(chain, imputing, gap, new)
        if sends:
            _resend(net, states, theta, reach)
        tried = 1 - slot if sends else slot
        log_ratio += _log_likelihood(chain, observed, reach, tried, sends)
        if not accepts(log_ratio, rng):
            _set(chain, imputing, gap, old)
        elif sends:
            copy_connectivity(states, tried, reach[FIRST_ROW], reach[END_ROW])
        first = reach[FIRST_SITE] - reach[FIRST_SITE] % LANES
        end_row = min(reach[END_ROW], len(states.counted)) * reach[SENDS]
        for year in range(reach[FIRST_ROW], end_row):
            for site in range(first, reach[END_SITE], LANES):
                cell = row_of(net.emigrants, year) + site
                store(net.emigrants, cell, strength(net, theta, cell))
