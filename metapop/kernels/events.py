"""Events that succeed with probability expit(eta), of which detections and bits are made.

The gradient with respect to eta is successes * (1 - p) - failures * p. A block's row r has the
*outcomes* 2r + 2, a failure, and 2r + 3, a success; FAILS and SUCCEEDS are those of no rate. The
block's scratch holds four tables by outcome.
"""

from typing import NamedTuple

import numpy as np

from metapop.kernels.basics.jit import inline
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    get,
    if_less,
    log,
    maximum,
    minimum,
    put,
    rough_decay,
    total,
)
from metapop.kernels.layout import FAILS, SUCCEEDS, Block

# No probability is taken to be below exp(-FLOOR), so a product of two cannot underflow.
FLOOR = 150.0
LOG_OF_NEVER = -1e30  # finite, so that a count of 0 cancels it


class ByOutcome(NamedTuple):
    probability: np.ndarray
    log_probability: np.ndarray
    tally: np.ndarray
    last_eta: np.ndarray


@inline
def by_outcome(block: Block) -> ByOutcome:
    count, room = 2 * len(block.eta) + 2, block.scratch
    return ByOutcome(room, room[count:], room[2 * count :], room[3 * count :])


@inline
def add(table: np.ndarray, row: int, amount: Vector) -> None:
    put(table, row, get(table, row) + amount)


@inline
def probabilities(eta: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the probabilities of failure and of success, and the greater of the two."""
    odds = exp(maximum(minimum(eta, 0 - eta), -FLOOR))
    greater = 1 / (1 + odds)
    return (
        if_less(0, eta, odds * greater, greater),
        if_less(0, eta, greater, odds * greater),
        greater,
    )


@inline
def rough_probability(eta: Vector) -> Vector:
    """Return the probability of success to four digits, which is enough to steer a trajectory."""
    odds = rough_decay(eta)
    return if_less(0, eta, 1, odds) / (1 + odds)


@inline
def log_probabilities(eta: Vector, greater: Vector) -> tuple[Vector, Vector]:
    """Return the logarithms of those two, given the greater."""
    log_greater = log(greater)
    return log_greater - maximum(eta, 0), log_greater + minimum(eta, 0)


@inline
def fill_probabilities(block: Block, with_logs: bool) -> None:
    """Fill the tables of probabilities, but for the rows that are as they were at the last call."""
    plain, logs, _, last = by_outcome(block)
    is_first = plain[SUCCEEDS, 0] == 0
    if is_first:
        put(plain, SUCCEEDS, 1)
        put(logs, FAILS, LOG_OF_NEVER)
    for row in range(len(block.eta)):
        eta = get(block.eta, row)
        if block.eta[row, 0] == last[row, 0] and not is_first:
            change = eta - get(last, row)
            if total(change * change) == 0:
                continue
        put(last, row, eta)
        failure, success, greater = probabilities(eta)
        put(plain, 2 * row + 2, failure)
        put(plain, 2 * row + 3, success)
        if with_logs:
            failure, success = log_probabilities(eta, greater)
            put(logs, 2 * row + 2, failure)
            put(logs, 2 * row + 3, success)


@inline
def add_gradient_of_tally(block: Block) -> None:
    """Add the gradient and the information of the tallied outcomes, and clear the tally."""
    plain, _, tally, _ = by_outcome(block)
    for row in range(len(block.eta)):
        failures, successes = get(tally, 2 * row + 2), get(tally, 2 * row + 3)
        q, p = get(plain, 2 * row + 2), get(plain, 2 * row + 3)
        add(block.gradient, row, successes * q - failures * p)
        if len(block.information):
            add(block.information, row, (successes + failures) * p * q)
        put(tally, 2 * row + 2, 0)
        put(tally, 2 * row + 3, 0)
