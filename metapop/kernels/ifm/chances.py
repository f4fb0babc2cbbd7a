"""Conjugate updates of each year's detection probability and of first-year occupancy."""

import math

import numpy as np

from metapop.kernels.ifm.arrays import LANES, Chances, States
from metapop.kernels.ifm.parameters import accepts
from metapop.kernels.jit import inner
from metapop.kernels.priors import log_density
from metapop.kernels.simd import exp, load, store, total

BETA_PRIOR = 6


@inner
def _redraw(
    chances: Chances, k: int, successes: float, trials: float, rng: np.random.Generator
) -> None:
    """Draw from the conjugate beta; under another prior, that draw is a proposal."""
    code, a, b = chances.prior[k, 0], chances.prior[k, 1], chances.prior[k, 2]
    if code < 0:
        return
    conjugate = code == BETA_PRIOR
    yes = rng.standard_gamma(successes + (a if conjugate else 1.0))
    new = yes / (yes + rng.standard_gamma(trials - successes + (b if conjugate else 1.0)))
    if conjugate or accepts(
        log_density(code, a, b, new) - log_density(code, a, b, chances.values[k]), rng
    ):
        chances.values[k] = new


@inner
def update_chances(chances: Chances, states: States, rng: np.random.Generator) -> None:
    years, sites = chances.visits.shape
    first = (len(states.z) - years) * sites  # pre-years have no visits
    for year in range(years):
        trials = 0.0
        for cell in range(year * sites, (year + 1) * sites, LANES):
            trials += total(load(states.z, first + cell) * load(chances.visits, cell))
        _redraw(chances, year, chances.hits[year], trials, rng)
        log_miss = math.log(max(1 - chances.values[year], 1e-300))
        for cell in range(year * sites, (year + 1) * sites, LANES):
            store(states.miss, first + cell, exp(load(chances.visits, cell) * log_miss))
    occupied = 0.0
    for site in range(0, sites, LANES):
        occupied += total(load(states.z, site))
    _redraw(chances, years, occupied, float(chances.sites), rng)
    for site in range(0, sites, LANES):
        store(states.start, site, chances.values[years])
