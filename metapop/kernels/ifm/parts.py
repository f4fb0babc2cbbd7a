"""An iteration's steps for a large network, in parts that threads can take at the same time.

No part's result depends on how the work was divided.
"""

import numpy as np

from metapop.kernels.basics.jit import kernel
from metapop.kernels.basics.simd import total
from metapop.kernels.ifm.arrays import (
    FIRST_YEAR,
    LANES,
    TILE,
    Network,
    Probabilities,
    Rates,
    Record,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.batches import batches_needed, sweep_in_batches
from metapop.kernels.ifm.chain import write_states
from metapop.kernels.ifm.connectivity import connect_tiles, gather_sources
from metapop.kernels.ifm.probabilities import update_probabilities
from metapop.kernels.ifm.rates import cell_terms, fill_predictors, intercepts
from metapop.kernels.ifm.sources import weigh_sources
from metapop.kernels.ifm.states import flip_states, prepare_years
from metapop.kernels.layout import Priors
from metapop.kernels.sampling.priors import log_prior


@kernel
def begin(
    net: Network,
    tree: Tree,
    work: Scratch,
    rates: Rates,
    states: States,
    priors: Priors,
    plain: Probabilities,
    theta: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Draw p and psi1, and the states if they go in batches. Return whether they did."""
    update_probabilities(plain, priors, states, theta, len(theta) > 0, rng)
    batches = batches_needed(net, tree, theta) if len(states.latent) else 0
    if batches:
        sweep_in_batches(net, tree, work, rates, states, theta, batches, rng)
    return batches > 0


@kernel
def sweep_year(
    net: Network,
    tree: Tree,
    work: Scratch,
    rates: Rates,
    states: States,
    theta: np.ndarray,
    year: int,
    rng: np.random.Generator,
) -> None:
    """Update one year's states, which `states.latent` lists.

    Years two apart share no transition, so threads can take them at the same time.
    """
    weigh_sources(net, work, theta)
    prepare_years(rates, states, theta, max(year - 1, 0), min(year + 1, len(states.counted)))
    flip_states(net, tree, work, rates, states, theta, rng)


@kernel
def weigh_tiles(
    net: Network,
    tree: Tree,
    work: Scratch,
    rates: Rates,
    states: States,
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
    years = len(states.counted)
    for k in range(len(thetas)):
        theta, slot, base = thetas[k], slots[k], intercepts(thetas[k])
        if anew[k]:
            gather_sources(net, work, theta, states.sources, years)
            connect_tiles(net, tree, work, theta, years, states.s[slot], first, end)
        fill_predictors(rates, theta, np.int64(FIRST_YEAR))
        for year in range(years):
            for site in range(first, end, TILE):
                both = cell_terms(rates, states, theta, base, slot, year, site)
                both += cell_terms(rates, states, theta, base, slot, year, site + LANES)
                terms[k, year, site // TILE] = total(both)


@kernel
def weigh_priors(priors: Priors, thetas: np.ndarray, densities: np.ndarray) -> None:
    for k in range(len(thetas)):
        densities[k] = log_prior(priors, thetas[k], None)


@kernel
def record_states(record: Record, states: States, draw: int, kept: int) -> None:
    write_states(record, states, draw, kept)
