"""From connectivity to transition probabilities and the likelihood of the states."""

import math
from typing import Any

import numpy as np

from metapop.kernels.ifm.arrays import (
    BACKGROUND,
    CHI,
    COEF,
    DELTA,
    EXPONENT,
    EXTINCTION_SLOPE,
    IMPOSSIBLE,
    LANES,
    LOGISTIC,
    MU,
    RESCUE,
    ZETA,
    Rates,
    States,
)
from metapop.kernels.jit import inline, inner
from metapop.kernels.simd import exp, if_less, load, log, minimum, splat, store, total

LARGEST_ODDS = 1e15
LEAST_S = 1e-30  # below this, connectivity counts as none
NEVER = -1e30  # a logarithm that gives odds of zero
# Finite, so that a chain which starts in an impossible place can still find its way out.
IMPOSSIBLE_LOGLIK = -1e4


@inline
def intercepts(theta: np.ndarray) -> tuple[float, float]:
    return -theta[EXPONENT] * math.log(theta[DELTA]), math.log(theta[MU])


@inline
def exponents(rates: Rates, theta: np.ndarray) -> tuple[float, float]:
    """The power of connectivity in the odds of an empty site and of an occupied one."""
    return theta[EXPONENT], -theta[EXTINCTION_SLOPE] if rates.form == LOGISTIC else theta[EXPONENT]


@inline
def log_of_none(rates: Rates) -> float:
    return math.log(LEAST_S) if rates.form == LOGISTIC else NEVER


@inline
def site_rates(
    rates: Rates, theta: np.ndarray, base: tuple[float, float], cell: int, site: int
) -> tuple[Any, Any, Any]:
    """The gains of an empty and of an occupied site, and an occupied one's `a`.

    A gain multiplies S^2 where the exponent is 2, and is otherwise added to its logarithm.
    """
    cells, log_area = rates.offset.shape[1], load(rates.log_area, site)
    colonization = load(rates.offset, cell) + base[0] + log_area * (theta[EXPONENT] * theta[ZETA])
    extinction = load(rates.offset, cells + cell) + base[1] - log_area * theta[CHI]
    for k in range(len(rates.design)):
        term = load(rates.design, k * cells + cell) * theta[COEF + k]
        if k < rates.colonization_columns:
            colonization += term
        else:
            extinction += term
    if rates.form == LOGISTIC:
        return colonization, 0 - extinction, splat(1)
    gain = exp(colonization) if rates.squared else colonization
    dies = exp(minimum(extinction, 0))
    if rates.form == RESCUE:
        return gain, gain, dies * (1 - theta[BACKGROUND])
    return gain, splat(0 if rates.squared else NEVER), dies


@inline
def immigration_odds(rates: Rates, theta: np.ndarray, s: Any, gain: Any, z: Any) -> Any:
    if rates.squared:
        return minimum(s * s * gain, LARGEST_ODDS)
    empty, occupied = exponents(rates, theta)
    log_s = if_less(s, LEAST_S, log_of_none(rates), log(s))
    return minimum(exp(if_less(z, 0.5, empty, occupied) * log_s + gain), LARGEST_ODDS)


@inline
def next_odds(
    rates: Rates,
    theta: np.ndarray,
    base: tuple[float, float],
    cell: int,
    site: int,
    s: Any,
    z: Any,
) -> tuple[Any, Any]:
    """`u` and `a` of sites in the states `z`."""
    if_empty, if_occupied, dies = site_rates(rates, theta, base, cell, site)
    u = immigration_odds(rates, theta, s, if_less(z, 0.5, if_empty, if_occupied), z)
    return u, if_less(z, 0.5, 1 - theta[BACKGROUND], dies)


@inner
def log_likelihood(
    rates: Rates, states: States, theta: np.ndarray, slot: int, terms: np.ndarray, at: int
) -> float:
    """Of all transitions, under the connectivity in `slot`. Each cell's goes to `terms` at `at`."""
    transitions, sites = states.counted.shape
    base, s_at, loglik = intercepts(theta), slot * (states.s.size // 2), 0.0
    for year in range(transitions):
        for site in range(0, sites, LANES):
            cell = year * sites + site
            z, s = load(states.z, cell), load(states.s, s_at + cell)
            u, a = next_odds(rates, theta, base, cell, site, s, z)
            chance = if_less(load(states.z, cell + sites), 0.5, a, u + (1 - a)) / (1 + u)
            term = if_less(IMPOSSIBLE, chance, log(chance), IMPOSSIBLE_LOGLIK)
            term *= load(states.counted, cell)
            store(terms, at + cell, term)
            loglik += total(term)
    return loglik
