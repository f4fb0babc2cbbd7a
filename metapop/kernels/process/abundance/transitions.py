"""A year's step of N (Dail and Madsen 2011; Hostetler and Chandler 2015), without its matrix.

    next N = Binomial(N, omega) + Poisson(mean[N])    "constant" and "autoreg"
    next N = Poisson(mean[N])                         "trend", "ricker" and "gompertz"

In the first two, each animal leaves its own offspring, itself included, and arrivals are added. So
the step is a polynomial in the offspring's distribution, which Horner's rule evaluates.
"""

import math
from typing import NamedTuple

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    filled,
    get,
    if_less,
    least,
    log,
    minimum,
    put,
    total,
)
from metapop.kernels.events import add, probabilities
from metapop.kernels.layout import Block
from metapop.kernels.process.abundance.layout import (
    AUTOREG,
    CONSTANT,
    GAMMA,
    GOMPERTZ,
    KIND,
    RICKER,
    TABLES,
)
from metapop.kernels.process.filtering import log_rate

_RESTART = 128  # terms of a Poisson's recursion, after which one that began at 0 is worked out anew
_SMALL, _RARE_BROOD, _RARE_ARRIVALS = 1e-150, 1e-20, 1e-100


class Room(NamedTuple):
    """The scratch, as tables by N. Each has two lines to spare."""

    mean: np.ndarray  # of the recruits and immigrants
    none: np.ndarray  # the probability that there are none
    by_gamma: np.ndarray  # that mean's derivatives
    by_omega: np.ndarray
    rates: np.ndarray  # the etas from which these were worked out, and the lengths of the next two
    offspring: np.ndarray
    arrivals: np.ndarray
    ratio: np.ndarray  # of next year's smoothed probabilities to its predicted ones
    same: np.ndarray  # the expectation of that ratio
    next: np.ndarray  # the same at one animal more
    predicted: np.ndarray  # for one step


@inline
def room_of(block: Block, states: int, time: int) -> Room:
    x, size = block.scratch, states + 2
    return Room(
        x,
        x[size:],
        x[2 * size :],
        x[3 * size :],
        x[4 * size :],
        x[5 * size :],
        x[6 * size :],
        x[7 * size :],
        x[8 * size :],
        x[9 * size :],
        x[(TABLES + time - 1) * size :],
    )


@inline
def _poisson(mean: Vector, count: int) -> Vector:
    return exp(count * log(mean + 1e-300) - mean - math.lgamma(count + 1))


@inner
def _fill_poisson(out: np.ndarray, states: int, means: np.ndarray, rare: float) -> int:
    """Fill `out` with the Poisson of mean `means[0]`, and return where its tail gets `rare`."""
    mean = get(means, 0)
    term, past_mode = mean, -least(0 - mean)
    for count in range(states):
        term = term * mean * (1 / count) if count % _RESTART else _poisson(mean, count)
        put(out, count, term)
        if count > past_mode and total(term) < rare:
            return count
    return states


