"""Years to come."""

import math

import numpy as np

from metapop.kernels.jit import kernel
from metapop.kernels.streams import BORROWED_YEAR, EFFECTS, STATES, normal, stream, uniform


@kernel
def new_effects(keys: np.ndarray, purpose: int, effects: np.ndarray) -> None:
    """Fill `effects` (replicate, level) with standard normals that last the whole forecast."""
    for replicate in range(len(keys)):
        seed = stream(keys[replicate], 0, EFFECTS + purpose)
        for level in range(effects.shape[1]):
            effects[replicate, level] = normal(seed, level)


@kernel
def advance(
    odds: np.ndarray,
    year_sd: np.ndarray,
    purposes: np.ndarray,
    keys: np.ndarray,
    first_step: int,
    until: np.ndarray,
    z: np.ndarray,
    luck: np.ndarray,
) -> None:
    """Fill `z[:, 1:]` of `z` (replicate, year, species, site).

    `odds` (replicate, year to borrow, rate, site or 1) are those against presence next year,
    without year effects. The first species' two rates come first, from absent and from present,
    and then the second's, from each of the four states.
    """
    species, sites = z.shape[2:]
    rates, stride = odds.shape[2], int(odds.shape[3] > 1)
    for replicate in range(len(z)):
        key = keys[replicate]
        for year in range(1, z.shape[1]):
            step = first_step + year
            borrowed = int(uniform(stream(key, step, BORROWED_YEAR), 0) * odds.shape[1])
            for rate in range(rates):
                luck[rate] = 1.0
                if year_sd[replicate, rate] > 0:
                    effect = normal(stream(key, step, EFFECTS + purposes[rate]), 0)
                    luck[rate] = math.exp(-year_sd[replicate, rate] * effect)
            for j in range(species):
                seed = stream(key, step, STATES + j)
                for site in range(sites):
                    rate = z[replicate, year - 1, 0, site]
                    rate += j * (2 + 2 * z[replicate, year - 1, j, site])
                    against = odds[replicate, borrowed, rate, site * stride] * luck[rate]
                    present = uniform(seed, site) * (1 + against) < 1
                    z[replicate, year, j, site] = present & (step < until[replicate, site])
