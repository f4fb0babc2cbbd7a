"""Exact draws of the states, by sampling backward from the forward algorithm."""

import numpy as np

from metapop.kernels.hmm.layout import LANES, Problem, Units, Work
from metapop.kernels.hmm.likelihood import add, forward, tally_visits
from metapop.kernels.jit import inner, kernel
from metapop.kernels.simd import filled, get, if_less, put, total
from metapop.kernels.streams import uniform


@inner
def _thresholds(steps: np.ndarray, work: Work) -> None:
    """For each time and next state, the cumulative chances of the present states."""
    times, states = steps.shape[0], steps.shape[1]
    for time in range(times):
        last = time == times - 1
        for later in range(1 if last else states):
            first, running = (time * states + later) * states, filled(0.0)
            for s in range(states):
                weight = get(work.state, time * states + s)
                for j in range(0 if last else steps.shape[3]):
                    weight *= get(work.probability, steps[time + 1, s, later, j])
                running += weight
                put(work.threshold, first + s, running)
                put(work.found, first + s, 0.0)


@inner
def _draw_block(
    problem: Problem, units: Units, block: int, work: Work, seed: np.uint64, z: np.ndarray
) -> None:
    """Draw the units' states, and count them in `work.found` by time, next state and state."""
    times, states = problem.steps.shape[0], problem.steps.shape[1]
    threshold, found, members = work.threshold, work.found, units.members
    for time in range(times - 1, -1, -1):
        for member in range(units.starts[block * LANES], units.starts[(block + 1) * LANES]):
            unit, i = members[member, 0], members[member, 1]
            first = (time * states + (z[unit, time + 1] if time < times - 1 else 0)) * states
            point = uniform(seed, unit * times + time) * threshold[first + states - 1, i]
            now = np.int64(point >= threshold[first, i])
            for s in range(1, states - 1):
                now += point >= threshold[first + s, i]
            z[unit, time] = now
            found[first + now, i] += 1.0


@inner
def _tally_states(problem: Problem, block: int, work: Work) -> None:
    """Tally the surveyed units' transitions, and count their states in `work.ahead`."""
    steps, tally = problem.steps, work.tally
    times, states, components = steps.shape[0], steps.shape[1], steps.shape[3]
    surveyed = if_less(0.0, get(problem.weights, block), 1.0, 0.0)
    for time in range(times):
        last = time == times - 1
        for s in range(states):
            present = filled(0.0)
            for later in range(1 if last else states):
                count = surveyed * get(work.found, (time * states + later) * states + s)
                present += count
                for j in range(0 if last else components):
                    add(tally, steps[time + 1, s, later, j], count)
            put(work.ahead, time * states + s, present)
            for j in range(0 if time else components):
                add(tally, steps[0, 0, s, j], present)


@kernel
def draw_states(
    problem: Problem,
    units: Units,
    work: Work,
    theta: np.ndarray,
    seed: np.uint64,
    z: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Fill `z` (unit, time), and add each coefficient's failures and successes to `outcomes`."""
    terms = problem.terms
    for block in range(len(problem.weights)):
        forward(problem, block, theta, work)
        _thresholds(problem.steps, work)
        _draw_block(problem, units, block, work, seed, z)
        _tally_states(problem, block, work)
        tally_visits(problem, block, work, work.ahead)
        for k in range(len(terms)):
            column = problem.factors[k] * get(problem.vectors[block], terms[k, 2])
            for outcome in range(2):
                outcomes[terms[k, 1], outcome] += total(
                    column * get(work.tally, 2 * terms[k, 0] + outcome)
                )
