"""A block of iterations of one chain."""

import math

import numpy as np

from metapop.kernels.ifm.arrays import (
    LANES,
    Chances,
    Extras,
    Guide,
    Network,
    Parameters,
    Rates,
    Record,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.batches import batches_needed, sweep_in_batches
from metapop.kernels.ifm.chances import update_chances
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.extras import update_extras
from metapop.kernels.ifm.moves import update_parameters
from metapop.kernels.ifm.states import sweep
from metapop.kernels.jit import inner, kernel
from metapop.kernels.simd import load, splat, total

REFRESH = 16  # iterations after which rounding in the running connectivity is cleared
# Random first states look like long dispersal, so the kernel waits until they have adapted to it.
SETTLING = 20


@inner
def _write(record: Record, states: States, guide: Guide, draw: int, kept: int) -> None:
    for k in range(len(record.live)):
        record.values[draw, k] = record.live[k]
    for j in range(record.w.shape[1]):
        record.w[draw, j] = guide.work[0, j]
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
    parameters: Parameters,
    guide: Guide,
    chances: Chances,
    extras: Extras | None,
    record: Record,
    thin: int,
    tuned_for: int,
    rng: np.random.Generator,
) -> None:
    """Fill `record`. `tuned_for` counts the draws of tuning so far, and is -1 after warm-up."""
    theta, kept, loglik = parameters.theta, 0, 0.0
    for iteration in range(len(record.keep) * thin):
        draw = iteration // thin
        rate = 0.0 if tuned_for < 0 else 2 / math.sqrt(tuned_for * thin + iteration + 10)
        if iteration % REFRESH == 0:
            s = states.s[states.slot[0]]
            connect(net, tree, work, theta, states.sources, len(states.counted), s)
        update_chances(chances, states, rng)
        if extras is not None:
            update_extras(extras, rates, states, parameters, guide, chances, rate, rng)
        batches = 0
        if tree is not None:
            batches = batches_needed(net, tree, theta) if len(states.latent) else 0
            if batches:
                sweep_in_batches(net, tree, work, rates, states, theta, batches, rng)
        if not batches:
            sweep(net, tree, work, rates, states, theta, rng)
        settling = tuned_for >= 0 and tuned_for + draw < SETTLING
        loglik = update_parameters(
            net, tree, work, rates, states, parameters, guide, rate, settling, rng
        )
        if (iteration + 1) % thin == 0:
            record.loglik[draw] = loglik
            _write(record, states, guide, draw, kept)
            kept += record.keep[draw]
