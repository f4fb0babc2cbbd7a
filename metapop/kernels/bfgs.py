"""BFGS (Nocedal and Wright 2006, chapter 6) on any objective, one evaluation at a time.

    next point = point + step size * inverse Hessian * gradient

It is written out because SciPy's bookkeeping takes several times as long as one of our likelihoods,
and because a run can stop as soon as it joins an earlier one.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.vectors import dot
from metapop.kernels.layout import FAR, JOINED, STAGE, STARTING, VALUE, BfgsState

ITERATIONS = 1000
SEARCHING, JUMPING = 2, 3  # further stages: along a line, and to a boundary
ITERATION, PROMISE, SIZE, LONGEST, REACH, LEADER = range(
    2, 8
)  # further indices in `BfgsState.numbers`
DIRECTION, MOVE, NEW_GRADIENT, PULLED, JUMPED = range(5)  # rows of `BfgsState.room`


@inner
def _multiply(transposed: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(len(x)):
        row, factor = transposed[j], x[j]
        for k in range(len(out)):
            out[k] += row[k] * factor


@inner
def _learn(state: BfgsState) -> None:
    """Update the inverse Hessian from the step to the trial point."""
    numbers, room, inverse, change = state.numbers, state.room, state.inverse, state.whitened
    step, pulled, grow = room[DIRECTION], room[PULLED], 2.0  # on upward curves, stride out
    for j in range(len(step)):
        step[j], change[j] = step[j] * numbers[SIZE], change[j] - room[NEW_GRADIENT, j]
    bend, weight = dot(step, change), 0.0
    if bend > 1e-10 * numbers[SIZE] * numbers[PROMISE]:
        _multiply(inverse, change, pulled)
        ratio, weight = dot(change, pulled) / bend, 1 / bend
        # The first guess overstates curvatures.
        grow = min(1 / ratio, 2.0) if ratio < 1 and numbers[ITERATION] <= 10 else 1.0
        for j in range(len(step)):
            pulled[j] = 0.5 * (1 + ratio * grow) * step[j] - pulled[j] * grow
    for j in range(len(step)):
        for k in range(len(step)):
            update = (pulled[j] * step[k] + step[j] * pulled[k]) * weight if weight else 0.0
            inverse[j, k] = inverse[j, k] * grow + update


@inner
def _joins(state: BfgsState) -> bool:
    """Return whether the point is on the known peak, at a height that its Hessian predicts."""
    drop, count, offset = (
        state.peak_value - state.numbers[VALUE],
        len(state.point),
        state.room[MOVE],
    )
    if not 0 < drop < min(count, 5):
        return False
    for j in range(count):
        offset[j] = state.point[j] - state.peak[j]
    _multiply(state.peak_hessian, offset, state.room[PULLED])
    expected = 0.5 * dot(offset, state.room[PULLED])
    return abs(drop - expected) < 0.1 * drop or max(drop, expected) < min(1.0, count / 20)


@inner
def _aim(state: BfgsState) -> bool:
    """Choose a direction, or a jump to a boundary. Return whether anything is left to gain."""
    numbers, sizes, move = state.numbers, state.sizes, state.room[MOVE]
    _multiply(state.inverse, state.whitened, state.room[DIRECTION])
    numbers[PROMISE], leap, j = dot(state.room[DIRECTION], state.whitened), 0.0, 0
    numbers[ITERATION] += 1
    if not (numbers[PROMISE] > 1e-8 and numbers[ITERATION] <= ITERATIONS):
        return False
    for k in range(len(move)):
        move[k] = dot(state.unwhiten[k], state.room[DIRECTION])
        if abs(move[k] * sizes[k]) > leap:
            leap, j = abs(move[k] * sizes[k]), k
    # A leap could land on a plateau, where probabilities are 0 or 1 and nothing slopes.
    numbers[SIZE] = numbers[LONGEST] = min(1.0, numbers[REACH] / leap)
    creeping = numbers[PROMISE] < 0.05 and leap > 0.1 and not state.room[JUMPED, j]
    creeping = creeping and 4 < abs(state.point[j] * sizes[j]) < 3 * FAR
    numbers[STAGE], numbers[LEADER] = JUMPING if creeping else SEARCHING, j
    return True


@inner
def _is_better(state: BfgsState, value: float) -> bool:
    numbers, old, j = state.numbers, state.numbers[VALUE], int(state.numbers[LEADER])
    if numbers[STAGE] == JUMPING:  # the ground must rise all the way
        state.room[JUMPED, j] = 1.0
        return value > old and state.gradient[j] * state.trial[j] >= 0
    wanted = old + 1e-4 * numbers[SIZE] * numbers[PROMISE] - 1e-14 * abs(old)
    return numbers[STAGE] == STARTING or value >= wanted


@inner
def take(state: BfgsState, value: float) -> bool:
    """Take the value and `gradient` at `trial`. Return whether there is another to evaluate."""
    numbers, room, stage = state.numbers, state.room, state.numbers[STAGE]
    if stage == STARTING:
        numbers[REACH] = 3.0
    if _is_better(state, value):
        _multiply(state.unwhiten, state.gradient, room[NEW_GRADIENT])
        if stage == SEARCHING:
            numbers[REACH] *= 1.5 if numbers[SIZE] == numbers[LONGEST] < 1 else 1.0
            _learn(state)
        numbers[VALUE] = value
        for j in range(len(state.point)):
            state.point[j], state.whitened[j] = state.trial[j], room[NEW_GRADIENT, j]
        if stage == SEARCHING and _joins(state):
            numbers[STAGE] = JOINED
            return False
        if not (math.isfinite(value) and _aim(state)):
            return False
    elif stage == JUMPING:
        numbers[STAGE] = SEARCHING
    else:
        numbers[SIZE] *= 0.3
        if not numbers[SIZE] >= 1e-12:
            return False
    size = numbers[SIZE] if numbers[STAGE] == SEARCHING else 0.0
    for j in range(len(state.point)):
        state.trial[j] = state.point[j] + size * room[MOVE, j]
    if numbers[STAGE] == JUMPING:  # this skips a parameter's slow creep to its boundary
        j = int(numbers[LEADER])
        state.trial[j] = math.copysign(4 * FAR, state.point[j]) / state.sizes[j]
    return True


@kernel
def take_evaluation(state: BfgsState, value: float) -> bool:
    return take(state, value)
