"""The visits and the first year's states of coupled sites, given all states z (Risk et al. 2011).

    log P(data | z) = sum over sites and years of log P(data | state = z)
    log P(first z) = sum over patches of z * log psi1 + (1 - z) * log(1 - psi1)

Where each year's p, or psi1, is a plain probability, it is drawn straight from the counts.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import Vector, exp, get, load, minimum, put, splat, store, total
from metapop.kernels.events import log_probabilities, probabilities, rough_probability
from metapop.kernels.ifm.arrays import FIRST_YEAR, LANES, Chain, Observed, Probabilities, States
from metapop.kernels.layout import ETA, GRADIENT, PREDICTOR, ROW, Linear
from metapop.kernels.links import cloglog_as_logit
from metapop.kernels.parts import (
    fill_etas,
    fill_gradients,
    fill_log_likelihoods,
    record_gradients,
    record_row_gradients,
)
from metapop.kernels.predictor import (
    add_gradient,
    add_row_gradient,
    predictor,
    row_starts,
    row_value,
)
from metapop.kernels.sampling.conjugate import redraw_probability

_SURE = 60.0  # log odds that single precision can hold


@inline
def _first_year(observed: Observed, linear: Linear, site: int) -> tuple[Vector, Vector]:
    """Return the logit of psi1 at a vector of sites, and its derivative."""
    eta = predictor(linear, FIRST_YEAR, 0, site)
    return cloglog_as_logit(eta) if observed.first_year_is_cloglog else (eta, splat(1))


@inline
def _fill_lines(observed: Observed, linear: Linear, site: int) -> None:
    parts = observed.parts
    fill_etas(parts, linear, site)
    fill_log_likelihoods(parts, 0, site // LANES, observed.lines)


@inner
def _record_rough_gradient(observed: Observed, linear: Linear, states: States) -> None:
    """Record the gradient of visits that are a plain logistic regression at the occupied sites."""
    parts, values, gradients = observed.parts, linear.values, linear.gradients
    sites, columns = states.z.shape[1], parts.data.shape[1]
    before = len(states.z) - len(observed.lines) // 2  # pre-years have no visits
    for year, row, hits, trials in observed.binomials:
        which, row = parts.rows[row, PREDICTOR], parts.rows[row, ROW]
        (at_cells, at_sites), of_row = row_starts(linear, which, row), splat(0)
        level, first = splat(row_value(linear, which, row)), (before + year) * sites
        for site in range(0, sites, LANES):
            eta = load(values, at_cells + site) + load(values, at_sites + site) + level
            block = site * columns
            expected = load(parts.data, block + trials * LANES) * rough_probability(eta)
            residual = (load(parts.data, block + hits * LANES) - expected) * load(
                states.z, first + site
            )
            store(gradients, at_cells + site, load(gradients, at_cells + site) + residual)
            store(gradients, at_sites + site, load(gradients, at_sites + site) + residual)
            of_row += residual
        add_row_gradient(linear, which, row, total(of_row))


@inner
def log_likelihood_of_observed(
    observed: Observed,
    linear: Linear,
    states: States,
    first: int,
    end: int,
    with_gradient: bool,
    exact: bool,
) -> float:
    """Return the log-likelihood at the sites from `first` up to `end`, and record its gradient."""
    parts, lines, count, loglik = observed.parts, observed.lines, len(observed.parts.kernels), 0.0
    years, sites = len(lines) // 2, states.z.shape[1]
    start = (len(states.z) - years) * sites  # pre-years have no visits
    if len(observed.binomials) and not exact:
        _record_rough_gradient(observed, linear, states)
        count = 0
    for site in range(first, end if count else 0, LANES):
        _fill_lines(observed, linear, site)
        sums = splat(0)
        for year in range(years):
            z = load(states.z, start + year * sites + site)
            sums += (1 - z) * get(lines, 2 * year) + z * get(lines, 2 * year + 1)
            put(lines, 2 * year, 1 - z)
            put(lines, 2 * year + 1, z)
        loglik += total(sums)
        if with_gradient:
            fill_gradients(parts, np.int64(0), count, site // LANES, lines, np.bool_(False))
            record_gradients(parts, linear, site, GRADIENT, splat(1))
    of_row = splat(0)
    for site in range(first, end if observed.has_first_year else 0, LANES):
        eta, derivative = _first_year(observed, linear, site)
        _, psi1, greater = probabilities(eta)
        log_empty, log_occupied = log_probabilities(eta, greater)
        z, patches = load(states.z, site), load(states.available, site)
        loglik += total(z * log_occupied + (patches - z) * log_empty)
        if with_gradient:
            gradient = (z - patches * psi1) * derivative
            add_gradient(linear, FIRST_YEAR, 0, site, gradient)
            of_row += gradient
    if with_gradient:
        if count:
            record_row_gradients(parts, linear)
        add_row_gradient(linear, FIRST_YEAR, 0, total(of_row))
    return loglik


@inner
def inform_states(observed: Observed, linear: Linear, states: States, plain: Probabilities) -> None:
    """Fill in what the visits say of the states, the probabilities of a start, and mean rates."""
    (years, sites), lines, averaged = plain.visits.shape, observed.lines, observed.averaged
    for k in range(len(averaged)):
        plain.means[averaged[k, 1]] = 0.0
    for site in range(0, sites if len(observed.parts.kernels) else 0, LANES):
        _fill_lines(observed, linear, site)
        for year in range(years):
            log_ratio = minimum(get(lines, 2 * year + 1) - get(lines, 2 * year), _SURE)
            store(states.miss, (len(states.z) - years + year) * sites + site, exp(log_ratio))
        for k in range(len(averaged)):
            eta = get(observed.parts.room[ETA], averaged[k, 0])
            rate = exp(eta) if averaged[k, 3] else probabilities(eta)[1]
            made = get(observed.parts.data[site // LANES], averaged[k, 2])
            plain.means[averaged[k, 1]] += total(rate * made)
    occupied, patches = 0.0, 1e-30
    for site in range(0, sites if observed.has_first_year else 0, LANES):
        psi1 = probabilities(_first_year(observed, linear, site)[0])[1]
        store(states.start, site, psi1)
        occupied += total(psi1 * load(states.available, site))
        patches += total(load(states.available, site))
    plain.means[years] = occupied / patches


@inner
def update_probabilities(chain: Chain, moving: bool, rng: np.random.Generator) -> None:
    """Redraw the plain probabilities if `moving`, and fill in what they say of the states."""
    _, _, states, theta, priors, plain = chain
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
