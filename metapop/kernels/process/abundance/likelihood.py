"""The forward and backward algorithm over N, and the gradient that follows from it.

Every kind of dynamics has a Poisson number of recruits, so one identity gives all gradients:

    d P(next N = m | N) / d mean[N] = P(m - 1 | N) - P(m | N)

The survivors, which that of omega needs, are next year's animals less the recruits.
"""

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import Vector, exp, filled, get, log, put
from metapop.kernels.events import add, probabilities
from metapop.kernels.layout import Block
from metapop.kernels.process.abundance.layout import (
    AUTOREG,
    GAMMA,
    IOTA,
    IS_FOLLOWED,
    KIND,
    OMEGA,
)
from metapop.kernels.process.abundance.mixtures import (
    add_log_prior,
    add_prior_gradient,
)
from metapop.kernels.process.abundance.transitions import predict, pull_back, room_of
from metapop.kernels.process.filtering import clear_beyond_range, draw_state, is_drawing, normalize

_LEAST = 1e-140  # the probability of any step, so that a search can recover from absurd rates


@inline
def _states(block: Block) -> int:
    return (len(block.values) - 1) // len(block.table) - 1


def filter_states(block: Block) -> None:
    values, states = block.values, _states(block)
    add_log_prior(block, states)
    normalize(values, 0, states, values[len(values) - 1 :])
    for time in range(1, len(block.table)):
        ahead, now = room_of(block, states, time).predicted, time * states
        predict(block, states, time, values[now - states :], ahead)
        for n in range(states):
            add(values, now + n, log(get(ahead, n) + _LEAST))
        normalize(values, now, states, ahead[states:])
        is_followed = get(block.data, block.table[time, IS_FOLLOWED])
        add(values, len(values) - 1, is_followed * get(ahead, states))


@inline
def _add_to_row(block: Block, row: int, gradient: Vector, information: Vector) -> None:
    if row >= 0:
        add(block.gradient, row, gradient)
        if len(block.information):
            add(block.information, row, information)


@inner
def _step_back(block: Block, states: int, time: int) -> None:
    """Smooth the time before this one, and add the gradient of the step between them."""
    room = room_of(block, states, time)
    entry, now, before = (
        block.table[time],
        block.values[time * states :],
        block.values[(time - 1) * states :],
    )
    ahead, ratio = room.predicted, room.ratio
    # A site's chain ends at its last survey, but a draw needs its later states too.
    is_followed = filled(1.0) if is_drawing(block.values) else get(block.data, entry[IS_FOLLOWED])
    otherwise, animals_after = 1 - is_followed, filled(0.0)
    for m in range(states):
        weight = is_followed * get(now, m) / (get(ahead, m) + _LEAST)
        put(ratio, m, weight)
        otherwise += weight * _LEAST
        animals_after += weight * get(ahead, m) * m
    pull_back(block, states, time, before)
    animals = recruits = by_gamma = by_omega = by_mean = filled(0.0)
    of_gamma = of_omega = of_mean = filled(0.0)
    for n in range(states):
        filtered, mean = get(before, n), get(room.mean, n)
        same = filtered * get(room.same, n)
        following = filtered * get(room.next, n)
        along_gamma = get(room.by_gamma, n)
        along_omega = get(room.by_omega, n)
        put(before, n, same + filtered * otherwise)
        animals += same * n
        recruits += following * mean
        by_mean += following - same
        by_gamma += (following - same) * along_gamma
        by_omega += (following - same) * along_omega
        if len(block.information):
            precision = same / (mean + 1e-30)
            of_mean += precision
            of_gamma += precision * along_gamma * along_gamma
            of_omega += precision * along_omega * along_omega
    rates = room.rates
    if entry[KIND] <= AUTOREG:
        dies, lives, _ = probabilities(get(rates, 1))
        by_omega, of_omega = animals_after - recruits - lives * animals, animals * lives * dies
    iota = exp(get(rates, 2))
    _add_to_row(block, entry[GAMMA], by_gamma, of_gamma)
    _add_to_row(block, entry[OMEGA], by_omega, of_omega)
    _add_to_row(block, entry[IOTA], by_mean * iota, of_mean * iota * iota)


def smooth_states(block: Block) -> None:
    values, states, times = block.values, _states(block), len(block.table)
    for time in range(times - 1, -1, -1):
        if is_drawing(values):
            draw_state(values, time * states, states, times * states + time)
        if time:
            _step_back(block, states, time)
    add_prior_gradient(block, states)
    clear_beyond_range(block)
