"""Metropolis updates of the parameters of colonization and extinction, given the states.

Most proposals come from the guide: a Crank-Nicolson step on its whitened normal scores, which at
full size is an independent draw. Random walks and draws from the prior, one parameter at a time,
cover what the guide has not seen. Only a few parameters need connectivity anew.
"""

import math

import numpy as np

from metapop.kernels.ifm.arrays import (
    BACKGROUND,
    CHI,
    LANES,
    SCORES,
    Guide,
    Network,
    Parameters,
    Rates,
    Scratch,
    States,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.parameters import (
    ONE_AT_A_TIME,
    accepts,
    fill_trial,
    prior_ratio,
    take_trial,
    tuned,
)
from metapop.kernels.ifm.rates import log_likelihood
from metapop.kernels.jit import inner
from metapop.kernels.simd import load, total

W, TRIAL_W, SCORE, WHITE, SHEAR, SPARE = range(6)  # rows of guide.work
LOWEST_SCORE, SCORE_STEP = float(SCORES[0]), float(SCORES[1] - SCORES[0])
GUIDED_GOAL = 0.25
UNGUIDED_SHARE = 0.1  # of the costly moves
WIDE_SHARE = 0.3  # of the unguided moves
WIDEST = 20.5
SLIGHT = 0.05  # connectivity


@inner
def _level(states: States, slot: int, theta: np.ndarray) -> float:
    """The logarithm of mean connectivity."""
    at, s, count = slot * (states.s.size // 2), 1e-30, 1e-30
    for cell in range(0, states.counted.size, LANES):
        counted = load(states.counted, cell)
        s += total(load(states.s, at + cell) * counted)
        count += total(counted)
    # With a background, S may vanish at no cost, and delta must not follow it out of its prior.
    return math.log(s / count + SLIGHT * (theta[BACKGROUND] > 0))


@inner
def _fill_shear(guide: Guide, theta: np.ndarray, level: float) -> None:
    for j in range(guide.work.shape[1]):
        guide.work[SHEAR, j] = -guide.recentering[j]
    for k in range(len(guide.shears)):
        source = int(guide.shears[k, 1])
        amount = theta[source] if source >= 0 else 1.0
        # A huge chi makes area a threshold, which no longer trades against mu.
        amount = guide.shears[k, 3] * (min(amount, 3.0) if source == CHI else amount)
        guide.work[SHEAR, int(guide.shears[k, 0])] += amount * (
            level if guide.shears[k, 2] else 1.0
        )


@inner
def _multiply(matrix: np.ndarray, work: np.ndarray, source: int, result: int) -> None:
    for j in range(len(matrix)):
        value = 0.0
        for k in range(len(matrix)):
            value += matrix[j, k] * work[source, k]
        work[result, j] = value


@inner
def _propose_guided(
    guide: Guide, first: int, end: int, step: float, rng: np.random.Generator
) -> float:
    """Redraw whitened scores `first` to `end`; later parameters follow. Gives the Hastings term."""
    work, knots = guide.work, guide.knots
    last_segment, slopes, log_ratio = knots.shape[1] - 2, 1.0, 0.0
    for j in range(len(knots)):
        k, stride = 0, len(SCORES) // 2
        while stride:  # bisection; there are a power of two of segments
            k += stride * (knots[j, k + stride] <= work[W, j])
            stride //= 2
        width = knots[j, k + 1] - knots[j, k]
        work[SCORE, j] = LOWEST_SCORE + SCORE_STEP * (k + (work[W, j] - knots[j, k]) / width)
        work[TRIAL_W, j] = width if j >= first else work[W, j]
    _multiply(guide.inverse_factor, work, np.int64(SCORE), np.int64(WHITE))
    for j in range(first, end):
        old = work[WHITE, j]
        work[WHITE, j] = new = math.sqrt(1 - step * step) * old + step * rng.standard_normal()
        log_ratio += (new * new - old * old) / 2
    _multiply(guide.factor, work, np.int64(WHITE), np.int64(SCORE))
    for j in range(first, len(knots)):
        place = (work[SCORE, j] - LOWEST_SCORE) / SCORE_STEP
        k = min(max(int(place), 0), last_segment)
        width = knots[j, k + 1] - knots[j, k]
        slopes *= width / work[TRIAL_W, j]
        work[TRIAL_W, j] = knots[j, k] + (place - k) * width
    return log_ratio + math.log(slopes)


@inner
def _propose_wide(
    guide: Guide, bounds: np.ndarray, single: int, together: bool, rng: np.random.Generator
) -> None:
    """A symmetric jump on the scale of the prior: of one parameter, or of all the costly ones."""
    together &= single < guide.costly
    for j in range(0 if together else single, guide.costly if together else single + 1):
        width = bounds[j, 1] - bounds[j, 0]
        if j < guide.costly and width <= WIDEST:  # not sheared, so w is x
            guide.work[TRIAL_W, j] = bounds[j, 0] + width * rng.random()
        else:
            guide.work[TRIAL_W, j] += min(width, WIDEST) * (2 * rng.random() - 1) * rng.random()


@inner
def update_parameters(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    rates: Rates,
    states: States,
    parameters: Parameters,
    guide: Guide,
    rate: float,
    settling: bool,
    rng: np.random.Generator,
) -> float:
    """One round of moves; while `settling`, only the cheap ones. Returns the log-likelihood."""
    free, costly, w, steps = len(parameters.x), guide.costly, guide.work, parameters.steps
    years, start = len(states.counted), np.int64(0)
    loglik = log_likelihood(rates, states, parameters.theta, states.slot[0], states.odds, start)
    level = _level(states, states.slot[0], parameters.theta)
    _fill_shear(guide, parameters.theta, level)
    for j in range(free):
        w[SPARE, j] = parameters.x[j] - w[SHEAR, j]
    _multiply(guide.inverse_basis, w, np.int64(SPARE), np.int64(W))
    moves = free
    if guide.learned:
        moves = 1 if free == costly else 3 + max(2, (free - costly) // 2)
    for move in range(costly if settling else 0, moves):
        first, end = (0, costly) if move == 0 else (costly, free)
        single, log_ratio = move, 0.0
        if guide.learned:
            if first == end:
                continue
            alone = 1 <= move <= 2 or (move == 0 and rng.random() < UNGUIDED_SHARE)
            single = first + int(rng.random() * (end - first)) if alone else -1
        which = single if single >= 0 else free + (move > 0)
        wide = single >= 0 and rng.random() < WIDE_SHARE
        if single < 0:
            log_ratio = _propose_guided(guide, first, end, steps[which], rng)
        else:
            for j in range(free):
                w[TRIAL_W, j] = w[W, j]
            if wide:
                _propose_wide(guide, parameters.bounds, single, rng.random() < 0.5, rng)
            else:
                w[TRIAL_W, single] += steps[which] * rng.standard_normal()
        moves_s = (single if single >= 0 else first) < costly
        slot, trial_level, trial_loglik, accepted = states.slot[0], level, loglik, False
        _multiply(parameters.basis, w, np.int64(TRIAL_W), np.int64(SPARE))
        for j in range(free):
            parameters.trial_x[j] = w[SPARE, j]
        fill_trial(parameters)
        if prior_ratio(parameters, costly) > -math.inf:
            if moves_s:
                slot = 1 - slot
                connect(
                    net, tree, work, parameters.trial_theta, states.sources, years, states.s[slot]
                )
                trial_level = _level(states, slot, parameters.trial_theta)
            _fill_shear(guide, parameters.trial_theta, trial_level)
            for j in range(free):
                parameters.trial_x[j] += w[SHEAR, j]
            fill_trial(parameters)
            log_ratio += prior_ratio(parameters, free)
            if log_ratio > -math.inf:
                theta = parameters.trial_theta
                trial_loglik = log_likelihood(rates, states, theta, slot, states.odds, start)
                accepted = accepts(log_ratio + trial_loglik - loglik, rng)
        if accepted:
            take_trial(parameters)
            states.slot[0], level, loglik = slot, trial_level, trial_loglik
            for j in range(free):
                w[W, j] = w[TRIAL_W, j]
        if single < 0:
            steps[which] = min(tuned(steps[which], accepted, GUIDED_GOAL, rate), 1.0)
        elif not wide:
            steps[which] = tuned(steps[which], accepted, ONE_AT_A_TIME, rate)
    return loglik
