"""Warm-up for Hamiltonian Monte Carlo: its stages, and the metric that each one learns.

The metric lies between the covariance of the positions and the inverse covariance of the
gradients (Seyboldt et al. 2024). The two agree for a normal density. Within a Gibbs sampler the
second is the spread given all that the move holds still, which is what bounds its steps.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from metapop.kernels import layout
from metapop.models.interface.protocol import Arrays

STAGE_ENDS = (0.07, 0.15, 0.3, 0.5, 0.82, 1.0)  # as shares of warm-up
FEWEST = 10  # iterations from which anything is learned


def stretches(done: int, count: int, total: int) -> Iterator[tuple[int, int, int | None]]:
    """Split the iterations at the stages' ends; yield first, end, and any stage that ends."""
    stages = {round(share * total): stage for stage, share in enumerate(STAGE_ENDS)}
    stops = [end for end in stages if done < end < done + count]
    for first, end in pairwise([done, *stops, done + count] if count else []):
        yield first, end, stages.get(end)


def begin(root: np.ndarray, spread: np.ndarray, step: float = 0.3) -> Arrays:
    """Return a fresh tuning, with a lower triangular `root` for the first indices."""
    return {
        "root": np.array([root, root.T], order="C"),
        "spread": spread,
        "step": np.array([step, 0, math.log(step), step]),
        "moments": np.zeros((2, 3, len(root) + len(spread))),
        "products": np.zeros((2, *root.shape)),
    }


def variances(state: Arrays) -> np.ndarray:
    """Return this stage's variances of the positions and of the gradients, (2, index)."""
    _, mean, squares = state["moments"].transpose(1, 0, 2) / state["step"][layout.TRIES]
    return np.maximum(squares - mean**2, 0)


def metric(state: Arrays, marginal: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the root and spread learned in this stage; positions have the weight `marginal`."""
    count, old, dense = state["step"][layout.TRIES], state["root"][0], state["root"].shape[1]
    seen = variances(state)[:, dense:] * state["spread"] ** [[-2], [2]]
    wide, steep = (count * seen + 3) / (count + 3)
    spread = state["spread"] * np.sqrt(wide**marginal * steep ** (marginal - 1))
    if not dense:
        return old, spread
    means = state["moments"][:, 1, :dense] / count
    wide, steep = state["products"] / count - means[:, None] * means[..., None]
    wide = _without_noise(np.linalg.solve(old, np.linalg.solve(old, wide).T), count)
    half = _power(_without_noise(old.T @ steep @ old, count), 0.5)
    back = np.linalg.inv(half)
    return old @ np.linalg.cholesky(back @ _power(half @ wide @ half, marginal) @ back), spread


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-8 * values.max()) ** exponent @ vectors.T


def _without_noise(covariance: np.ndarray, count: float) -> np.ndarray:
    """Shrink a sample covariance toward the identity, by as much as sampling noise explains."""
    size = len(covariance)
    covariance = (count * covariance + 3 * np.eye(size)) / (count + 3)
    scales = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    correlations = covariance / scales - np.eye(size)
    noise = 1.5 * size * (size - 1) / count
    kept = 1 - noise / max((correlations**2).sum(), noise, 1e-9)
    return scales * (np.eye(size) + kept * correlations)
