"""A whole climb of the likelihood in one call."""

import numpy as np

from metapop.kernels.bfgs import take
from metapop.kernels.hmm.layout import Problem
from metapop.kernels.hmm.likelihood import evaluate
from metapop.kernels.jit import kernel
from metapop.kernels.layout import Climb


@kernel
def ascend(
    problem: Problem,
    theta: np.ndarray,
    gradient: np.ndarray,
    no_information: np.ndarray,
    no_details: np.ndarray,
    free: np.ndarray,
    climb: Climb,
) -> None:
    """Over the `free` places of theta."""
    while True:
        for j, place in enumerate(free):
            theta[place] = climb.trial[j]
        value = evaluate(problem, theta, gradient, no_information, no_details)
        for j, place in enumerate(free):
            climb.gradient[j] = gradient[place]
        if not take(climb, value):
            return
