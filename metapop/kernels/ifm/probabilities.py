"""Conjugate updates of each year's detection probability and of first-year occupancy."""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import exp, load, store, total
from metapop.kernels.ifm.arrays import LANES, Probabilities, States
from metapop.kernels.layout import Priors
from metapop.kernels.sampling.conjugate import redraw_probability


@inner
def update_probabilities(
    plain: Probabilities,
    priors: Priors,
    states: States,
    theta: np.ndarray,
    moving: bool,
    rng: np.random.Generator,
) -> None:
    years, sites = plain.visits.shape
    first = (len(states.z) - years) * sites  # pre-years have no visits
    for year in range(years if plain.indices[0] >= 0 else 0):
        trials = 0.0
        for cell in range(year * sites, (year + 1) * sites, LANES):
            trials += total(load(states.z, first + cell) * load(plain.visits, cell))
        if moving:
            redraw_probability(priors, theta, plain.indices[year], plain.hits[year], trials, rng)
        log_miss = math.log(max(1 - theta[plain.indices[year]], 1e-300))
        for cell in range(year * sites, (year + 1) * sites, LANES):
            store(states.miss, first + cell, exp(load(plain.visits, cell) * log_miss))
    if plain.indices[years] >= 0:
        occupied = patches = 0.0
        for site in range(0, sites, LANES):
            occupied += total(load(states.z, site))
            patches += total(load(states.available, site))
        if moving:
            redraw_probability(priors, theta, plain.indices[years], occupied, patches, rng)
        for site in range(0, sites, LANES):
            store(states.start, site, theta[plain.indices[years]])
