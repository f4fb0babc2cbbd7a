"""Conjugate updates of each year's detection probability and of first-year occupancy."""

import math

import numpy as np

from metapop.kernels.ifm.arrays import LANES, Probabilities, States
from metapop.kernels.jit import inner
from metapop.kernels.layout import BETA, CODE, FIXED, UNIFORM, A, B, Priors
from metapop.kernels.priors import accepts, log_density
from metapop.kernels.simd import exp, load, store, total


@inner
def _redraw(
    priors: Priors, theta: np.ndarray, j: int, hits: float, trials: float, rng: np.random.Generator
) -> None:
    """Draw from the conjugate beta; under another prior, that draw is a proposal."""
    code, a, b = priors.table[j, CODE], priors.table[j, A], priors.table[j, B]
    if code == FIXED:
        return
    yes = rng.standard_gamma(hits + (a if code == BETA else 1.0))
    new = yes / (yes + rng.standard_gamma(trials - hits + (b if code == BETA else 1.0)))
    gain = log_density(code, a, b, new) - log_density(code, a, b, theta[j])
    if code == BETA or accepts(gain, rng):
        theta[j] = new
    if code == BETA or (code == UNIFORM and a <= 0 and b >= 1):
        return
    # Where the prior and the data conflict, only a random walk is ever accepted.
    old = theta[j]
    new = old + rng.standard_normal() * math.exp(-1 - 5 * rng.random())
    if 0 < new < 1:
        gain = hits * math.log(new / old) + (trials - hits) * math.log((1 - new) / (1 - old))
        if accepts(gain + log_density(code, a, b, new) - log_density(code, a, b, old), rng):
            theta[j] = new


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
    for year in range(years if plain.places[0] >= 0 else 0):
        trials = 0.0
        for cell in range(year * sites, (year + 1) * sites, LANES):
            trials += total(load(states.z, first + cell) * load(plain.visits, cell))
        if moving:
            _redraw(priors, theta, plain.places[year], plain.hits[year], trials, rng)
        log_miss = math.log(max(1 - theta[plain.places[year]], 1e-300))
        for cell in range(year * sites, (year + 1) * sites, LANES):
            store(states.miss, first + cell, exp(load(plain.visits, cell) * log_miss))
    if plain.places[years] >= 0:
        occupied = patches = 0.0
        for site in range(0, sites, LANES):
            occupied += total(load(states.z, site))
            patches += total(load(states.available, site))
        if moving:
            _redraw(priors, theta, plain.places[years], occupied, patches, rng)
        for site in range(0, sites, LANES):
            store(states.start, site, theta[plain.places[years]])
