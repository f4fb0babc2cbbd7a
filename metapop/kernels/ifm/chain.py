"""The sampler of coupled sites, which updates the states and the parameters in turn."""

import math

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.simd import load, splat, total
from metapop.kernels.ifm.arrays import (
    HOLDING,
    LANES,
    Extras,
    Network,
    Probabilities,
    Proposal,
    Rates,
    Record,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.batches import batches_needed, sweep_in_batches
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.extras import update_extras
from metapop.kernels.ifm.moves import update_parameters
from metapop.kernels.ifm.probabilities import update_probabilities
from metapop.kernels.ifm.sources import weigh_sources
from metapop.kernels.ifm.states import flip_states, prepare
from metapop.kernels.layout import Priors

REFRESH = 16  # iterations after which rounding in the running connectivity is cleared
# Random first states look like long dispersal, so the kernel waits until they have adapted to it.
SETTLING = 20


@inner
def _copy(values: np.ndarray, row: np.ndarray) -> None:
    for k in range(len(row)):
        row[k] = values[k]


@inner
def write_states(record: Record, states: States, draw: int, kept: int) -> None:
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
        if record.keep[draw]:
            row, z_row = record.z[kept, year], states.z[before + year]
            for site in range(len(row)):
                row[site] = z_row[site] > 0


@kernel
def run(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    rates: Rates,
    states: States,
    priors: Priors,
    proposal: Proposal,
    plain: Probabilities,
    extras: Extras | None,
    theta: np.ndarray,
    record: Record,
    thin: int,
    stage: int,
    rng: np.random.Generator,
) -> None:
    """Run a block of iterations and fill `record`. In warm-up, `stage` counts the draws so far."""
    kept, moving = 0, stage != HOLDING
    for iteration in range(len(record.keep) * thin):
        draw = iteration // thin
        if iteration % REFRESH == 0:
            s = states.s[states.slot[0]]
            connect(net, tree, work, theta, states.sources, len(states.counted), s)
        update_probabilities(plain, priors, states, theta, moving, rng)
        held = False
        if extras is not None:
            stats, held = record.stats[draw], extras.holding and iteration % thin > 0
            update_extras(
                net,
                tree,
                work,
                extras,
                rates,
                states,
                plain,
                theta,
                moving,
                held,
                stage >= 0,
                rng,
                stats,
            )
        batches = 0
        if tree is not None:
            batches = batches_needed(net, tree, theta) if len(states.latent) else 0
            if batches:
                sweep_in_batches(net, tree, work, rates, states, theta, batches, rng)
        if not batches:
            weigh_sources(net, work, theta)
            prepare(rates, states, theta)
            flip_states(net, tree, work, rates, states, theta, rng)
        if moving:
            rate = 0.0 if stage < 0 else 2 / math.sqrt(stage * thin + iteration + 10)
            settling = held or (stage >= 0 and stage + draw < SETTLING)
            record.loglik[draw] = update_parameters(
                net, tree, work, rates, states, priors, proposal, theta, rate, settling, rng
            )
        if (iteration + 1) % thin == 0:
            _copy(theta, record.thetas[draw])
            _copy(plain.means, record.means[draw])
            _copy(proposal.work[0], record.w[draw])
            write_states(record, states, draw, kept)
            kept += record.keep[draw]
