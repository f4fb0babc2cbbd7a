"""Updates of the latent states, one at a time, by delayed acceptance (Christen and Fox 2005).

    P(z | rest) is proportional to P(its own transitions and visits) * P(the others' next year)

A flip must first pass on the first factor, which is cheap. Only then does it pay for the second, at
every site that it reaches.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import if_less, least, load, minimum, product, splat, store
from metapop.kernels.ifm.arrays import (
    ALPHA,
    BACKGROUND,
    FIRST_YEAR,
    IMPOSSIBLE,
    INFLOW,
    LANES,
    LOGISTIC,
    SHAPE,
    TILE,
    Network,
    Rates,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.connectivity import sum_afresh
from metapop.kernels.ifm.neighbors import dispersal, find_runs
from metapop.kernels.ifm.rates import (
    LARGEST_ODDS,
    LEAST_S,
    exponents,
    fill_predictors,
    immigration_odds,
    intercepts,
    log_of_none,
    predictors,
    site_rates,
)

# Rows of `states.odds`, after the gains of an empty and of an occupied site. With the states as
# they are, a cell's probability is (z_next * u + REST) / (1 + u), and u has the gain GAIN.
DIES, GAIN, REST = 2, 3, 4
CANCELLATION = 1e-3  # a difference this much smaller than its terms is summed afresh


@inner
def prepare(rates: Rates, states: States, theta: np.ndarray) -> None:
    prepare_years(rates, states, theta, np.int64(0), len(states.counted))


@inner
def prepare_years(rates: Rates, states: States, theta: np.ndarray, first: int, end: int) -> None:
    transitions, sites = states.counted.shape
    base, cells = intercepts(theta), transitions * sites
    fill_predictors(rates, theta, np.int64(FIRST_YEAR))
    for year in range(first, end):
        for site in range(0, sites, LANES):
            cell, etas = year * sites + site, predictors(rates, year, site)
            if_empty, if_occupied, dies = site_rates(rates, theta, base, etas, year, site)
            z, counted = load(states.z, cell), load(states.counted, cell)
            a = if_less(z, 0.5, 1 - theta[BACKGROUND], dies)
            gain = if_less(z, 0.5, if_empty, if_occupied)
            store(states.odds, cell, if_empty)
            store(states.odds, cells + cell, if_occupied)
            store(states.odds, DIES * cells + cell, dies)
            store(
                states.odds,
                GAIN * cells + cell,
                if_less(counted, 0.5, 0 if rates.squared else -1e37, gain),
            )
            store(
                states.odds,
                REST * cells + cell,
                if_less(load(states.z, cell + sites), 0.5, a, 1 - a),
            )


@inline
def ends(
    rates: Rates, states: States, theta: np.ndarray, s: float, cell: int, state: int
) -> tuple[float, float]:
    """Return the weights of ending empty and occupied, for one cell that starts in `state`."""
    at = np.uint64(cell)
    gain = np.float64(states.odds[np.uint64(state), at])
    if rates.squared:
        u: float = s * s * gain
    else:
        s += theta[INFLOW]
        log_s = math.log(s) if s >= LEAST_S else log_of_none(rates)
        u = math.exp(exponents(rates, theta)[state] * log_s + gain)
        if state and rates.form == LOGISTIC:
            u = 1 / math.expm1(1 / u) if rates.cloglog[1] else u
        elif rates.cloglog[0]:
            u = math.expm1(u)
    a = state * np.float64(states.odds[DIES, at]) + (1 - state) * (1 - theta[BACKGROUND])
    return a, min(u, LARGEST_ODDS) + (1 - a)


@inline
def own_odds(
    rates: Rates, states: States, theta: np.ndarray, s: np.ndarray, year: int, site: int
) -> tuple[float, float]:
    """Return the weights of a state's being 0 and 1, from its site's past, future and visits."""
    transitions, sites = states.counted.shape
    t, i, cell = np.uint64(year), np.uint64(site), year * sites + site
    if states.available[t, i] == 0:
        return 1.0, 0.0
    if year == 0:
        one = np.float64(states.start[i])
        zero = 1 - one
    else:
        before = np.uint64(year - 1)
        state = np.int64(states.z[before, i])
        zero, one = ends(rates, states, theta, np.float64(s[before, i]), cell - sites, state)
    one *= states.miss[t, i]
    if year < transitions and states.counted[t, i] > 0:
        after, here = states.z[np.uint64(year + 1), i], np.float64(s[t, i])
        stays_empty, arrives = ends(rates, states, theta, here, cell, np.int64(0))
        dies, persists = ends(rates, states, theta, here, cell, np.int64(1))
        zero *= (after * arrives + (1 - after) * stays_empty) * (dies + persists)
        one *= (after * persists + (1 - after) * dies) * (stays_empty + arrives)
    return zero, one


@inline
def _refresh_cell(states: States, theta: np.ndarray, year: int, site: int) -> None:
    cell, occupied = year * states.z.shape[1] + site, states.z[year, site] > 0
    if states.counted[year, site] == 0:
        return
    a = states.odds[DIES, cell] if occupied else 1 - theta[BACKGROUND]
    states.odds[GAIN, cell] = states.odds[1 if occupied else 0, cell]
    states.odds[REST, cell] = 1 - a if states.z[year + 1, site] > 0 else a


@inline
def _spread_flip(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    s: np.ndarray,
    year: int,
    site: int,
    runs: int,
) -> float:
    """Carry a flip, already made in z, into `s`. Return the others' likelihood ratio."""
    sites, cells = states.z.shape[1], states.counted.size
    emigrants = work.emigrants[year if len(work.emigrants) > 1 else 0, site]
    step = splat((2 * states.z[year, site] - 1) * emigrants)
    alpha, shape, row = np.float32(theta[ALPHA]), np.float32(theta[SHAPE]), year * sites
    margin = splat(0)
    for run in range(runs):
        for target in range(work.runs[0, run, 0], work.runs[0, run, 1], LANES):
            old = load(s, row + target)
            new = old + step * dispersal(net, tree, alpha, shape, site, target)
            store(states.saved, target, old)
            store(s, row + target, new)
            margin = minimum(margin, new - old * CANCELLATION)
    doubtful, ratio = least(margin) < 0, splat(1)
    for run in range(runs):
        for target in range(work.runs[0, run, 0], work.runs[0, run, 1], LANES):
            cell = row + target
            old, new = load(states.saved, target), load(s, cell)
            if doubtful and least(new - old * CANCELLATION) < 0:
                new = sum_afresh(net, tree, work, theta, states.z, year, target)
                store(s, cell, new)
            gain, z = load(states.odds, GAIN * cells + cell), load(states.z, cell)
            rest = load(states.odds, REST * cells + cell) + IMPOSSIBLE
            after = load(states.z, cell + sites)
            u = immigration_odds(rates, theta, old, gain, z)
            v = immigration_odds(rates, theta, new, gain, z)
            ratio *= (after * v + rest) * (1 + u) / ((after * u + rest) * (1 + v))
    return product(ratio)


