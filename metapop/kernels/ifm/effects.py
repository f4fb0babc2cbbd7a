"""Updates of random effects and their scales, for any likelihood that is a sum over cells."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from metapop.kernels.ifm.arrays import Effects, Parameters
from metapop.kernels.ifm.parameters import (
    ONE_AT_A_TIME,
    accepts,
    fill_trial,
    prior_ratio,
    take_trial,
    tuned,
)
from metapop.kernels.jit import inner
from metapop.kernels.priors import log_density_of_scale

STEP, GAIN = 0, 1  # rows of effects.change


@inner
def fill_offset(effects: Effects, offset: np.ndarray, side: int) -> None:
    row = offset[side]
    for cell in range(len(row)):
        row[cell] = 0
    for group in range(len(effects.sd)):
        if effects.side[group] == side:
            for cell in range(len(row)):
                row[cell] += effects.values[np.uint64(effects.level[group, cell])]


@inner
def _scale_prior(effects: Effects, group: int, sd: float) -> float:
    """The prior of log sd."""
    prior = effects.sd_prior
    return log_density_of_scale(prior[group, 0], prior[group, 1], prior[group, 2], sd) + math.log(
        sd
    )


@inner
def _update_scale(effects: Effects, group: int, rng: np.random.Generator) -> None:
    """Given the effects, with a proposal that is exact under a flat prior on log sd."""
    first, end = effects.edges[group], effects.edges[group + 1]
    squares = 0.0
    for level in range(first, end):
        squares += effects.values[level] * effects.values[level]
    new = math.sqrt(squares / (2 * rng.standard_gamma((end - first) / 2)))
    change = _scale_prior(effects, group, new) - _scale_prior(effects, group, effects.sd[group])
    if accepts(change, rng):
        effects.sd[group] = new


@inner
def slide_ridges(
    effects: Effects, parameters: Parameters, ridge: int, slope: float, rng: np.random.Generator
) -> float:
    """Trade a parameter against the effects that can mimic it, which the likelihood cannot see.

    The linear predictor rises by `slope` times the ridge's column for a unit of the parameter.
    Returns how much of that column the effects then hold.
    """
    group, j = effects.ridges[ridge, 0], effects.ridges[ridge, 1]
    column, held, squares = effects.ridge_columns[ridge], 0.0, 0.0
    for level in range(effects.edges[group], effects.edges[group + 1]):
        held += column[level] * effects.values[level]
        squares += column[level] * column[level]
    held /= squares
    wanted = effects.sd[group] / math.sqrt(squares) * rng.standard_normal()
    for k in range(len(parameters.x)):
        parameters.trial_x[k] = parameters.x[k]
    parameters.trial_x[j] += (held - wanted) / slope
    fill_trial(parameters)
    if not accepts(prior_ratio(parameters, len(parameters.x)), rng):
        return held
    take_trial(parameters)
    for level in range(effects.edges[group], effects.edges[group + 1]):
        effects.values[level] += (wanted - held) * column[level]
    return wanted


def effects_updater(evaluate: Callable[..., float]) -> Any:
    """The update for `evaluate(context, terms, at)`, which also writes each cell's term."""

    def update(
        context: Any, effects: Effects, offset: np.ndarray, rate: float, rng: np.random.Generator
    ) -> None:
        values, change, terms = effects.values, effects.change, effects.terms
        cells = terms.shape[1]
        for group in range(len(effects.sd)):
            first, end, side = effects.edges[group], effects.edges[group + 1], effects.side[group]
            # A cell has one level of a group, so all its levels can be tried at once.
            evaluate(context, terms, np.int64(0))
            for level in range(first, end):
                step = min(effects.steps[level], 3 * effects.sd[group]) * rng.standard_normal()
                variance = effects.sd[group] * effects.sd[group]
                change[STEP, level] = step
                change[GAIN, level] = -step * (values[level] + step / 2) / variance
                values[level] += step
            fill_offset(effects, offset, side)
            evaluate(context, terms, cells)
            level, gain = effects.level[group, 0], 0.0
            for cell in range(cells):
                if effects.level[group, cell] != level:
                    change[GAIN, level] += gain
                    level, gain = effects.level[group, cell], 0.0
                gain += terms[1, cell] - terms[0, cell]
            change[GAIN, level] += gain
            for level in range(first, end):
                accepted = accepts(change[GAIN, level], rng)
                values[level] -= 0.0 if accepted else change[STEP, level]
                effects.steps[level] = tuned(effects.steps[level], accepted, ONE_AT_A_TIME, rate)
            fill_offset(effects, offset, side)
            if effects.sd_prior[group, 0] < 0:
                continue
            _update_scale(effects, group, rng)
            # Rescaling the effects with their scale is what lets a small scale move.
            old, which = effects.sd[group], len(values) + group
            new = old * math.exp(effects.steps[which] * rng.standard_normal())
            log_ratio = _scale_prior(effects, group, new) - _scale_prior(effects, group, old)
            log_ratio -= evaluate(context, terms, cells)
            for level in range(first, end):
                change[STEP, level] = values[level]
                values[level] *= new / old
            fill_offset(effects, offset, side)
            accepted = accepts(log_ratio + evaluate(context, terms, cells), rng)
            effects.steps[which] = tuned(effects.steps[which], accepted, ONE_AT_A_TIME, rate)
            if accepted:
                effects.sd[group] = new
            else:
                for level in range(first, end):
                    values[level] = change[STEP, level]
                fill_offset(effects, offset, side)

    update.__qualname__ = f"update_effects_of_{evaluate.__name__}"  # distinct compiled names
    return inner(update)
