"""Metropolis updates of the gaps in covariates, areas and availability, given the states."""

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
    Extras,
    Imputing,
    Network,
    Rates,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.neighbors import dispersal
from metapop.kernels.ifm.observed import log_likelihood_of_observed
from metapop.kernels.ifm.rates import cell_terms, intercepts
from metapop.kernels.ifm.sources import row_of, strength, weigh_sources
from metapop.kernels.ifm.states import CANCELLATION, ends, prepare
from metapop.kernels.sampling.gaps import choose, propose
from metapop.kernels.sampling.priors import accepts


@inner
def _impute_availability(
    imputing: Imputing, rates: Rates, states: States, theta: np.ndarray, rng: np.random.Generator
) -> None:
    """Update whether a patch existed, in the years in which that is unknown and it was empty."""
    prepare(rates, states, theta)
    s, sites = states.s[states.slot[0]], states.z.shape[1]
    for gap in range(imputing.of_availability):
        old, new, log_ratio = propose(imputing.gaps, gap, theta, rng)
        year, site = imputing.reach[gap, FIRST_ROW], imputing.reach[gap, FIRST_SITE]
        if new == old or states.z[year, site] > 0:
            continue
        empty = 1.0 - states.start[site]
        if year:
            cell, before = (year - 1) * sites + site, np.int64(states.z[year - 1, site])
            zero, one = ends(rates, states, theta, np.float64(s[year - 1, site]), cell, before)
            empty = zero / (zero + one)
        if accepts(log_ratio + (new - old) * math.log(empty + IMPOSSIBLE), rng):
            choose(imputing.gaps, gap, new, theta)
            states.available[year, site] = new
            if year:
                states.counted[year - 1, site] = new


@inner
def _set(
    net: Network, rates: Rates, imputing: Imputing, gap: int, choice: int, theta: np.ndarray
) -> None:
    """Take the old choice out of the predictors and traits, and put the new one in."""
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
    extras: Extras,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    reach: np.ndarray,
    slot: int,
    everywhere: bool,
) -> float:
    """Return the log-likelihood of the cells that a gap bears on, or of all in those years."""
    (transitions, sites), linear, loglik = states.counted.shape, rates.linear, 0.0
    first, end = reach[FIRST_SITE] - reach[FIRST_SITE] % LANES, reach[END_SITE]
    base = intercepts(theta)
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], transitions)):
        for site in range(0 if everywhere else first, sites if everywhere else end, LANES):
            loglik += total(cell_terms(rates, states, theta, base, slot, year, site))
    return loglik + log_likelihood_of_observed(
        extras.observed, linear, states, first, end, np.bool_(False)
    )


@inner
def _sends(states: States, reach: np.ndarray) -> bool:
    """Return whether a gap changes the strength of a site that is occupied."""
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], len(states.counted)) * reach[SENDS]):
        for site in range(reach[FIRST_SITE], reach[END_SITE]):
            if states.sources[year, site] > 0:
                return True
    return False


@inner
def _copy_years(states: States, reach: np.ndarray, slot: int) -> None:
    """Copy the connectivity of a gap's years from one slot to the other."""
    transitions, sites = states.counted.shape
    for cell in range(reach[FIRST_ROW] * sites, min(reach[END_ROW], transitions) * sites, LANES):
        store(states.s[1 - slot], cell, load(states.s[slot], cell))


@inner
def _resend(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    states: States,
    theta: np.ndarray,
    reach: np.ndarray,
) -> None:
    """Fill the spare slot with the connectivity that the new traits give."""
    transitions, s, margin = len(states.counted), states.s[1 - states.slot[0]], splat(0)
    _copy_years(states, reach, states.slot[0])
    for year in range(reach[FIRST_ROW], min(reach[END_ROW], transitions)):
        for site in range(reach[FIRST_SITE], reach[END_SITE]):
            if states.sources[year, site] == 0:
                continue
            cell = row_of(work.emigrants, year) + site - site % LANES
            store(work.tile, 0, strength(net, theta, cell) - load(work.emigrants, cell))
            for target in range(0, net.sites, LANES):
                old = load(s[year], target)
                reached = dispersal(net, tree, theta[ALPHA], theta[SHAPE], site, target)
                new = old + reached * work.tile[site % LANES]
                store(s[year], target, new)
                margin = minimum(margin, new - old * CANCELLATION)
    if least(margin) < 0:
        connect(net, tree, work, theta, states.sources, transitions, s)


@inner
def impute(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    extras: Extras,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update every gap. The predictors must be up to date, and are kept so."""
    imputing, slot = extras.imputing, states.slot[0]
    _impute_availability(imputing, rates, states, theta, rng)
    weigh_sources(net, work, theta)
    for gap in range(imputing.of_availability, len(imputing.reach) - 1):
        old, new, log_ratio = propose(imputing.gaps, gap, theta, rng)
        if new == old:
            continue
        reach = imputing.reach[gap]
        sends = _sends(states, reach)
        log_ratio -= _log_likelihood(extras, rates, states, theta, reach, slot, sends)
        _set(net, rates, imputing, gap, new, theta)
        if sends:
            _resend(net, tree, work, states, theta, reach)
        tried = 1 - slot if sends else slot
        log_ratio += _log_likelihood(extras, rates, states, theta, reach, tried, sends)
        if not accepts(log_ratio, rng):
            _set(net, rates, imputing, gap, old, theta)
        elif sends:
            _copy_years(states, reach, tried)
        first = reach[FIRST_SITE] - reach[FIRST_SITE] % LANES
        for year in range(
            reach[FIRST_ROW], min(reach[END_ROW], len(states.counted)) * reach[SENDS]
        ):
            for site in range(first, reach[END_SITE], LANES):
                cell = row_of(work.emigrants, year) + site
                store(work.emigrants, cell, strength(net, theta, cell))
