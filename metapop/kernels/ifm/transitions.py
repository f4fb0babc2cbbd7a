"""From connectivity to transition probabilities and the likelihood of the states (Hanski 1994).

    P(empty next year) = a / (1 + u), with u = (S * area^zeta / delta)^exponent

For an empty site, `a` is 1 less the background colonization. For an occupied one it is the risk
min(1, mu / area^chi), and u is 0 without a rescue effect. In logistic transitions that risk is 1,
and log u is a predictor plus a multiple of log S. A *gain* is the part of u, or of log u, that does
not depend on S.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    if_less,
    load,
    log,
    minimum,
    splat,
    store,
    total,
)
from metapop.kernels.events import rough_probability
from metapop.kernels.ifm.arrays import (
    BACKGROUND,
    CHI,
    COLONIZATION,
    DELTA,
    EXPONENT,
    EXTINCTION,
    EXTINCTION_SLOPE,
    FIRST_YEAR,
    IMPOSSIBLE,
    INFLOW,
    LANES,
    LOGISTIC,
    MU,
    RESCUE,
    ZETA,
    Rates,
    States,
)
from metapop.kernels.ifm.connectivity import row_of
from metapop.kernels.layout import Linear
from metapop.kernels.links import cloglog_as_logit
from metapop.kernels.predictor import (
    add_gradient,
    add_row_gradient,
    fill_block,
    fill_rows,
    predictor,
    row_starts,
    row_value,
)

Pair = tuple[Vector, Vector]
LARGEST_ODDS = 1e15
LEAST_S = 1e-30  # below this, connectivity counts as none
NEVER = -1e30  # a logarithm that gives odds of zero
# Finite, so that a chain which starts in an impossible place can still find its way out.
IMPOSSIBLE_LOGLIK = -1e4


@inline
def intercepts(theta: np.ndarray) -> tuple[float, float]:
    """Return the constant terms of log u and of the log risk."""
    return -theta[EXPONENT] * math.log(theta[DELTA]), math.log(theta[MU])


@inline
def exponents(rates: Rates, theta: np.ndarray) -> tuple[float, float]:
    """Return the power of connectivity in the odds of an empty site and of an occupied one."""
    return theta[EXPONENT], -theta[EXTINCTION_SLOPE] if rates.form == LOGISTIC else theta[EXPONENT]


@inline
def log_of_none(rates: Rates) -> float:
    return math.log(LEAST_S) if rates.form == LOGISTIC else NEVER


@inner
def fill_predictors(rates: Rates, theta: np.ndarray, with_observed: bool) -> None:
    """Work out the predictors of the transitions, and if asked, of the first year and visits."""
    linear, count = rates.linear, len(rates.linear.spans) - 1 if with_observed else FIRST_YEAR
    if len(linear.terms):
        fill_rows(linear, theta)
        fill_block(linear, np.int64(0), theta, count)


@inline
def predictors(rates: Rates, year: int, site: int) -> Pair:
    linear = rates.linear
    return predictor(linear, COLONIZATION, year, site), predictor(linear, EXTINCTION, year, site)


@inline
def site_rates(
    rates: Rates, theta: np.ndarray, base: tuple[float, float], etas: Pair, year: int, site: int
) -> tuple[Vector, Vector, Vector]:
    """Return the gains of an empty and of an occupied site, and an occupied one's `a`.

    A gain multiplies S^2 where the odds are `squared`, and is otherwise added to a logarithm.
    """
    if rates.form == LOGISTIC:
        return etas[0], 0 - etas[1], splat(1)
    log_area = load(rates.log_area, row_of(rates.log_area, year) + site)
    colonization = etas[0] + base[0] + log_area * (theta[EXPONENT] * theta[ZETA])
    gain = exp(colonization) if rates.squared else colonization
    dies = exp(minimum(etas[1] + base[1] - log_area * theta[CHI], 0))
    if rates.form == RESCUE:
        return gain, gain, dies * (1 - theta[BACKGROUND])
    return gain, splat(0 if rates.squared else NEVER), dies


@inline
def log_connectivity(rates: Rates, theta: np.ndarray, s: Vector) -> Vector:
    s += theta[INFLOW]
    return if_less(s, LEAST_S, log_of_none(rates), log(s))


@inline
def log_odds(rates: Rates, theta: np.ndarray, log_s: Vector, gain: Vector, z: Vector) -> Pair:
    """Return the logarithm of `u`, and its derivative in the gain."""
    empty, occupied = exponents(rates, theta)
    eta = if_less(z, 0.5, empty, occupied) * log_s + gain
    if not (rates.cloglog[0] or rates.cloglog[1]):
        return eta, splat(1)
    sign = if_less(z, 0.5, 1, -1) if rates.form == LOGISTIC else splat(1)
    linked = if_less(0, sign, 1.0 * rates.cloglog[0], 1.0 * rates.cloglog[1])
    logit, derivative = cloglog_as_logit(sign * eta)
    return if_less(linked, 0.5, eta, sign * logit), if_less(linked, 0.5, 1, derivative)


@inline
def immigration_odds(rates: Rates, theta: np.ndarray, s: Vector, gain: Vector, z: Vector) -> Vector:
    if rates.squared:
        return minimum(s * s * gain, LARGEST_ODDS)
    log_u, _ = log_odds(rates, theta, log_connectivity(rates, theta, s), gain, z)
    return minimum(exp(log_u), LARGEST_ODDS)


@inline
def gain_and_risk(
    rates: Rates,
    theta: np.ndarray,
    base: tuple[float, float],
    etas: Pair,
    year: int,
    site: int,
    z: Vector,
) -> Pair:
    """Return the gain and `a` of sites in the states `z`."""
    if_empty, if_occupied, dies = site_rates(rates, theta, base, etas, year, site)
    return if_less(z, 0.5, if_empty, if_occupied), if_less(z, 0.5, 1 - theta[BACKGROUND], dies)


@inline
def log_probability(u: Vector, a: Vector, after: Vector) -> Vector:
    probability = if_less(after, 0.5, a, u + (1 - a)) / (1 + u)
    return if_less(IMPOSSIBLE, probability, log(probability), IMPOSSIBLE_LOGLIK)


@inline
def cell_terms(
    rates: Rates,
    states: States,
    theta: np.ndarray,
    base: tuple[float, float],
    slot: int,
    year: int,
    site: int,
) -> Vector:
    """Return the log-likelihoods of sixteen sites' transitions from a year."""
    sites = states.counted.shape[1]
    cell = year * sites + site
    z = load(states.z, cell)
    gain, a = gain_and_risk(rates, theta, base, predictors(rates, year, site), year, site, z)
    u = immigration_odds(rates, theta, load(states.s, slot * (states.s.size // 2) + cell), gain, z)
    return log_probability(u, a, load(states.z, cell + sites)) * load(states.counted, cell)


@inner
def log_likelihood(rates: Rates, states: States, theta: np.ndarray, slot: int, row: int) -> float:
    """Return the log-likelihood of all transitions, under the connectivity in `slot`.

    Each cell's goes to a `row` of `states.odds`.
    """
    transitions, sites = states.counted.shape
    base, loglik = intercepts(theta), 0.0
    fill_predictors(rates, theta, False)
    for year in range(transitions):
        for site in range(0, sites, LANES):
            term = cell_terms(rates, states, theta, base, slot, year, site)
            store(states.odds, (row * transitions + year) * sites + site, term)
            loglik += total(term)
    return loglik


@inner
def _record_rough_gradient(
    linear: Linear, states: States, theta: np.ndarray, gradient: np.ndarray
) -> None:
    """Record the gradient of transitions that are two plain logistic regressions on log S."""
    (transitions, sites), values, gradients = states.counted.shape, linear.values, linear.gradients
    colonization_slope, extinction_slope = splat(theta[EXPONENT]), splat(theta[EXTINCTION_SLOPE])
    for year in range(transitions):
        c_cells, c_sites = row_starts(linear, COLONIZATION, year)
        e_cells, e_sites = row_starts(linear, EXTINCTION, year)
        c_row = splat(row_value(linear, COLONIZATION, year))
        e_row = splat(row_value(linear, EXTINCTION, year))
        first = year * sites
        for site in range(0, sites, LANES):
            z, log_s = load(states.z, first + site), load(states.odds, first + site)
            colonized = load(values, c_cells + site) + load(values, c_sites + site) + c_row
            lost = load(values, e_cells + site) + load(values, e_sites + site) + e_row
            eta = if_less(
                z, 0.5, colonized + colonization_slope * log_s, lost + extinction_slope * log_s
            )
            change = load(states.z, first + sites + site) - z
            residual = (change * change - rough_probability(eta)) * load(
                states.counted, first + site
            )
            store(states.saved, site, residual)
        colonization = extinction = by_colonization = by_extinction = splat(0)
        for site in range(0, sites, LANES):
            residual, log_s = load(states.saved, site), load(states.odds, first + site)
            dying = residual * load(states.z, first + site)
            arriving = residual - dying
            along_s = arriving * colonization_slope + dying * extinction_slope
            store(states.odds, transitions * sites + first + site, along_s)
            store(gradients, c_cells + site, arriving)
            store(gradients, e_cells + site, dying)
            store(gradients, c_sites + site, load(gradients, c_sites + site) + arriving)
            store(gradients, e_sites + site, load(gradients, e_sites + site) + dying)
            colonization, extinction = colonization + arriving, extinction + dying
            by_colonization += arriving * log_s
            by_extinction += dying * log_s
        add_row_gradient(linear, COLONIZATION, year, total(colonization))
        add_row_gradient(linear, EXTINCTION, year, total(extinction))
        gradient[EXPONENT] += total(by_colonization)
        gradient[EXTINCTION_SLOPE] += total(by_extinction)


@inner
def log_likelihood_with_gradient(
    rates: Rates, states: States, theta: np.ndarray, gradient: np.ndarray, exact: bool
) -> float:
    """Return the log-likelihood of the transitions, and record its gradient.

    `states.odds` holds S^2 or log S, and its next row takes the gradient in log S. Unless `exact`,
    the gradient may be rough and the log-likelihood 0.
    """
    is_logit = rates.form == LOGISTIC and not (rates.cloglog[0] or rates.cloglog[1])
    if is_logit and theta[BACKGROUND] == 0 and not exact:
        _record_rough_gradient(rates.linear, states, theta, gradient)
        return 0.0
    (transitions, sites), linear = states.counted.shape, rates.linear
    base, loglik = intercepts(theta), 0.0
    certain = 0.999999 * (1 - theta[BACKGROUND] * (rates.form == RESCUE))
    for year in range(transitions):
        colonization = extinction = by_colonization = by_extinction = splat(0)
        for site in range(0, sites, LANES):
            cell = year * sites + site
            z, after = load(states.z, cell), load(states.z, cell + sites)
            s, etas = load(states.odds, cell), predictors(rates, year, site)
            gain, a = gain_and_risk(rates, theta, base, etas, year, site, z)
            u, derivative = s * gain, splat(1)
            if not rates.squared:
                u, derivative = log_odds(rates, theta, s, gain, z)
                u = exp(u)
            u, counted = minimum(u, LARGEST_ODDS), load(states.counted, cell)
            if exact:
                loglik += total(log_probability(u, a, after) * counted)
            if rates.form == LOGISTIC and theta[BACKGROUND] == 0:
                arriving, dying = (after - u / (1 + u)) * counted * derivative, splat(0)
            else:
                share = after / (u + (1 - a) + IMPOSSIBLE)
                arriving = (share * u - u / (1 + u)) * counted * derivative
                dying = if_less(a, certain, (1 - after - share * a) * z * counted, 0)
            if rates.form == LOGISTIC:
                arriving, dying = arriving * (1 - z), 0 - arriving * z
                along_s = arriving * theta[EXPONENT] + dying * theta[EXTINCTION_SLOPE]
                store(states.odds, transitions * sites + cell, along_s)
            add_gradient(linear, COLONIZATION, year, site, arriving)
            add_gradient(linear, EXTINCTION, year, site, dying)
            colonization, extinction = colonization + arriving, extinction + dying
            by_colonization += arriving * s
            by_extinction += dying * s
        add_row_gradient(linear, COLONIZATION, year, total(colonization))
        add_row_gradient(linear, EXTINCTION, year, total(extinction))
        gradient[DELTA] -= total(colonization) * theta[EXPONENT] / theta[DELTA]
        gradient[MU] += total(extinction) / theta[MU]
        gradient[EXPONENT] += total(by_colonization)  # these two move only in the logistic form
        gradient[EXTINCTION_SLOPE] += total(by_extinction)
    return loglik


@inner
def fill_connectivity(rates: Rates, states: States, theta: np.ndarray) -> None:
    """Put the current S^2 or log S where `log_likelihood_with_gradient` reads it."""
    s = states.s[states.slot[0]]
    for cell in range(0, states.counted.size, LANES):
        here = load(s, cell)
        value = here * here if rates.squared else log_connectivity(rates, theta, here)
        store(states.odds, cell, value)
