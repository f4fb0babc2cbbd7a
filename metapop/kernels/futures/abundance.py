"""Years to come for the animals of independent sites. `process.abundance` has the dynamics."""

import math

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.streams import STATES, stream, uniform
from metapop.kernels.process.abundance.layout import (
    AUTOREG,
    CONSTANT,
    GOMPERTZ,
    MOST_ANIMALS,
    RICKER,
)


@inner
def recruits(kind: int, n: np.ndarray, gamma: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Return the mean number that n animals add in a year. This takes numbers or arrays."""
    if kind == RICKER:
        return n * np.exp(np.minimum(gamma * (1 - n / omega), 30.0))
    if kind == GOMPERTZ:
        return n * np.exp(np.minimum(gamma * (1 - np.log1p(n) / np.log1p(omega)), 30.0))
    return gamma if kind == CONSTANT else gamma * n


@inner
def _inverted(point: float, start: int, term: float, top: float, fall: float) -> int:
    """Return the count at a uniform `point`, searching outward from the `term` of a `start`.

    The terms follow P(k + 1) = P(k) * (top - fall * k) / (k + 1).
    """
    low, high, below, above = start, start, term, term
    point -= term
    while point > 0 and above + below * (low > 0) > 1e-300:
        above *= max(top - fall * high, 0.0) / (high + 1)
        high, point = high + 1, point - above
        if point <= 0:
            return high
        if low:
            below *= low / (top - fall * (low - 1))
            low, point = low - 1, point - below
            start = low
    return start


@inner
def _poisson(point: float, mean: float) -> int:
    if mean < 20:
        return _inverted(point, 0, math.exp(-mean), mean, 0.0)
    mean = min(mean, 2.0 * MOST_ANIMALS)
    mode = int(mean)
    return _inverted(
        point, mode, math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1)), mean, 0.0
    )


@inner
def _binomial(point: float, n: int, odds: float) -> int:
    """Return the successes of n trials, at odds of at most 1."""
    mode = int(n * odds / (1 + odds)) if n * odds > 20 else 0
    log_term = -n * math.log1p(odds)
    if mode:
        log_term += math.lgamma(n + 1) - math.lgamma(mode + 1) - math.lgamma(n - mode + 1)
        log_term += mode * math.log(odds)
    return _inverted(point, mode, math.exp(log_term), n * odds, odds)


@kernel
def advance(
    kind: int,
    rows: np.ndarray,
    lasting: np.ndarray,
    yearly: np.ndarray,
    keys: np.ndarray,
    first_step: int,
    until: np.ndarray,
    z: np.ndarray,
) -> None:
    """Fill `z[:, 1:]`, as `hmm.dynamics.advance` does.

    The rates are gamma, omega and iota; one that the model lacks is 0.
    """
    for replicate in range(len(z)):
        for year in range(1, z.shape[1]):
            step, row = first_step + year, rows[replicate, year - 1]
            seed = stream(keys[replicate], step, STATES)
            for site in range(z.shape[2]):
                n = np.int64(z[replicate, year - 1, site])
                kept = lasting[replicate, :, row, min(site, lasting.shape[3] - 1)]
                new = yearly[replicate, :, year - 1, min(site, yearly.shape[3] - 1)]
                gamma, omega, iota = kept[0] * new[0], kept[1] * new[1], kept[2] * new[2]
                after = _poisson(uniform(seed, 2 * site), recruits(kind, n, gamma, omega) + iota)
                if kind <= AUTOREG and n:  # omega is then the odds of survival
                    point = uniform(seed, 2 * site + 1)
                    after += (
                        _binomial(point, n, omega)
                        if omega < 1
                        else n - _binomial(point, n, 1 / omega)
                    )
                z[replicate, year, site] = min(after, MOST_ANIMALS) * (
                    step < until[replicate, site]
                )
