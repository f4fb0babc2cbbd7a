"""What all Metropolis updates of parameters share."""

import math

import numpy as np

from metapop.kernels.ifm.arrays import Parameters
from metapop.kernels.jit import inner
from metapop.kernels.priors import log_density

ONE_AT_A_TIME = 0.44  # the best acceptance rate for a walk in one dimension


@inner
def fill_trial(parameters: Parameters) -> None:
    """Set `trial_theta` from `trial_x`."""
    for k in range(len(parameters.theta)):
        parameters.trial_theta[k] = parameters.theta[k]
    for j in range(len(parameters.x)):
        x = parameters.trial_x[j]
        parameters.trial_theta[parameters.free[j]] = math.exp(x) if parameters.logged[j] else x


@inner
def prior_ratio(parameters: Parameters, count: int) -> float:
    """The trial's log prior less the current one, over the first `count` free parameters."""
    change = 0.0
    for j in range(count):
        new, old, k = parameters.trial_x[j], parameters.x[j], parameters.free[j]
        if not parameters.bounds[j, 0] < new < parameters.bounds[j, 1]:
            return -math.inf
        if new != old:
            code, a, b = parameters.prior[j, 0], parameters.prior[j, 1], parameters.prior[j, 2]
            change += log_density(code, a, b, parameters.trial_theta[k])
            change -= log_density(code, a, b, parameters.theta[k])
            change += (new - old) * parameters.logged[j]
    return change


@inner
def take_trial(parameters: Parameters) -> None:
    for j in range(len(parameters.x)):
        parameters.x[j] = parameters.trial_x[j]
        parameters.theta[parameters.free[j]] = parameters.trial_theta[parameters.free[j]]


@inner
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return math.log(rng.random()) < log_ratio


@inner
def tuned(step: float, accepted: bool, goal: float, rate: float) -> float:
    """A step nudged toward its goal of acceptance. `rate` is 0 after warm-up."""
    return step if rate == 0 else min(step * math.exp(rate * (accepted - goal)), 20.0)
