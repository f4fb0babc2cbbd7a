"""The forward and backward algorithm (Rabiner 1989), and the gradient that follows from it.

    P(state[t] | data up to t) is proportional to P(data[t] | state[t]) times
    the sum over state[t-1] of P(state[t] | state[t-1]) * P(state[t-1] | data up to t - 1)

The log-likelihood's gradient is its expectation given all data if the states were known (Fisher's
identity). So the parts need only the expected number of sites in each state and each transition.
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.simd import Vector, exp, filled, get, if_less, log, minimum, put, total
from metapop.kernels.events import FLOOR
from metapop.kernels.hmm.layout import Problem
from metapop.kernels.layout import (
    DERIVATIVE,
    GRADIENT,
    INDEX,
    INFORMATION,
    IS_CLOGLOG,
    PREDICTOR,
    ROW,
)
from metapop.kernels.parts import (
    fill_etas,
    fill_gradients,
    fill_log_likelihoods,
    record_gradients,
    record_row_gradients,
    run_process,
)
from metapop.kernels.predictor import (
    covariate,
    fill_block,
    fill_rows,
    pull_back_block,
    pull_back_rows,
)

TINY = 1e-300  # keeps what the model rules out from dividing by zero


@inline
def _relative(gap: Vector) -> Vector:
    """Return a probability as a share of the largest, from the gap between their logarithms."""
    return if_less(-2 * FLOOR, gap, exp(if_less(-2 * FLOOR, gap, gap, -2 * FLOOR)), 0.0)


@inner
def forward(problem: Problem, block: int, theta: np.ndarray) -> None:
    """Filter one block. The predictors' parts by row must be filled already."""
    parts, linear, states = problem.parts, problem.linear, problem.states
    transitions, ahead, state = problem.transitions, problem.ahead, problem.state
    fill_block(linear, block, theta, len(linear.spans) - 1)
    fill_etas(parts, linear, 0)
    fill_log_likelihoods(parts, 1, block, state)
    run_process(parts, block, transitions if len(transitions) else state)
    if not len(transitions):
        put(problem.loglik, 0, get(state, len(state) - 1))
        return
    loglik = filled(0.0)
    for time in range(problem.times):
        now, peak, norm = time * states, get(state, time * states), filled(TINY)
        for s in range(1, states):
            peak = if_less(peak, get(state, now + s), get(state, now + s), peak)
        # Of two states one is the peak, so one exponential serves both.
        lesser = filled(0.0)
        if states == 2:
            lesser = _relative(minimum(get(state, now), get(state, now + 1)) - peak)
        for s in range(states):
            expected = filled(0.0) if time else get(transitions, s)
            for r in range(states if time else 0):
                expected += get(transitions, (now + r) * states + s) * get(state, now - states + r)
            gap = get(state, now + s) - peak
            joint = expected * (if_less(-TINY, gap, 1.0, lesser) if states == 2 else _relative(gap))
            put(ahead, now + s, expected + TINY)
            put(state, now + s, joint)
            norm += joint
        loglik += peak + log(norm)
        norm = 1.0 / norm
        for s in range(states):
            put(state, now + s, get(state, now + s) * norm)
    put(problem.loglik, 0, loglik)


@inline
def _backward(problem: Problem) -> None:
    """Turn `state` into probabilities given all data, and `transitions` into expected numbers."""
    transitions, ahead = problem.transitions, problem.ahead
    state, states = problem.state, problem.states
    for time in range(problem.times - 1, 0, -1):
        now = time * states
        for s in range(states):
            put(ahead, now + s, get(state, now + s) / get(ahead, now + s))
        for r in range(states):
            before, smoothed = get(state, now - states + r), filled(0.0)
            for s in range(states):
                flow = before * get(ahead, now + s) * get(transitions, (now + r) * states + s)
                put(transitions, (now + r) * states + s, flow)
                smoothed += flow
            put(state, now - states + r, smoothed)
    for s in range(states):
        put(transitions, s, get(state, s))


@inline
def fill_row_gradients(problem: Problem, block: int, flows: np.ndarray, informing: bool) -> None:
    """Have the parts turn the weights in `flows` and in `state` into their rows' gradients."""
    parts, first, process = problem.parts, np.int64(0), np.int64(1)
    fill_gradients(parts, first, process, block, flows, informing)
    fill_gradients(parts, process, len(parts.kernels), block, problem.state, informing)


@inner
def _add_information(problem: Problem, block: int, matrix: np.ndarray) -> None:
    """Add the coefficients' information if the states were known, a first guess at the Hessian."""
    linear, rows, room = problem.linear, problem.parts.rows, problem.parts.room
    for r in range(len(rows)):
        which, row = rows[r, PREDICTOR], rows[r, ROW]
        weight = get(problem.weights, block) * get(room[INFORMATION], r)
        if rows[r, IS_CLOGLOG]:
            weight *= get(room[DERIVATIVE], r) * get(room[DERIVATIVE], r)
        for k in range(len(linear.terms)):
            (is_there, left), i = covariate(linear, block, k, which, row), linear.terms[k, INDEX]
            for m in range(k + 1 if is_there and i < len(matrix) else 0):
                (is_there, right), j = (
                    covariate(linear, block, m, which, row),
                    linear.terms[m, INDEX],
                )
                if is_there and j < len(matrix):
                    product = total(weight * left * right)
                    matrix[i, j] += product
                    matrix[j, i] += product if m < k else 0.0


@kernel
def evaluate(
    problem: Problem,
    theta: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    details: np.ndarray,
) -> float:
    """Return the log-likelihood, fill `gradient`, and add to `information` unless it is empty.

    `details` (block, line, lane), unless empty, takes each pattern's smoothed probability of each
    time and state, and then its log-likelihood.
    """
    linear, loglik, lines = problem.linear, 0.0, problem.times * problem.states
    for j in range(len(gradient)):
        gradient[j] = 0.0
    fill_rows(linear, theta)
    for block in range(len(problem.weights)):
        forward(problem, block, theta)
        if len(problem.transitions):
            _backward(problem)
        flows = problem.transitions if len(problem.transitions) else problem.state
        fill_row_gradients(problem, block, flows, len(information) > 0)
        record_gradients(problem.parts, linear, 0, GRADIENT, get(problem.weights, block))
        pull_back_block(linear, block, theta, gradient)
        loglik += total(get(problem.weights, block) * get(problem.loglik, 0))
        if len(information):
            _add_information(problem, block, information)
        if len(details):
            for line in range(lines):
                put(details, block * (lines + 1) + line, get(problem.state, line))
            put(details, block * (lines + 1) + lines, get(problem.loglik, 0))
    record_row_gradients(problem.parts, linear)
    pull_back_rows(linear, theta, gradient)
    return loglik
