"""Hamiltonian Monte Carlo on any log density (Neal 2011). `warmup` learns its metric.

    energy = -log density(position) + momentum . momentum / 2

A trajectory is accepted with probability min(1, exp(energy at start - energy at end)). It takes its
steps in threes, of the sizes that keep the energy best (Blanes, Casas and Sanz-Serna 2014). Part of
the momentum may carry over to the next one, reversed after a rejection (Horowitz 1991). So short
trajectories, with other updates between them, go on in one direction as a long one would.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from metapop.kernels.basics.jit import inner, specialized
from metapop.kernels.basics.memory import DOUBLES
from metapop.kernels.basics.simd import filled, load, store
from metapop.kernels.basics.vectors import dot
from metapop.kernels.layout import MEAN_LOG_STEP, STEP, TRIES, Path, Tuning

Context = TypeVar("Context")
TARGET_ACCEPTANCE = 0.86
_DRIFT, _KICK = 0.29619504, 0.11888011  # the first of each, as shares of three steps
DRIFTS, KICKS = (3 * _DRIFT, 3 - 6 * _DRIFT, 3 * _DRIFT), (6 * _KICK, *[1.5 - 3 * _KICK] * 2)
CAREFUL_SHARE, CAREFUL_STEP = 0.1, 0.35  # these trajectories lead out of narrow places
DIVERGED, NEEDLESSLY_SMALL = 1000.0, 0.004  # errors in the energy
MOST_STEPS, LONGEST_STEP = 256, 2.0
MOST_STEPS_OF_A_PART = 36  # in warm-up, where the next trajectory carries on a short one


@inner
def _add_product(
    tuning: Tuning, side: int, size: float, x: np.ndarray, out: np.ndarray, room: np.ndarray
) -> None:
    """Add `size` times the metric's root times x to `out`; on side 0, use its transpose."""
    root, spread = tuning.root[side], tuning.spread
    dense, stride = root.shape
    for first in range(0, stride, DOUBLES):
        sums = filled(0)
        for j in range(0 if side else first, min(first + DOUBLES, dense) if side else dense):
            sums += load(root, j * stride + first) * x[np.uint64(j)]
        store(room, first, sums)
    for j in range(dense):
        out[j] += size * room[j]
    x, out = x[dense:], out[dense:]
    for j in range(len(spread)):
        out[j] += size * spread[j] * x[j]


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
def _adapt(step: np.ndarray, acceptance: float, error: float) -> None:
    """Tune the step size by stochastic approximation (Robbins and Monro 1951), and average it."""
    step[TRIES] += 1
    excess = acceptance - TARGET_ACCEPTANCE + (abs(error) < NEEDLESSLY_SMALL)
    change = 1.5 * excess * (step[TRIES] + 10) ** -0.6
    step[STEP] = min(step[STEP] * math.exp(change), LONGEST_STEP)
    step[MEAN_LOG_STEP] += (math.log(step[STEP]) - step[MEAN_LOG_STEP]) * step[TRIES] ** -0.75


def hamiltonian(
    log_density: Callable[[Context, np.ndarray, np.ndarray, bool], float],
) -> Callable[..., bool]:
    """Return the move for `log_density(context, position, gradient, exact)`.

    That fills the gradient. Only a trajectory's ends are `exact`. Between them the density goes
    unused, and any rough gradient that depends on the position alone leaves the sampler exact.

    The move starts from `path.position`, and says whether it accepts `path.trial`, at which the
    density was evaluated last. The first `held` coordinates do not move. `stats` takes the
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
        position, trial, gradient, carried, momentum, room = path
        kept = tuning.persistence if len(carried) and carried[-1] else 0.0
        for j in range(len(trial)):
            carried[j] = kept * carried[j] + math.sqrt(1 - kept * kept) * rng.standard_normal()
            trial[j], momentum[j] = position[j], carried[j] * (j >= held)
        # Varying both keeps a path from returning to its start.
        size = tuning.step[STEP] * (0.6 + 0.6 * rng.random())
        duration = tuning.length * (0.5 + rng.random())
        most_steps = MOST_STEPS_OF_A_PART if adapting and tuning.persistence else MOST_STEPS
        steps = 3 * max(int(min(duration / size, most_steps) / 3 + 0.5), 1)
        is_careful = not adapting and rng.random() < CAREFUL_SHARE
        size = min(size, duration / 3) * (CAREFUL_STEP if is_careful else 1)
        start = kinetic = dot(momentum, momentum) / 2
        first, density, most = 0.0, 0.0, DIVERGED * (10 + len(trial))
        for step in range(steps + 1):
            at_end = step == 0 or step == steps
            density = log_density(context, trial, gradient, at_end)
            if step == 0:
                first = density
                for kind in range(2 * adapting):
                    _observe(tuning, kind, gradient if kind else trial)
            kick = size * KICKS[step % 3] / (1 + at_end)
            _add_product(tuning, np.int64(0), kick, gradient, momentum, room)
            for j in range(held):  # the root is triangular, so these parameters stay put
                momentum[j] = 0.0
            kinetic = dot(momentum, momentum) / 2
            if step == steps or not kinetic < most:
                break
            _add_product(tuning, np.int64(1), size * DRIFTS[step % 3], momentum, trial, room)
        error = kinetic - start + first - density
        diverged = not (error < DIVERGED and kinetic < most)
        acceptance = 0.0 if diverged else math.exp(min(-error, 0.0))
        accepted = rng.random() < acceptance
        stats[0], stats[1], stats[2] = density if accepted else first, acceptance, size
        stats[3], stats[4] = steps, diverged
        if adapting:
            _adapt(tuning.step, acceptance, error)
        return accepted

    return specialized(move, log_density)


@inner
def carry_momentum(path: Path, held: int, moved: bool) -> None:
    """Keep the momentum for the next trajectory, once this one is accepted or rejected for good."""
    for j in range(held, len(path.momentum)):
        path.momentum[j] = path.trial_momentum[j] if moved else -path.momentum[j]
