"""The posterior with the states summed out, in the coordinates in which the sampler moves.

A position is theta, except that a scale has a sign, so that it can pass smoothly through zero,
and that a random effect is divided by its scale to the power 1 - centering.
"""

import math

import numpy as np

from metapop.kernels.hmm.layout import BETA, FIXED, Prior, Problem, Scratch, Work
from metapop.kernels.hmm.likelihood import evaluate
from metapop.kernels.jit import inner
from metapop.kernels.priors import log_density, log_density_of_scale

NORMAL, LOGISTIC = 2, 5


@inner
def coefficient_prior(packed: np.ndarray, j: int, x: float) -> tuple[float, float]:
    """A coefficient's log prior and its slope."""
    code, a, b, multiplier = packed[j, 0], packed[j, 1], packed[j, 2], 1.0
    if code == FIXED:
        return 0.0, 0.0
    if not packed[j, 3] <= x <= packed[j, 4]:
        return -math.inf, 0.0
    if code == LOGISTIC:
        x, multiplier, a, b, code = (x - a) / b, 1 / b, 1.0, 1.0, BETA
    if code == BETA:
        odds = math.exp(-abs(x))
        chance = (1 if x > 0 else odds) / (1 + odds)
        density = a * x - (a + b) * (max(x, 0.0) + math.log(1 + odds))
        return density, multiplier * (a - (a + b) * chance)
    return log_density(code, a, b, x), (a - x) / (b * b) if code == NORMAL else 0.0


@inner
def scale_prior(packed: np.ndarray, j: int, sd: float) -> float:
    if packed[j, 0] == FIXED:
        return 0.0
    return log_density_of_scale(packed[j, 0], packed[j, 1], packed[j, 2], sd)


@inner
def stretch(scale: float, centering: float) -> float:
    """From a position's random effect to theta's."""
    return math.copysign(abs(scale) ** (1 - centering), scale)


@inner
def to_theta(prior: Prior, centering: np.ndarray, position: np.ndarray, theta: np.ndarray) -> None:
    for j in range(len(position)):
        theta[j] = position[j]
    for g in range(len(centering)):
        place = prior.groups[g, 0]
        factor, theta[place] = stretch(position[place], centering[g]), abs(position[place])
        for j in range(prior.groups[g, 1], prior.groups[g, 2]):
            theta[j] *= factor


@inner
def log_posterior(
    problem: Problem,
    prior: Prior,
    centering: np.ndarray,
    work: Work,
    scratch: Scratch,
) -> float:
    """The log density at the scratch's trial position; its theta and gradient are filled in."""
    position, theta, gradient, packed = scratch.trial, scratch.theta, scratch.gradient, prior.packed
    to_theta(prior, centering, position, theta)
    total = evaluate(problem, work, theta, gradient, scratch.no_information, scratch.no_details)
    for j in range(len(prior.conjugate)):
        density, slope = coefficient_prior(packed, j, position[j])
        total += density
        gradient[j] += slope
    for g in range(len(centering)):
        place, first, last = prior.groups[g, 0], prior.groups[g, 1], prior.groups[g, 2]
        scale, sd, c = position[place], theta[place], centering[g]
        factor, precision = stretch(scale, c), sd ** (-2 * c)
        pull, squares = 0.0, 0.0
        for j in range(first, last):
            pull += gradient[j] * theta[j]
            squares += position[j] * position[j] * precision
            gradient[j] = gradient[j] * factor - position[j] * precision
        total -= squares / 2
        if packed[place, 0] != FIXED:
            density = scale_prior(packed, place, sd)
            # Any slope that depends on the position alone leaves the sampler exact.
            slope = (scale_prior(packed, place, sd * (1 + 1e-6)) - density) * 1e6
            slope = slope if math.isfinite(slope) else 0.0
            total += density - c * (last - first) * math.log(sd)
            gradient[place] = ((1 - c) * pull + c * (squares - (last - first)) + slope) / scale
    return total
