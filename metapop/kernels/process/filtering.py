"""What is shared by processes that have too many states for a matrix of transitions.

    P(state | data) = P(state) * P(data | state) / P(data)

Such a process filters by itself. Its first kernel turns the block's `values` from log P(data |
state) into probabilities given the data so far, and its second into those given all data. After the
lines of the states come a uniform number for each time, and last the log-likelihood. Where those
numbers are not 0, the second kernel draws one state with each.
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    filled,
    get,
    if_less,
    log,
    maximum,
    minimum,
    put,
)
from metapop.kernels.layout import LOG_RATES, Block

NEGLIGIBLE = -345.0  # a log probability that counts as none, so that products do not underflow


@inline
def log_rate(block: Block, row: int) -> Vector:
    """Return a row's eta, within the range in which its exponential can be worked with."""
    return minimum(maximum(get(block.eta, row), LOG_RATES[0]), LOG_RATES[1])


@inner
def clear_beyond_range(block: Block) -> None:
    """Take away the gradient of the rows that `log_rate` holds at an end of its range."""
    for row in range(len(block.eta)):
        eta = get(block.eta, row)
        beyond = maximum(LOG_RATES[0] - eta, eta - LOG_RATES[1])
        put(block.gradient, row, if_less(0.0, beyond, 0.0, get(block.gradient, row)))


@inner
def normalize(values: np.ndarray, first: int, states: int, total: np.ndarray) -> None:
    """Turn some lines' log weights into probabilities, and put the log of their sum in `total`."""
    peak, summed = get(values, first), filled(0.0)
    for line in range(first + 1, first + states):
        peak = maximum(peak, get(values, line))
    for line in range(first, first + states):
        gap = get(values, line) - peak
        weight = if_less(NEGLIGIBLE, gap, exp(maximum(gap, NEGLIGIBLE)), 0.0)
        put(values, line, weight)
        summed += weight
    put(total, 0, peak + log(summed))
    summed = 1 / summed
    for line in range(first, first + states):
        put(values, line, get(values, line) * summed)


@inline
def is_drawing(values: np.ndarray) -> bool:
    return values[-2, 0] > 0


@inner
def draw_state(values: np.ndarray, first: int, states: int, uniform_line: int) -> None:
    """Turn some lines' weights into 1 for a state drawn by them, and 0 for the others."""
    summed, running = filled(0.0), filled(0.0)
    for line in range(first, first + states):
        summed += get(values, line)
    point = summed * get(values, uniform_line)
    for line in range(first, first + states):
        was_past = if_less(point, running, 1.0, 0.0)
        running += get(values, line)
        put(values, line, if_less(point, running, 1.0, 0.0) - was_past)
