"""Metropolis updates of the gaps in covariates, with the states summed out."""

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.basics.simd import get, total
from metapop.kernels.hmm.layout import Imputing, Problem
from metapop.kernels.hmm.likelihood import forward
from metapop.kernels.predictor import fill_rows
from metapop.kernels.sampling.gaps import choose, propose
from metapop.kernels.sampling.priors import accepts


@inner
def _log_likelihood(problem: Problem, blocks: np.ndarray, theta: np.ndarray) -> float:
    loglik = 0.0
    fill_rows(problem.linear, theta)
    for block in blocks:
        forward(problem, block, theta)
        loglik += total(get(problem.weights, block) * get(problem.loglik, 0))
    return loglik


@inner
def impute(
    problem: Problem, imputing: Imputing, theta: np.ndarray, rng: np.random.Generator
) -> None:
    gaps, known, current = imputing.gaps, -1, 0.0  # the last block's likelihood is kept
    for gap in range(len(gaps.table) - 1):
        old, new, log_ratio = propose(gaps, gap, theta, rng)
        if new == old:
            continue
        blocks = imputing.blocks[imputing.starts[gap] : imputing.starts[gap + 1]]
        if len(blocks) != 1 or blocks[0] != known:
            current = _log_likelihood(problem, blocks, theta)
        known = blocks[0] if len(blocks) == 1 else -1
        choose(gaps, gap, new, theta)
        trial = _log_likelihood(problem, blocks, theta)
        if accepts(log_ratio + trial - current, rng):
            current = trial
        else:
            choose(gaps, gap, old, theta)
