"""Updates of many latent states at once, for large networks with long dispersal.

There a single flip reaches thousands of sites but hardly matters to any. So a share of a year's
states is redrawn from their own odds, and one pass over the tree accepts or rejects them all.
"""

import math

import numpy as np

from metapop.kernels.basics import streams
from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import load, store, total
from metapop.kernels.ifm.arrays import ALPHA, LANES, SHAPE, Network, Rates, Scratch, States, Tree
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.neighbors import cutoff
from metapop.kernels.ifm.rates import log_likelihood
from metapop.kernels.ifm.states import GAIN, REST, own_odds, prepare
from metapop.kernels.sampling.priors import accepts

PROBES = 8
NEIGHBORHOOD = 2.8  # times 1 / alpha: the radius that holds the effective number of sources
NEIGHBORHOODS_A_BATCH = 8  # a batch over this many is still accepted about half of the time


@inner
def batches_needed(net: Network, tree: Tree, theta: np.ndarray) -> int:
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
def _visit_batch(
    rates: Rates,
    states: States,
    theta: np.ndarray,
    slot: int,
    seed: np.uint64,
    share: float,
    parity: int,
    forward: bool,
) -> None:
    """Propose a batch of states, or score the reverse proposal, for each year's Hastings ratio."""
    s, z, flipped = states.s[slot], states.z, states.flipped
    for k in range(len(states.latent)):
        year, site = np.int64(states.latent[k, 0]), np.int64(states.latent[k, 1])
        if year % 2 != parity or streams.uniform(seed, 2 * k) >= share:
            flipped[k] = False
            continue
        zero, one = own_odds(rates, states, theta, s, year, site)
        probability, now = (one + 1e-300) / (zero + one + 2e-300), z[year, site] > 0
        if not forward:
            states.log_ratio[year] += math.log(
                probability if now != flipped[k] else 1 - probability
            )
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
def sweep_in_batches(
    net: Network,
    tree: Tree,
    work: Scratch,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    batches: int,
    rng: np.random.Generator,
) -> None:
    """Update all latent states in batches.

    Years of one parity share no transition, so they are proposed together and accepted apart.
    """
    transitions, sites = states.counted.shape
    cells, slot, ratios = transitions * sites, states.slot[0], states.log_ratio
    prepare(rates, states, theta)
    for batch in range(2 * batches):
        seed, parity = np.uint64(rng.random() * 2.0**63), batch % 2
        for year in range(transitions + 1):
            ratios[year] = 0
        log_likelihood(rates, states, theta, slot, states.odds, GAIN * cells)
        _visit_batch(rates, states, theta, slot, seed, 1 / batches, parity, batch >= 0)
        connect(net, tree, work, theta, states.z, transitions, states.s[1 - slot])
        for year in range(1 - parity, transitions, 2):  # unchanged, so spared new rounding
            for cell in range(year * sites, (year + 1) * sites, LANES):
                store(states.s[1 - slot], cell, load(states.s[slot], cell))
        log_likelihood(rates, states, theta, 1 - slot, states.odds, REST * cells)
        _visit_batch(rates, states, theta, 1 - slot, seed, 1 / batches, parity, batch < 0)
        for year in range(parity, transitions + 1, 2):
            for cell in range(max(year - 1, 0) * sites, min(year + 1, transitions) * sites, LANES):
                after = load(states.odds, REST * cells + cell)
                ratios[year] += total(after - load(states.odds, GAIN * cells + cell))
            ratios[year] = accepts(ratios[year], rng)
            if ratios[year] and year < transitions:
                for cell in range(year * sites, (year + 1) * sites, LANES):
                    store(states.s[slot], cell, load(states.s[1 - slot], cell))
        for k in range(len(states.latent)):
            year, site = states.latent[k, 0], states.latent[k, 1]
            if states.flipped[k] and not ratios[year]:
                states.z[year, site] = 1 - states.z[year, site]
