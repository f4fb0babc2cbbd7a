"""Metropolis updates of the parameters of colonization and extinction, given the states.

    new score = sqrt(1 - step^2) * old score + step * standard normal (Cotter et al. 2013)

Most proposals take this Crank-Nicolson step on the whitened normal scores of a learned copula. At
full size it is an independent draw. Random walks and draws from the prior, one parameter at a time,
cover what the copula has not seen. Only a few parameters, the *costly* ones, change connectivity.

Where connectivity hardly matters, alpha has a long shelf of its prior. *Leaps* go on and off it.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import load, log, total
from metapop.kernels.ifm.arrays import (
    BACKGROUND,
    CHI,
    INFLOW,
    LANES,
    SCORES,
    Chain,
    Proposal,
    States,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.transitions import log_likelihood
from metapop.kernels.layout import HIGH, LOGGED, LOW, Priors
from metapop.kernels.sampling.priors import accepts, log_prior, set_linear, to_linear

W, TRIAL_W, SCORE, WHITE, SHEAR, SPARE = range(6)  # rows of proposal.work
LOWEST_SCORE, SCORE_STEP = float(SCORES[0]), float(SCORES[1] - SCORES[0])
JOINT_GOAL, SINGLE_GOAL = 0.25, 0.44  # rates of acceptance
SINGLE_SHARE = 0.1  # of the costly moves
WIDE_SHARE = 0.3  # of the single moves
WIDEST = 20.5
SHORTEST_LEAP, LONGEST_LEAP = 1.0, 4.0  # in log alpha
SLIGHT = 0.05  # connectivity


@inner
def _level(states: States, slot: int, theta: np.ndarray) -> float:
    """Return the logarithm of mean connectivity, or with an inflow the mean of the logarithm."""
    at, s, count = slot * (states.s.size // 2), 1e-30, 1e-30
    for cell in range(0, states.counted.size, LANES):
        counted, here = load(states.counted, cell), load(states.s, at + cell)
        s += total((log(here + theta[INFLOW]) if theta[INFLOW] > 0 else here) * counted)
        count += total(counted)
    if theta[INFLOW] > 0:
        return s / count
    # With a background, S may vanish at no cost, and delta must not follow it out of its prior.
    return math.log(s / count + SLIGHT * (theta[BACKGROUND] > 0))


@inner
def _fill_shear(proposal: Proposal, theta: np.ndarray, level: float) -> None:
    """Work out how far each parameter follows the others and the `level` of connectivity."""
    for j in range(proposal.work.shape[1]):
        proposal.work[SHEAR, j] = -proposal.absorbed[proposal.free[j]]
    for k in range(len(proposal.shears)):
        source = int(proposal.shears[k, 1])
        amount = theta[source] if source >= 0 else 1.0
        # A huge chi makes area a threshold, which no longer trades against mu.
        amount = proposal.shears[k, 3] * (min(amount, 3.0) if source == CHI else amount)
        amount *= level if proposal.shears[k, 2] else 1.0
        proposal.work[SHEAR, int(proposal.shears[k, 0])] += amount


@inner
def _multiply(matrix: np.ndarray, work: np.ndarray, source: int, result: int) -> None:
    for j in range(len(matrix)):
        value = 0.0
        for k in range(len(matrix)):
            value += matrix[j, k] * work[source, k]
        work[result, j] = value


@inner
def _propose_jointly(
    proposal: Proposal, first: int, end: int, step: float, rng: np.random.Generator
) -> float:
    """Propose new whitened scores `first` to `end`, and return the log Hastings ratio.

    The parameters after those follow them, by their learned correlation.
    """
    work, knots = proposal.work, proposal.knots
    last_segment, jacobian, log_ratio = knots.shape[1] - 2, 1.0, 0.0
    for j in range(len(knots)):
        k, stride = 0, len(SCORES) // 2
        while stride:  # bisection; there are a power of two of segments
            k += stride * (knots[j, k + stride] <= work[W, j])
            stride //= 2
        width = knots[j, k + 1] - knots[j, k]
        work[SCORE, j] = LOWEST_SCORE + SCORE_STEP * (k + (work[W, j] - knots[j, k]) / width)
        work[TRIAL_W, j] = width if j >= first else work[W, j]
    _multiply(proposal.inverse_factor, work, np.int64(SCORE), np.int64(WHITE))
    for j in range(first, end):
        old = work[WHITE, j]
        work[WHITE, j] = new = math.sqrt(1 - step * step) * old + step * rng.standard_normal()
        log_ratio += (new * new - old * old) / 2
    _multiply(proposal.factor, work, np.int64(WHITE), np.int64(SCORE))
    for j in range(first, len(knots)):
        index = (work[SCORE, j] - LOWEST_SCORE) / SCORE_STEP
        k = min(max(int(index), 0), last_segment)
        width = knots[j, k + 1] - knots[j, k]
        jacobian *= width / work[TRIAL_W, j]
        work[TRIAL_W, j] = knots[j, k] + (index - k) * width
    return log_ratio + math.log(jacobian)


@inner
def _propose_wide(
    proposal: Proposal, priors: Priors, single: int, together: bool, rng: np.random.Generator
) -> None:
    """Propose a symmetric jump as wide as the prior, of one parameter or of all costly ones."""
    together &= single < proposal.costly
    for j in range(0 if together else single, proposal.costly if together else single + 1):
        low = priors.table[proposal.free[j], LOW]
        width = priors.table[proposal.free[j], HIGH] - low
        if j < proposal.costly and width <= WIDEST:  # not sheared, so w is x
            proposal.work[TRIAL_W, j] = low + width * rng.random()
        else:
            proposal.work[TRIAL_W, j] += min(width, WIDEST) * (2 * rng.random() - 1) * rng.random()


@inner
def _fill_trial(proposal: Proposal, priors: Priors, count: int) -> float:
    """Fill the trial theta from the spare row. Return the first `count`'s log Jacobian."""
    jacobian = 0.0
    for j in range(len(proposal.free)):
        term = set_linear(priors, proposal.trial, proposal.free[j], proposal.work[SPARE, j])
        jacobian += term if j < count else 0.0
    return jacobian


