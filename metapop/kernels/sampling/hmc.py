"""Hamiltonian Monte Carlo on any log density (Neal 2011). `warmup` learns its metric.

    energy = -log density(position) + momentum . momentum / 2

A leapfrog trajectory is accepted with probability min(1, exp(energy at start - energy at end)).
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from metapop.kernels.basics.jit import inner, specialized
from metapop.kernels.layout import FIRST_STEP, MEAN_LOG_STEP, SHORTFALL, STEP, TRIES, Path, Tuning

Context = TypeVar("Context")
TARGET_ACCEPTANCE = 0.82
MOST_STEPS = 256


@inner
def _add_product(tuning: Tuning, side: int, size: float, x: np.ndarray, out: np.ndarray) -> None:
    """Add `size` times the metric's root times x to `out`; on side 0, use its transpose."""
    root, spread = tuning.root[side], tuning.spread
    dense = np.uint64(len(root))
    for j in range(dense):
        push, row = size * x[j], root[j]
        for k in range(j if side else np.uint64(0), dense if side else j + np.uint64(1)):
            out[k] += row[k] * push
    for j in range(np.uint64(len(spread))):
        out[dense + j] += size * spread[j] * x[dense + j]


@inner
def _kick(tuning: Tuning, path: Path, held: int, size: float) -> None:
    """Update the momentum. The root is triangular, so the first `held` parameters stay put."""
    _add_product(tuning, np.int64(0), size, path.gradient, path.momentum)
    for j in range(held):
        path.momentum[j] = 0.0


@inner
def _observe(tuning: Tuning, kind: int, x: np.ndarray) -> None:
    origin, products = tuning.moments[kind, 0], tuning.products[kind]
    for j in range(len(x)):
        origin[j] = origin[j] if tuning.step[TRIES] else x[j]
        tuning.moments[kind, 1, j] += x[j] - origin[j]
        tuning.moments[kind, 2, j] += (x[j] - origin[j]) * (x[j] - origin[j])
    for j in range(len(products)):
        for k in range(len(products)):
            products[j, k] += (x[j] - origin[j]) * (x[k] - origin[k])


@inner
def _adapt(step: np.ndarray, acceptance: float) -> None:
    """Tune the step size by dual averaging (Hoffman and Gelman 2014)."""
    step[TRIES] += 1
    tries = step[TRIES]
    step[SHORTFALL] += (TARGET_ACCEPTANCE - acceptance - step[SHORTFALL]) / (tries + 10)
    log_step = min(math.log(step[FIRST_STEP]) - 10 * math.sqrt(tries) * step[SHORTFALL], 0.7)
    step[MEAN_LOG_STEP] += (log_step - step[MEAN_LOG_STEP]) * tries**-0.75
    step[STEP] = math.exp(log_step)


def hamiltonian(
    log_density: Callable[[Context, np.ndarray, np.ndarray], float],
) -> Callable[..., bool]:
    """Return the move for `log_density(context, position, gradient)`, which fills the gradient.

    It starts from `path.position`, and says whether it accepts `path.trial`, at which the density
    was evaluated last. The first `held` coordinates do not move. `stats` takes the
    `layout.STATISTICS`.
    """

    def move(
        context: Context,
        tuning: Tuning,
        path: Path,
        held: int,
        adapting: bool,
        rng: np.random.Generator,
        stats: np.ndarray,
    ) -> bool:
        trial, momentum, gradient = path.trial, path.momentum, path.gradient
        for j in range(len(trial)):
            trial[j] = path.position[j]
            momentum[j] = rng.standard_normal() * (j >= held)
        # Varying both keeps a path from returning to its start, and lets it into narrow places.
        size = tuning.step[STEP] * (0.6 + 0.6 * rng.random())
        steps = max(int(min(tuning.length * (0.5 + rng.random()) / size + 0.5, MOST_STEPS)), 1)
        start = energy = first = density = 0.0
        for step in range(steps + 1):
            density = log_density(context, trial, gradient)
            if step == 0 or step == steps or not first - density < 1000 + len(trial):
                _kick(tuning, path, held, size / 2 * (step > 0))
                energy = -density
                for value in momentum:
                    energy += value * value / 2
                if step:
                    break
                start, first = energy, density
                for kind in range(2 * adapting):
                    _observe(tuning, kind, gradient if kind else trial)
            _kick(tuning, path, held, size if step else size / 2)
            _add_product(tuning, np.int64(1), size, momentum, trial)
        diverged = not (energy - start < 1000 and first - density < 1000 + len(trial))
        acceptance = 0.0 if diverged else math.exp(min(start - energy, 0.0))
        accepted = rng.random() < acceptance
        stats[0], stats[1], stats[2] = density if accepted else first, acceptance, size
        stats[3], stats[4] = steps, diverged
        if adapting:
            _adapt(tuning.step, acceptance)
        return accepted

    return specialized(move, log_density)
