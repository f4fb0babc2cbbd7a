"""Updates of the latent states, singly by delayed acceptance (Christen and Fox 2005) or in batches.

    P(z | rest) is proportional to P(its own transitions and visits) * P(the others' next year)

A flip must first pass on the first factor, which is cheap. Only then does it pay for the second, at
every site that it reaches. In a large network with long dispersal, a flip reaches thousands of
sites but hardly matters to any. There a share of a year's states is redrawn from the first factor,
and one pass over the tree accepts or rejects them all.
"""

import math

import numpy as np

from metapop.kernels.basics import streams
from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import (
    Vector,
    if_less,
    least,
    load,
    minimum,
    product,
    splat,
    store,
    total,
)
from metapop.kernels.ifm.arrays import (
    ALPHA,
    BACKGROUND,
    IMPOSSIBLE,
    INFLOW,
    LANES,
    LOGISTIC,
    SHAPE,
    TILE,
    Chain,
    Network,
    Rates,
    States,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect, sum_afresh, weigh_sources
from metapop.kernels.ifm.neighbors import OUTWARD, cutoff, dispersal, find_runs
from metapop.kernels.ifm.transitions import (
    LARGEST_ODDS,
    LEAST_S,
    exponents,
    fill_predictors,
    immigration_odds,
    intercepts,
    log_likelihood,
    log_of_none,
    predictors,
    site_rates,
)
from metapop.kernels.sampling.priors import accepts

# Rows of `states.odds`, after the gains of an empty and of an occupied site. With the states as
# they are, a cell's probability is (z_next * U + REST) / (1 + U), and U has the gain GAIN.
DIES, GAIN, REST, U = 2, 3, 4, 5
CANCELLATION = 1e-3  # a difference this much smaller than its terms is summed afresh
PROBES = 8
NEIGHBORHOOD = 2.8  # times 1 / alpha: the radius that holds the effective number of sources
NEIGHBORHOODS_A_BATCH = 8  # a batch over this many is still accepted about half of the time


@inner
def prepare(rates: Rates, states: States, theta: np.ndarray, first: int, end: int) -> None:
    """Fill `states.odds` for the transitions from `first` up to `end`."""
    transitions, sites = states.counted.shape
    base, cells, no_gain = intercepts(theta), transitions * sites, 0 if rates.squared else -1e37
    fill_predictors(rates, theta, False)
    for year in range(first, end):
        for site in range(0, sites, LANES):
            cell, etas = year * sites + site, predictors(rates, year, site)
            if_empty, if_occupied, dies = site_rates(rates, theta, base, etas, year, site)
            z, after = load(states.z, cell), load(states.z, cell + sites)
            a = if_less(z, 0.5, 1 - theta[BACKGROUND], dies)
            gain = if_less(z, 0.5, if_empty, if_occupied)
            gain = if_less(load(states.counted, cell), 0.5, no_gain, gain)
            store(states.odds, cell, if_empty)
            store(states.odds, cells + cell, if_occupied)
            store(states.odds, DIES * cells + cell, dies)
            store(states.odds, GAIN * cells + cell, gain)
            store(states.odds, REST * cells + cell, if_less(after, 0.5, a, 1 - a))
            _refresh_odds(rates, states, theta, cell)


@inline
def _refresh_odds(rates: Rates, states: States, theta: np.ndarray, cell: int) -> Vector:
    """Bring U up to date with the current connectivity at a vector of cells, and return it."""
    cells, s = states.counted.size, load(states.s[states.slot[0]], cell)
    u = immigration_odds(
        rates, theta, s, load(states.odds, GAIN * cells + cell), load(states.z, cell)
    )
    store(states.odds, U * cells + cell, u)
    return u


@inline
def outcome_weights(
    rates: Rates, states: States, theta: np.ndarray, s: float, cell: int, state: int, known: bool
) -> tuple[float, float]:
    """Return the weights of ending empty and occupied, for one cell that starts in `state`.

    If that is its current one, U may be `known`.
    """
    at = np.uint64(cell)
    gain = np.float64(states.odds[np.uint64(state), at])
    if rates.squared:
        u: float = s * s * gain
    elif known:
        u = np.float64(states.odds[U, at])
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
    rates: Rates,
    states: States,
    theta: np.ndarray,
    s: np.ndarray,
    year: int,
    site: int,
    known: bool,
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
        state, here = np.int64(states.z[before, i]), np.float64(s[before, i])
        zero, one = outcome_weights(rates, states, theta, here, cell - sites, state, known)
    one *= states.miss[t, i]
    if year < transitions and states.counted[t, i] > 0:
        after, here = states.z[np.uint64(year + 1), i], np.float64(s[t, i])
        now = states.z[t, i] > 0
        stays_empty, arrives = outcome_weights(
            rates, states, theta, here, cell, np.int64(0), known and not now
        )
        dies, persists = outcome_weights(
            rates, states, theta, here, cell, np.int64(1), known and now
        )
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
def _spread_flip(chain: Chain, s: np.ndarray, year: int, site: int, runs: int) -> float:
    """Carry a flip, already made in z, into `s`. Return the others' likelihood ratio."""
    net, rates, states, theta, _, _ = chain
    sites, cells = states.z.shape[1], states.counted.size
    emigrants = net.emigrants[year if len(net.emigrants) > 1 else 0, site]
    step = splat((2 * states.z[year, site] - 1) * emigrants)
    alpha, shape, row = np.float32(theta[ALPHA]), np.float32(theta[SHAPE]), year * sites
    margin = splat(0)
    for run in range(runs):
        for target in range(net.runs[0, run, 0], net.runs[0, run, 1], LANES):
            old = load(s, row + target)
            new = old + step * dispersal(net, alpha, shape, site, target)
            store(states.saved, target, old)
            store(s, row + target, new)
            margin = minimum(margin, new - old * CANCELLATION)
    doubtful, ratio, inflow = least(margin) < 0, splat(1), splat(theta[INFLOW])
    for run in range(runs):
        for target in range(net.runs[0, run, 0], net.runs[0, run, 1], LANES):
            cell = row + target
            old, new = load(states.saved, target), load(s, cell)
            if doubtful and least(new - old * CANCELLATION) < 0:
                new = sum_afresh(net, theta, states.z, year, target)
                store(s, cell, new)
            if not rates.squared and total((new + inflow) - (old + inflow)) == 0:
                continue
            rest = load(states.odds, REST * cells + cell) + IMPOSSIBLE
            after, u = load(states.z, cell + sites), load(states.odds, U * cells + cell)
            v = _refresh_odds(rates, states, theta, cell)
            ratio *= (after * v + rest) * (1 + u) / ((after * u + rest) * (1 + v))
    return product(ratio)


@inner
def flip_states(chain: Chain, first: int, end: int, rng: np.random.Generator) -> None:
    """Offer every latent state a flip, and keep the current connectivity in step.

    Those states must bear only on the transitions from `first` up to `end`.
    """
    net, rates, states, theta, _, _ = chain
    weigh_sources(net, theta)
    prepare(rates, states, theta, first, end)
    transitions, sites = states.counted.shape
    s, z, tile, runs = states.s[states.slot[0]], states.z, np.int64(-1), 0
    for k in range(len(states.latent)):
        year, site = np.int64(states.latent[k, 0]), np.int64(states.latent[k, 1])
        zero, one = own_odds(rates, states, theta, s, year, site, np.bool_(True))
        old = z[np.uint64(year), np.uint64(site)]
        if not rng.random() * (old * one + (1 - old) * zero) < old * zero + (1 - old) * one:
            continue
        z[year, site] = 1 - old
        if year < transitions:
            if site - site % TILE != tile:
                tile = site - site % TILE
                runs = find_runs(net, theta, tile, 0, OUTWARD)
            _refresh_cell(states, theta, year, site)
            _refresh_odds(rates, states, theta, year * sites + site - site % LANES)
            ratio = _spread_flip(chain, s, year, site, runs)
            if not rng.random() < ratio:
                z[year, site] = old
                _refresh_cell(states, theta, year, site)
                for run in range(runs):
                    for target in range(net.runs[0, run, 0], net.runs[0, run, 1], LANES):
                        store(s, year * sites + target, load(states.saved, target))
                        _refresh_odds(rates, states, theta, year * sites + target)
                continue
        if year > 0:
            _refresh_cell(states, theta, year - 1, site)


@inner
def copy_connectivity(states: States, slot: int, first: int, end: int) -> None:
    """Copy the connectivity of the years from `first` up to `end` from one slot to the other."""
    transitions, sites = states.counted.shape
    for cell in range(first * sites, min(end, transitions) * sites, LANES):
        store(states.s[1 - slot], cell, load(states.s[slot], cell))


@inner
def _batches_needed(net: Network, tree: Tree, theta: np.ndarray) -> int:
    """Return how many batches make a sweep, or 0 where single flips cost less.

    The states play no part in this choice, which keeps the sampler exact.
    """
    sites = net.sites
    if sites < tree.pass_cost:
        return 0
    far, near = cutoff(net.kernel, theta[ALPHA], theta[SHAPE]), NEIGHBORHOOD / theta[ALPHA]
    reached, neighbors = 0, 0
    for probe in range(sites // PROBES // 2, sites, sites // PROBES):
        for site in range(sites):
            east, north = tree.x[site] - tree.x[probe], tree.y[site] - tree.y[probe]
            reached += east * east + north * north < far * far
            neighbors += east * east + north * north < near * near
    batches = 1 + sites * PROBES // (NEIGHBORHOODS_A_BATCH * max(neighbors, 1))
    return batches if reached > PROBES * batches * tree.pass_cost else 0


@inner
def _visit_batch(chain: Chain, seed: np.uint64, share: float, parity: int, forward: bool) -> None:
    """Propose a batch of states, or score the reverse proposal, for each year's Hastings ratio."""
    _, rates, states, theta, _, _ = chain
    slot = states.slot[0] if forward else 1 - states.slot[0]
    s, z, flipped = states.s[slot], states.z, states.flipped
    for k in range(len(states.latent)):
        year, site = np.int64(states.latent[k, 0]), np.int64(states.latent[k, 1])
        if year % 2 != parity or streams.uniform(seed, 2 * k) >= share:
            flipped[k] = False
            continue
        zero, one = own_odds(rates, states, theta, s, year, site, np.bool_(False))
        probability, now = (one + 1e-300) / (zero + one + 2e-300), z[year, site] > 0
        if not forward:
            was = now != flipped[k]
            states.log_ratio[year] += math.log(probability if was else 1 - probability)
            continue
        new = streams.uniform(seed, 2 * k + 1) < probability
        states.log_ratio[year] -= math.log(probability if new else 1 - probability)
        flipped[k], z[year, site] = new != now, new
        if flipped[k]:
            odds = np.float64(states.miss[year, site])
            if year == 0:
                odds *= states.start[site] / (1 - states.start[site])
            states.log_ratio[year] += math.log(odds) if new else -math.log(odds)


@inner
def sweep_in_batches(chain: Chain, tree: Tree | None, rng: np.random.Generator) -> bool:
    """Update all latent states in batches, if that costs less than flips. Return whether it does.

    Years of one parity share no transition, so they are proposed together and accepted apart.
    """
    if tree is None:
        return False
    net, rates, states, theta, _, _ = chain
    batches = _batches_needed(net, tree, theta) if len(states.latent) else 0
    if not batches:
        return False
    transitions, sites = states.counted.shape
    cells, slot, ratios = transitions * sites, states.slot[0], states.log_ratio
    prepare(rates, states, theta, np.int64(0), transitions)
    for batch in range(2 * batches):
        seed, parity = np.uint64(rng.random() * 2.0**63), batch % 2
        for year in range(transitions + 1):
            ratios[year] = 0
        log_likelihood(rates, states, theta, slot, np.int64(GAIN))
        _visit_batch(chain, seed, 1 / batches, parity, np.bool_(True))
        connect(net, theta, states.z, transitions, states.s[1 - slot])
        for year in range(1 - parity, transitions, 2):  # unchanged, so spared new rounding
            copy_connectivity(states, slot, year, year + 1)
        log_likelihood(rates, states, theta, 1 - slot, np.int64(REST))
        _visit_batch(chain, seed, 1 / batches, parity, np.bool_(False))
        for year in range(parity, transitions + 1, 2):
            for cell in range(max(year - 1, 0) * sites, min(year + 1, transitions) * sites, LANES):
                after = load(states.odds, REST * cells + cell)
                ratios[year] += total(after - load(states.odds, GAIN * cells + cell))
            ratios[year] = accepts(ratios[year], rng)
            if ratios[year]:
                copy_connectivity(states, 1 - slot, year, year + 1)
        for k in range(len(states.latent)):
            year, site = states.latent[k, 0], states.latent[k, 1]
            if states.flipped[k] and not ratios[year]:
                states.z[year, site] = 1 - states.z[year, site]
    return True