@inner
def update_parameters(
    chain: Chain, proposal: Proposal, rate: float, settling: bool, rng: np.random.Generator
) -> float:
    """Make one round of moves, and return the log-likelihood.

    While `settling`, connectivity stays as it is. Steps are tuned at the `rate`, which is 0 after
    warm-up.
    """
    net, rates, states, theta, priors, _ = chain
    free, costly, w, steps = len(proposal.free), proposal.costly, proposal.work, proposal.steps
    years, row, trial = len(states.counted), np.int64(0), proposal.trial
    loglik = log_likelihood(rates, states, theta, states.slot[0], row)
    level, prior = _level(states, states.slot[0], theta), log_prior(priors, theta, None)
    _fill_shear(proposal, theta, level)
    for j in range(len(theta)):
        trial[j] = theta[j]
    for j, index in enumerate(proposal.free):
        x = to_linear(priors, index, theta[index])
        w[SPARE, j], prior = x - w[SHEAR, j], prior + x * priors.table[index, LOGGED]
    _multiply(proposal.inverse_basis, w, np.int64(SPARE), np.int64(W))
    moves = free
    if proposal.learned:
        moves = 1 if free == costly else 3 + max(2, (free - costly) // 2)
        moves = -proposal.further if proposal.only_leaps else moves
    for turn in range(costly if settling else -proposal.further - proposal.leaps, moves):
        move = max(turn, 0) if proposal.learned or turn >= 0 else turn % costly
        first, end = (0, costly) if move == 0 else (costly, free)
        single, log_ratio = move, 0.0
        if proposal.learned:
            if first == end:
                continue
            alone = 1 <= move <= 2 or (move == 0 and rng.random() < SINGLE_SHARE)
            alone |= turn < 0 and turn % 2 == 0
            single = first + int(rng.random() * (end - first)) if alone else -1
        is_leap = turn < -proposal.further
        single = 0 if is_leap else single
        which = single if single >= 0 else free + (move > 0)
        wide = is_leap or (single >= 0 and rng.random() < WIDE_SHARE)
        if single < 0:
            log_ratio = _propose_jointly(proposal, first, end, steps[which], rng)
        else:
            for j in range(free):
                w[TRIAL_W, j] = w[W, j]
            if is_leap:
                leap = SHORTEST_LEAP + (LONGEST_LEAP - SHORTEST_LEAP) * rng.random()
                w[TRIAL_W, single] += leap if rng.random() < 0.5 else -leap
            elif wide:
                _propose_wide(proposal, priors, single, rng.random() < 0.5, rng)
            else:
                w[TRIAL_W, single] += steps[which] * rng.standard_normal()
        slot, trial_level, accepted = states.slot[0], level, False
        _multiply(proposal.basis, w, np.int64(TRIAL_W), np.int64(SPARE))
        if _fill_trial(proposal, priors, costly) > -math.inf:
            if (single if single >= 0 else first) < costly:
                slot = 1 - slot
                connect(net, trial, states.sources, years, states.s[slot])
            if slot != states.slot[0] or theta[INFLOW] > 0:
                trial_level = _level(states, slot, trial)
            _fill_shear(proposal, trial, trial_level)
            for j in range(free):
                w[SPARE, j] += w[SHEAR, j]
            trial_prior = _fill_trial(proposal, priors, free) + log_prior(priors, trial, None)
            if trial_prior > -math.inf:
                trial_loglik = log_likelihood(rates, states, trial, slot, row)
                accepted = accepts(log_ratio + trial_prior - prior + trial_loglik - loglik, rng)
                if accepted:
                    states.slot[0], level = slot, trial_level
                    prior, loglik = trial_prior, trial_loglik
                    for j, index in enumerate(proposal.free):
                        w[W, j], theta[index] = w[TRIAL_W, j], trial[index]
        if rate and not wide:
            goal, most = (JOINT_GOAL, 1.0) if single < 0 else (SINGLE_GOAL, 20.0)
            steps[which] = min(steps[which] * math.exp(rate * (accepted - goal)), most)
    return loglik
