"""The sampler's iteration.

Hamiltonian Monte Carlo moves all parameters with the states summed out, and the states are then
drawn exactly. Updates that need no likelihood follow: conjugate draws given the states, and moves
of each random effect's scale and mean that leave every logit as it was.
"""

import math

import numpy as np

from metapop.kernels.hmm.layout import FIXED, Prior, Problem, Scratch, Tuning, Units, Work
from metapop.kernels.hmm.posterior import (
    coefficient_prior,
    log_posterior,
    scale_prior,
    stretch,
    to_theta,
)
from metapop.kernels.hmm.states import draw_states
from metapop.kernels.jit import inner, kernel
from metapop.kernels.streams import STATES, stream

TARGET_ACCEPTANCE = 0.82
MOST_STEPS = 256
STEP, TRIES, SHORTFALL, MEAN_LOG_STEP, FIRST_STEP = range(5)


@inner
def _kick(tuning: Tuning, gradient: np.ndarray, size: float, momentum: np.ndarray) -> None:
    root, spread = tuning.root, tuning.spread
    for j in range(len(root)):
        push = size * gradient[j]
        for k in range(j + 1):
            momentum[k] += root[j, k] * push
    for j in range(len(spread)):
        momentum[len(root) + j] += size * spread[j] * gradient[len(root) + j]


@inner
def _drift(tuning: Tuning, momentum: np.ndarray, size: float, position: np.ndarray) -> None:
    root, spread = tuning.root, tuning.spread
    for j in range(len(root)):
        speed = 0.0
        for k in range(j + 1):
            speed += root[j, k] * momentum[k]
        position[j] += size * speed
    for j in range(len(spread)):
        position[len(root) + j] += size * spread[j] * momentum[len(root) + j]


@inner
def _kinetic(momentum: np.ndarray) -> float:
    total = 0.0
    for value in momentum:
        total += value * value
    return total / 2


@inner
def _hamiltonian_move(
    problem: Problem,
    prior: Prior,
    tuning: Tuning,
    position: np.ndarray,
    work: Work,
    scratch: Scratch,
    rng: np.random.Generator,
    stats: np.ndarray,
) -> None:
    count = len(position)
    trial, momentum, gradient = scratch.trial, scratch.momentum, scratch.gradient
    for j in range(count):
        trial[j] = position[j]
        momentum[j] = rng.standard_normal()
    # Varying both keeps a path from returning to its start, and lets it into narrow places.
    size = tuning.step[STEP] * (0.6 + 0.6 * rng.random())
    steps = int(min(tuning.length * (0.5 + rng.random()) / size + 0.5, MOST_STEPS))
    steps = max(steps, 1)
    start = energy = first = density = 0.0
    for step in range(steps + 1):
        density = log_posterior(problem, prior, tuning.centering, work, scratch)
        if step:
            _kick(tuning, gradient, size / 2, momentum)
        energy = _kinetic(momentum) - density
        if step == 0:
            start, first = energy, density
        if step == steps or not energy - start < 1000:
            break
        _kick(tuning, gradient, size / 2, momentum)
        _drift(tuning, momentum, size, trial)
    diverged = not energy - start < 1000
    acceptance = 0.0 if diverged else math.exp(min(start - energy, 0.0))
    accepted = rng.random() < acceptance
    for j in range(count if accepted else 0):
        position[j] = trial[j]
    stats[0], stats[1], stats[2], stats[3] = density if accepted else first, acceptance, size, steps
    stats[4] = diverged and density != -math.inf  # a prior's bound is no divergence


@inner
def _adapt(step: np.ndarray, acceptance: float) -> None:
    """Dual averaging (Hoffman and Gelman 2014)."""
    step[TRIES] += 1
    tries = step[TRIES]
    step[SHORTFALL] += (TARGET_ACCEPTANCE - acceptance - step[SHORTFALL]) / (tries + 10)
    log_step = min(math.log(step[FIRST_STEP]) - 10 * math.sqrt(tries) * step[SHORTFALL], 0.7)
    step[MEAN_LOG_STEP] += (log_step - step[MEAN_LOG_STEP]) * tries**-0.75
    step[STEP] = math.exp(log_step)