@inline
def _growth(kind: int, n: int, gamma: Vector, omega: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the mean number of recruits, and its derivatives in log gamma and in log omega."""
    if kind != RICKER and kind != GOMPERTZ:
        mean = gamma if kind == CONSTANT else gamma * n
        return mean, mean, filled(0.0)
    crowding = relief = n / omega
    if kind == GOMPERTZ:
        capacity = log(omega + 1) + 1e-12
        crowding = math.log(n + 1) / capacity
        relief = crowding * omega / ((omega + 1) * capacity)
    mean = n * exp(minimum(gamma * (1 - crowding), 30.0))
    return mean, mean * gamma * (1 - crowding), mean * gamma * relief


@inner
def prepare(block: Block, states: int, time: int) -> tuple[int, int]:
    """Fill the tables of a step, unless its rates are those of the last call.

    Return the lengths of the distributions of offspring and of arrivals.
    """
    room = room_of(block, states, time)
    entry, rates, change = block.table[time], room.rates, 0.0
    for k in range(3):
        eta = log_rate(block, entry[GAMMA + k]) if entry[GAMMA + k] >= 0 else filled(-1000.0)
        change += total((eta - get(rates, k)) * (eta - get(rates, k)))
        put(rates, k, eta)
    lengths = rates[3]
    if change or not lengths[0]:
        kind, means = entry[KIND], room.mean
        gamma, omega, iota = exp(get(rates, 0)), exp(get(rates, 1)), exp(get(rates, 2))
        for n in range(states):
            mean, by_gamma, by_omega = _growth(kind, n, gamma, omega)
            put(means, n, mean + iota)
            put(room.by_gamma, n, by_gamma)
            put(room.by_omega, n, by_omega)
            if kind > AUTOREG:
                put(room.none, n, exp(0 - mean - iota))
        lengths[0] = lengths[1] = 1
        if kind <= AUTOREG:
            offspring, (dies, lives, _) = (
                room.offspring,
                probabilities(get(rates, 1)),
            )
            put(offspring, 0, gamma if kind == AUTOREG else filled(0.0))
            brood = _fill_poisson(offspring, states, offspring, _RARE_BROOD)
            put(offspring, brood, 0.0)
            for count in range(brood, 0, -1):
                put(
                    offspring,
                    count,
                    get(offspring, count) * dies + get(offspring, count - 1) * lives,
                )
            put(offspring, 0, get(offspring, 0) * dies)
            lengths[0] = brood + 1
            lengths[1] = _fill_poisson(room.arrivals, states, means, _RARE_ARRIVALS)
    return int(lengths[0]), int(lengths[1])


@inner
def _convolve(values: np.ndarray, length: int, added: np.ndarray, width: int) -> None:
    """Turn a distribution into that of its sum with another, up to a `length`."""
    for m in range(length - 1, -1, -1):
        summed = filled(0.0)
        for j in range(min(width, m + 1)):
            summed += get(added, j) * get(values, m - j)
        put(values, m, summed)


@inner
def _correlate(values: np.ndarray, length: int, states: int, added: np.ndarray, width: int) -> None:
    """Turn the first values of a function of N into their expectations at N plus a random count."""
    for m in range(length):
        summed = filled(0.0)
        for j in range(min(width, states - m)):
            summed += get(added, j) * get(values, m + j)
        put(values, m, summed)


@inner
def predict(block: Block, states: int, time: int, before: np.ndarray, after: np.ndarray) -> None:
    """Fill `after` with the distribution that follows one `before`."""
    (width, arrivals), room = prepare(block, states, time), room_of(block, states, time)
    for m in range(states):
        put(after, m, 0.0)
    if block.table[time, KIND] <= AUTOREG:
        offspring, length = room.offspring, 1
        for n in range(states - 1, -1, -1):
            _convolve(after, length, offspring, width)
            add(after, 0, get(before, n))
            if length > 1 or total(get(before, n)) > 0:
                length = min(length + width - 1, states)
        _convolve(after, states, room.arrivals, arrivals)
        return
    for n in range(states):
        weight, mean = get(before, n), get(room.mean, n)
        for first in range(0, states if total(weight) > 0 else 0, _RESTART):
            term = _poisson(mean, first) if first else get(room.none, n)
            term = if_less(_SMALL, term, term * weight, 0.0)
            for m in range(first, min(first + _RESTART, states)):
                add(after, m, term)
                term *= mean * (1 / (m + 1))


@inner
def pull_back(block: Block, states: int, time: int, before: np.ndarray) -> None:
    """Fill the room's `same` and `next` from its `ratio`, wherever there is any weight `before`."""
    (width, arrivals), room = prepare(block, states, time), room_of(block, states, time)
    ratio = room.ratio
    same, following = room.same, room.next
    last = states - 1
    while last and not total(get(before, last)) > 0:
        put(same, last, 0.0)
        put(following, last, 0.0)
        last -= 1
    if block.table[time, KIND] <= AUTOREG:
        _correlate(ratio, states, states, room.arrivals, arrivals)
        for n in range(last + 1):
            put(same, n, get(ratio, 0))
            put(following, n, get(ratio, 1))
            length = min((last - n - 1) * (width - 1) + 2, states)
            _correlate(ratio, length, states, room.offspring, width)
        return
    for n in range(last + 1):
        mean, at_m, at_next = get(room.mean, n), filled(0.0), filled(0.0)
        for first in range(0, states if total(get(before, n)) > 0 else 0, _RESTART):
            term = _poisson(mean, first) if first else get(room.none, n)
            term = if_less(_SMALL, term, term, 0.0)
            for m in range(first, min(first + _RESTART, states)):
                at_m += term * get(ratio, m)
                at_next += term * get(ratio, m + 1)
                term *= mean * (1 / (m + 1))
        put(same, n, at_m)
        put(following, n, at_next)