@inner
def flip_states(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Offer every latent state a flip, and keep the current connectivity in step.

    The sources must be weighed, and the odds prepared.
    """
    transitions, sites = states.counted.shape
    s, z, tile, runs = states.s[states.slot[0]], states.z, np.int64(-1), 0
    for k in range(len(states.latent)):
        year, site = np.int64(states.latent[k, 0]), np.int64(states.latent[k, 1])
        zero, one = own_odds(rates, states, theta, s, year, site)
        old = z[np.uint64(year), np.uint64(site)]
        if not rng.random() * (old * one + (1 - old) * zero) < old * zero + (1 - old) * one:
            continue
        z[year, site] = 1 - old
        if year < transitions:
            if site - site % TILE != tile:
                tile = site - site % TILE
                runs = find_runs(net, tree, work, theta, tile, 0, True, 0)
            ratio = _spread_flip(net, tree, work, rates, states, theta, s, year, site, runs)
            if not rng.random() < ratio:
                z[year, site] = old
                for run in range(runs):
                    for target in range(work.runs[0, run, 0], work.runs[0, run, 1], LANES):
                        store(s, year * sites + target, load(states.saved, target))
                continue
            _refresh_cell(states, theta, year, site)
        if year > 0:
            _refresh_cell(states, theta, year - 1, site)
