"""A whole run of BFGS on the likelihood, without Python's overhead at each step."""

import numpy as np

from metapop.kernels.basics.jit import kernel
from metapop.kernels.bfgs import take
from metapop.kernels.hmm.layout import Problem
from metapop.kernels.hmm.likelihood import evaluate
from metapop.kernels.layout import BfgsState


@kernel
def run_bfgs(
    problem: Problem,
    theta: np.ndarray,
    gradient: np.ndarray,
    no_information: np.ndarray,
    no_details: np.ndarray,
    free: np.ndarray,
    state: BfgsState,
) -> None:
    """Maximize the log-likelihood over the `free` indices of theta."""
    while True:
        for j, index in enumerate(free):
            theta[index] = state.trial[j]
        value = evaluate(problem, theta, gradient, no_information, no_details)
        for j, index in enumerate(free):
            state.gradient[j] = gradient[index]
        if not take(state, value):
            return
