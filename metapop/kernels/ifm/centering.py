"""Move each intercept along a trajectory as the average of its whole predictor.

    position = intercept + weighted average of the predictor's other terms

The data know that average far better than any of the terms, so it would bound the step size. The
change of variables has a Jacobian of 1 for any weights, and leaves the sampler exact.
"""

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import load, splat, store, total
from metapop.kernels.ifm.arrays import FIRST_YEAR, LANES, Centering
from metapop.kernels.layout import DATA_AT, INDEX, LENGTH, SITES_AT, START, Linear


@inner
def weighted_sum(weights: np.ndarray, values: np.ndarray) -> float:
    sums = splat(0)
    for at in range(0, len(weights), LANES):
        sums += load(weights, at) * load(values, at)
    return total(sums)


@inner
def add_weighted(weights: np.ndarray, amount: float, values: np.ndarray) -> None:
    for at in range(0, len(weights), LANES):
        store(values, at, load(values, at) + load(weights, at) * amount)


@inner
def average_of_others(centering: Centering, linear: Linear, k: int, theta: np.ndarray) -> float:
    """Return the average of an intercept's predictor less itself, but for the part by cell."""
    which, term = centering.intercepts[k, 0], linear.terms[centering.intercepts[k, 1]]
    ones = linear.row_data[term[DATA_AT] :][: term[LENGTH]]
    of_rows = weighted_sum(ones, linear.values[term[START] :]) / weighted_sum(ones, ones)
    weights = centering.weights[np.int64(which > FIRST_YEAR)]
    return (
        of_rows
        + weighted_sum(weights, linear.values[linear.spans[which, SITES_AT] :])
        - theta[term[INDEX]]
    )


@inner
def shift_intercept(
    centering: Centering, linear: Linear, k: int, amount: float, theta: np.ndarray
) -> None:
    term = linear.terms[centering.intercepts[k, 1]]
    theta[term[INDEX]] += amount
    add_weighted(
        linear.row_data[term[DATA_AT] :][: term[LENGTH]], amount, linear.values[term[START] :]
    )


@inner
def pull_back_average(centering: Centering, linear: Linear, k: int, gradient: np.ndarray) -> float:
    """Take an intercept's gradient from those of the terms that it makes up for, and return it."""
    which, term = centering.intercepts[k, 0], linear.terms[centering.intercepts[k, 1]]
    ones, of_rows = (
        linear.row_data[term[DATA_AT] :][: term[LENGTH]],
        linear.gradients[term[START] :],
    )
    derivative = gradient[term[INDEX]] + weighted_sum(ones, of_rows)
    add_weighted(ones, -derivative / weighted_sum(ones, ones), of_rows)
    weights = centering.weights[np.int64(which > FIRST_YEAR)]
    add_weighted(weights, -derivative, linear.gradients[linear.spans[which, SITES_AT] :])
    gradient[term[INDEX]] += derivative
    return derivative
