"""The sampler of coupled sites, which updates states and parameters in turn (Risk et al. 2011).

    P(z, theta | data) is proportional to P(theta) * P(z | theta) * P(data | z, theta)

`run` makes whole iterations. A large network's chain calls the kernels after it, on parts of the
work that threads can take at the same time. No part's result depends on how the work was divided.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.requests import request
from metapop.kernels.basics.simd import load, splat, total
from metapop.kernels.ifm.arrays import (
    HOLDING,
    LANES,
    SWEEP,
    TILE,
    Chain,
    Hmc,
    Proposal,
    Record,
    Schedule,
)
from metapop.kernels.ifm.connectivity import connect, connect_tiles, gather_sources
from metapop.kernels.ifm.hamiltonian import update_formulas
from metapop.kernels.ifm.metropolis import update_parameters
from metapop.kernels.ifm.observed import update_probabilities
from metapop.kernels.ifm.states import flip_states, sweep_in_batches
from metapop.kernels.ifm.transitions import cell_terms, fill_predictors, intercepts
from metapop.kernels.layout import Priors
from metapop.kernels.sampling.priors import log_prior

REFRESH = 16  # iterations after which rounding in the running connectivity is cleared
# Random first states look like long dispersal, so the kernel waits until they have adapted to it.
SETTLING = 20


@inner
def _copy(values: np.ndarray, row: np.ndarray) -> None:
    for k in range(len(row)):
        row[k] = values[k]


@inner
def _record(chain: Chain, record: Record, draw: int) -> None:
    """Record a draw's parameters, its counts of states, and the states if it keeps them."""
    states, kept = chain.states, record.kept[draw]
    _copy(chain.theta, record.thetas[draw])
    _copy(chain.plain.means, record.means[draw])
    years, sites = record.counts.shape[1], states.z.shape[1]
    before = len(states.z) - years
    for year in range(years):
        occupied = was = stayed = now = splat(0)
        for cell in range((before + year) * sites, (before + year + 1) * sites, LANES):
            z = load(states.z, cell)
            occupied += z
            if year < years - 1:
                counted = load(states.counted, cell)
                after = load(states.z, cell + sites) * counted
                was, stayed, now = was + z * counted, stayed + z * after, now + after
        record.counts[draw, year, 0], record.counts[draw, year, 3] = total(occupied), total(now)
        record.counts[draw, year, 1] = total(now - stayed)
        record.counts[draw, year, 2] = total(was - stayed)
        if kept >= 0:
            row, z_row = record.z[kept, year], states.z[before + year]
            for site in range(len(row)):
                row[site] = z_row[site] > 0


@kernel
def run(
    chain: Chain,
    proposal: Proposal,
    hmc: Hmc | None,
    record: Record,
    thin: int,
    stage: int,
    rng: np.random.Generator,
) -> None:
    """Run a block of iterations and fill `record`. In warm-up, `stage` counts the draws so far."""
    states, years, moving = chain.states, len(chain.states.counted), stage != HOLDING
    for iteration in range(len(record.kept) * thin):
        draw, made, schedule, helpers = iteration // thin, iteration + 1, Schedule(1, 1, 1), 0
        if iteration % REFRESH == 0:
            connect(chain.net, chain.theta, states.sources, years, states.s[states.slot[0]])
        update_probabilities(chain, moving, rng)
        if hmc is not None:
            schedule, helpers = hmc.schedule, hmc.surrogate.helpers.address
            update_formulas(chain, hmc, stage, made, rng, record.stats[draw])
        if made % schedule.states == 0 and not sweep_in_batches(chain, chain.net.tree, rng):
            if helpers:
                request(helpers, SWEEP, 0)
            else:
                flip_states(chain, np.int64(0), years, rng)
        if moving and made % schedule.others == 0:
            rate = 0.0 if stage < 0 else 2 / math.sqrt(stage * thin + iteration + 10)
            settling = stage >= 0 and stage + draw < SETTLING
            record.loglik[draw] = update_parameters(chain, proposal, rate, settling, rng)
        if made % thin == 0:
            _copy(proposal.work[0], record.w[draw])
            _record(chain, record, draw)


flip_some_states, record_draw = kernel(flip_states), kernel(_record)  # to be called from Python


@kernel
def begin_iteration(chain: Chain, rng: np.random.Generator) -> bool:
    """Draw p and psi1, and the states if they go in batches. Return whether they did."""
    update_probabilities(chain, np.bool_(True), rng)
    return sweep_in_batches(chain, chain.net.tree, rng)


@kernel
def tile_log_likelihoods(
    chain: Chain,
    thetas: np.ndarray,
    slots: np.ndarray,
    anew: np.ndarray,
    first: int,
    end: int,
    terms: np.ndarray,
) -> None:
    """Fill `terms` (theta, transition, tile) with log-likelihoods of sites `first` to `end`.

    Each theta has its slot of connectivity, which is summed `anew` or taken as it is.
    """
    net, rates, states, years = chain.net, chain.rates, chain.states, len(chain.states.counted)
    for k in range(len(thetas)):
        theta, slot, base = thetas[k], slots[k], intercepts(thetas[k])
        if anew[k]:
            gather_sources(net, theta, states.sources, years)
            connect_tiles(net, theta, years, states.s[slot], first, end)
        fill_predictors(rates, theta, False)
        for year in range(years):
            for site in range(first, end, TILE):
                both = cell_terms(rates, states, theta, base, slot, year, site)
                both += cell_terms(rates, states, theta, base, slot, year, site + LANES)
                terms[k, year, site // TILE] = total(both)


@kernel
def log_priors(priors: Priors, thetas: np.ndarray, densities: np.ndarray) -> None:
    for k in range(len(thetas)):
        densities[k] = log_prior(priors, thetas[k], None)
