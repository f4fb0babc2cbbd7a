"""Exact draws of the states, by forward filtering and backward sampling (Chib 1996).

P(state[t] | state[t+1], data) is proportional to
P(state[t+1] | state[t]) * P(state[t] | data up to t)
"""

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.simd import filled, get, if_less, put
from metapop.kernels.basics.streams import uniform
from metapop.kernels.hmm.layout import LANES, Problem, Units
from metapop.kernels.hmm.likelihood import fill_row_gradients, forward
from metapop.kernels.layout import GRADIENT
from metapop.kernels.parts import fill_gradients, record_gradients, record_row_gradients
from metapop.kernels.predictor import fill_rows, pull_back_block, pull_back_rows


@inner
def _accumulate(problem: Problem) -> None:
    """Turn `transitions` into cumulative probabilities of the state before, given the state.

    The first time has no state before, so it takes those of the last time's state.
    """
    transitions, states = problem.transitions, problem.states
    for time in range(problem.times):
        before = (time - 1 if time else problem.times - 1) * states
        for s in range(states if time else 1):
            running = filled(0.0)
            for r in range(states):
                line, weight = (time * states + r) * states + s, get(problem.state, before + r)
                running += weight * get(transitions, line) if time else weight
                put(transitions, line, running)
    for line in range(len(problem.flows)):
        put(problem.flows, line, 0.0)


@inner
def _draw_block(problem: Problem, units: Units, block: int, seed: np.uint64, z: np.ndarray) -> None:
    """Draw the units' states, and count their transitions in `flows`."""
    times, states, cumulative = problem.times, problem.states, problem.transitions
    for time in range(times - 1, -1, -1):
        is_last = time == times - 1
        for member in range(units.starts[block * LANES], units.starts[(block + 1) * LANES]):
            unit, lane = units.members[member, 0], units.members[member, 1]
            first = 0 if is_last else (time + 1) * states * states + z[unit, time + 1]
            point = (
                uniform(seed, unit * times + time) * cumulative[first + (states - 1) * states, lane]
            )
            now = np.int64(point >= cumulative[first, lane])
            for s in range(1, states - 1):
                now += point >= cumulative[first + s * states, lane]
            z[unit, time] = now
            if not is_last:
                problem.flows[first + now * states, lane] += 1.0
            if time == 0:
                problem.flows[now, lane] += 1.0


@inner
def _let_process_draw(
    problem: Problem, units: Units, block: int, seed: np.uint64, z: np.ndarray
) -> None:
    """Draw the states by a process that filters by itself. Each lane holds at most one unit."""
    times, states, lines = problem.times, problem.states, problem.state
    for time in range(times):
        for lane in range(LANES):
            lines[times * states + time, lane] = uniform(
                seed, (block * LANES + lane) * times + time
            )
    fill_gradients(problem.parts, np.int64(0), np.int64(1), block, lines, np.bool_(False))
    for member in range(units.starts[block * LANES], units.starts[(block + 1) * LANES]):
        unit, lane = units.members[member, 0], units.members[member, 1]
        for time in range(times):
            state = 0
            while state < states - 1 and not lines[time * states + state, lane]:
                state += 1
            z[unit, time] = state


@inner
def _add_scores(problem: Problem, block: int, theta: np.ndarray, scores: np.ndarray) -> None:
    """Add theta's gradient given the drawn states to `scores[0]`, and the information to `[1]`."""
    linear, states = problem.linear, problem.states
    for time in range(problem.times):
        for s in range(states):
            count = filled(0.0)
            for r in range(states):
                count += get(problem.flows, (time * states + r) * states + s)
            put(problem.state, time * states + s, count)
    fill_row_gradients(problem, block, problem.flows, len(scores) > 0)
    surveyed = if_less(0.0, get(problem.weights, block), 1.0, 0.0)
    for k in range(len(scores)):
        record_gradients(problem.parts, linear, 0, GRADIENT + k, surveyed)
        record_row_gradients(problem.parts, linear)
        pull_back_block(linear, block, theta, scores[k])
        pull_back_rows(linear, theta, scores[k])


@kernel
def draw_states(
    problem: Problem,
    units: Units,
    theta: np.ndarray,
    seed: np.uint64,
    z: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill `z` (unit, time). Unless `scores` is empty, fill it as the conjugate step needs it."""
    for k in range(len(scores)):
        for j in range(len(theta)):
            scores[k, j] = 0.0
    fill_rows(problem.linear, theta)
    for block in range(len(problem.weights)):
        forward(problem, block, theta)
        if not len(problem.transitions):
            _let_process_draw(problem, units, block, seed, z)
            continue
        _accumulate(problem)
        _draw_block(problem, units, block, seed, z)
        if len(scores):
            _add_scores(problem, block, theta, scores)
