"""The distribution of N in a first or only season (Royle 2004), and its gradient.

Poisson:            P(N) = exp(-lam) lam^N / N!
negative binomial:  P(N) = P(N - 1) * (N - 1 + size) / N * lam / (lam + size)
zero-inflated:      P(N) = zero * [N = 0] + (1 - zero) * Poisson(N)
"""

import math

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    filled,
    get,
    log,
    minimum,
)
from metapop.kernels.events import add, log_probabilities, probabilities
from metapop.kernels.layout import Block
from metapop.kernels.process.abundance.layout import (
    KIND,
    LAM,
    NEGATIVE_BINOMIAL,
    SHAPE,
    ZERO_INFLATED,
)
from metapop.kernels.process.filtering import log_rate

_LARGEST_LOG_SIZE = 18.0  # past this it is Poisson, and would only lose precision


@inline
def _size(block: Block) -> Vector:
    return exp(minimum(log_rate(block, block.table[0, SHAPE]), _LARGEST_LOG_SIZE))


@inner
def add_log_prior(block: Block, states: int) -> None:
    """Add log P(N) to the first time's lines."""
    kind, log_lam = block.table[0, KIND], log_rate(block, block.table[0, LAM])
    lam, values = exp(log_lam), block.values
    if kind == NEGATIVE_BINOMIAL:
        size = _size(block)
        log_prior, share = size * log(size / (size + lam)), lam / (size + lam)
        for n in range(states):
            add(values, n, log_prior)
            log_prior += log((size + n) * share * (1 / (n + 1)))
        return
    log_prior = log_empty = 0 - lam
    if kind == ZERO_INFLATED:
        eta = get(block.eta, block.table[0, SHAPE])
        suitable, zero, greater = probabilities(eta)
        log_prior += log_probabilities(eta, greater)[0]
        log_empty = log(zero + suitable * exp(0 - lam))
    add(values, 0, log_empty)
    for n in range(1, states):
        log_prior += log_lam - math.log(n)
        add(values, n, log_prior)


@inner
def add_prior_gradient(block: Block, states: int) -> None:
    """Add the gradient of log P(N), weighted by the first time's lines."""
    kind, row, shape_row = block.table[0, KIND], block.table[0, LAM], block.table[0, SHAPE]
    lam, values, mean = exp(log_rate(block, row)), block.values, filled(0.0)
    for n in range(1, states):
        mean += get(values, n) * n
    gradient, information, by_shape, of_shape = mean - lam, lam, filled(0.0), filled(0.0)
    if kind == NEGATIVE_BINOMIAL:
        size, harmonic = _size(block), filled(0.0)
        for n in range(1, states):
            harmonic += size / (size + (n - 1))
            by_shape += get(values, n) * harmonic
        share = size / (size + lam)
        gradient, information = gradient * share, lam * share
        by_shape += size * log(share) - gradient
        of_shape = 0.5 * (1 - share) * (1 - share) + 0.01  # a rough guess serves
    elif kind == ZERO_INFLATED:
        suitable, zero, _ = probabilities(get(block.eta, shape_row))
        unsuitable = get(values, 0) * zero / (zero + suitable * exp(0 - lam))
        gradient, information = gradient + unsuitable * lam, lam * suitable
        by_shape, of_shape = unsuitable - zero, zero * suitable
    add(block.gradient, row, gradient)
    if shape_row >= 0:
        add(block.gradient, shape_row, by_shape)
    if len(block.information):
        add(block.information, row, information)
        if shape_row >= 0:
            add(block.information, shape_row, of_shape)