@inner
def _log_gamma_draw(rng: np.random.Generator, shape: float) -> float:
    """The logarithm of a gamma variate, which for a small shape would itself underflow."""
    boost = math.log(1 - rng.random()) / shape if shape < 1 else 0.0
    return math.log(rng.standard_gamma(shape + (shape < 1))) + boost


@inner
def _recenter(
    prior: Prior, g: int, centering: float, position: np.ndarray, rng: np.random.Generator
) -> None:
    """Shift a group's effects against the intercept, then redraw its scale given them."""
    place, first, last = prior.groups[g, 0], prior.groups[g, 1], prior.groups[g, 2]
    sd, levels, packed = abs(position[place]), last - first, prior.packed
    if sd == 0:
        return
    factor, total, squares = stretch(position[place], centering), 0.0, 0.0
    for j in range(first, last):
        total += position[j] * factor
    # The effects' own prior proposes the shift, so the coefficients' priors alone decide.
    shift = total / levels + sd / math.sqrt(levels) * rng.standard_normal()
    gain, possible = 0.0, False
    for j in range(len(prior.conjugate)):
        if prior.shifts[g, j]:
            gain += coefficient_prior(packed, j, position[j] + shift * prior.shifts[g, j])[0]
            gain -= coefficient_prior(packed, j, position[j])[0]
            possible = True
    shift = shift if possible and math.log(rng.random()) < gain else 0.0
    for j in range(len(prior.conjugate)):
        position[j] += shift * prior.shifts[g, j]
    for j in range(first, last):
        position[j] = position[j] * factor - shift
        squares += position[j] * position[j]
    if packed[place, 0] != FIXED:
        # The conjugate draw under a prior flat in log sd, corrected to the real prior.
        proposal = math.sqrt(squares / 2 / math.exp(_log_gamma_draw(rng, levels / 2)))
        gain = scale_prior(packed, place, proposal) - scale_prior(packed, place, sd)
        if math.log(rng.random()) < gain + math.log(proposal / sd):
            position[place] = math.copysign(proposal, position[place])
    factor = stretch(position[place], centering)
    for j in range(first, last):
        position[j] /= factor


@kernel
def run(
    problem: Problem,
    units: Units,
    prior: Prior,
    tuning: Tuning,
    work: Work,
    scratch: Scratch,
    adapting: bool,
    position: np.ndarray,
    rng: np.random.Generator,
    keep: np.ndarray,
    thetas: np.ndarray,
    stats: np.ndarray,
    moves: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Advance `position` by an iteration for each of `keep`, recording each.

    `stats` takes the log density, acceptance rate, step size, steps and divergence. `moves`
    counts units by (draw, year, state before, state); a first state comes from itself.
    """
    outcomes, stored = scratch.outcomes, 0
    for draw in range(len(keep)):
        _hamiltonian_move(problem, prior, tuning, position, work, scratch, rng, stats[draw])
        if adapting:
            _adapt(tuning.step, stats[draw, 1])
        to_theta(prior, tuning.centering, position, thetas[draw])
        for j in range(len(outcomes)):
            outcomes[j, 0] = outcomes[j, 1] = 0.0
        z = kept[stored] if keep[draw] else scratch.z
        stored += keep[draw]
        seed = stream(np.uint64(rng.random() * 2.0**53), 0, STATES)
        draw_states(problem, units, work, thetas[draw], seed, z, outcomes)
        for unit in range(len(z)):
            period, before = units.periods[unit], z[unit, 0]
            for time in range(z.shape[1] if period >= 0 else 0):
                moves[draw, period + time, before, z[unit, time]] += 1
                before = z[unit, time]
        for j in range(len(prior.conjugate)):
            if prior.conjugate[j]:
                position[j] = _log_gamma_draw(rng, prior.packed[j, 1] + outcomes[j, 1])
                position[j] -= _log_gamma_draw(rng, prior.packed[j, 2] + outcomes[j, 0])
        for g in range(len(prior.groups)):
            _recenter(prior, g, tuning.centering[g], position, rng)
