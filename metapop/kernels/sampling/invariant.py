"""Likelihood-invariant updates of random effects, which the priors alone accept or reject.

    predictor = (intercept - shift) + (level + shift), for any shift

Such moves (Liu and Sabatti 2000) run along the ridges that a trajectory crosses slowly.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.vectors import dot
from metapop.kernels.layout import CODE, END, FIRST, FIXED, LOGGED, SD, SHAPE, Posterior
from metapop.kernels.sampling.effects import decorrelate, log_tail_ratio, resplit
from metapop.kernels.sampling.priors import (
    accepts,
    in_order,
    log_gamma_draw,
    log_prior_ratio,
    set_linear,
    to_linear,
)

MOST_ROUNDS, ROUND_COST, MANY_LEVELS = 20, 8, 120


@inline
def effect_at(model: Posterior, e: int, theta: np.ndarray) -> tuple[int, int, float, float]:
    """Return where an effect's levels start and end in theta, its scale and its shape."""
    row = model.effects.table[e]
    shape = to_linear(model.priors, row[SHAPE], theta[row[SHAPE]]) if row[SHAPE] >= 0 else 0.0
    return row[FIRST], row[END], theta[row[SD]], shape


@inner
def _redraw_scale(model: Posterior, e: int, theta: np.ndarray, rng: np.random.Generator) -> None:
    """Update an effect's scale and shape, given its levels.

    The scale is proposed from its exact posterior under a prior that is flat in its logarithm.
    """
    priors, sd_at, shape_at = (
        model.priors,
        model.effects.table[e, SD],
        model.effects.table[e, SHAPE],
    )
    first, end, sd, shape = effect_at(model, e, theta)
    scaled = priors.table[sd_at, CODE] != FIXED
    shaped = shape_at >= 0 and priors.table[shape_at, CODE] != FIXED
    innovations, current = model.innovations[first:end], 0.0
    for j in range(len(priors.table)):
        model.theta[j] = theta[j]
    for attempt in range(3 if shaped else 2 * scaled):
        old, trial, density = theta[shape_at], shape, 0.0
        if shaped:
            trial += (attempt > 0) * rng.standard_normal() * math.exp(-2.5 * rng.random())
            density = set_linear(priors, theta, shape_at, trial)
        density -= decorrelate(model.effects, e, trial, theta[first:end], innovations)
        squares = dot(innovations, innovations)
        if scaled and attempt:
            theta[sd_at] = math.sqrt(squares / 2 / math.exp(log_gamma_draw(rng, (end - first) / 2)))
        density += log_prior_ratio(priors, theta, model.theta) + math.log(theta[sd_at])
        density -= (end - first) * math.log(squares) / 2 if scaled else squares / (2 * sd * sd)
        density += log_tail_ratio(model.effects, e, innovations, theta[sd_at])
        if attempt == 0 or accepts(density - current, rng):
            current, sd, shape = density, theta[sd_at], trial
        else:
            theta[sd_at], theta[shape_at] = sd, old


@inner
def _slide(model: Posterior, ridge: int, theta: np.ndarray, rng: np.random.Generator) -> None:
    """Shift an effect's levels along a ridge, and the parameters that offset them the other way.

    The effect's own prior proposes the shift, so the parameters' priors alone decide.
    """
    priors, ridges, trial, e = model.priors, model.ridges, model.theta, model.ridges.table[ridge, 0]
    first, end, sd, shape = effect_at(model, e, theta)
    values, column = theta[first:end], ridges.columns[ridges.table[ridge, 1] :][: end - first]
    innovations, direction = model.innovations[first:end], model.factors[first:end]
    decorrelate(model.effects, e, shape, values, innovations)
    decorrelate(model.effects, e, shape, column, direction)
    length = math.sqrt(dot(direction, direction))
    shift = (sd * rng.standard_normal() - dot(direction, innovations) / length) / length
    for j in range(len(priors.table)):
        trial[j] = theta[j]
    gain, offsetting = -log_tail_ratio(model.effects, e, innovations, sd), ridges.offsetting
    for j in range(end - first):
        innovations[j] += shift * direction[j]
    gain += log_tail_ratio(model.effects, e, innovations, sd)
    for k in range(len(offsetting)):
        if offsetting[k, 0] == ridge:
            j, rate = int(offsetting[k, 1]), theta[int(offsetting[k, 2])] * offsetting[k, 3]
            x = to_linear(priors, j, theta[j])
            gain += set_linear(priors, trial, j, x - shift * rate) - x * priors.table[j, LOGGED]
    gain += log_prior_ratio(priors, trial, theta)
    if accepts(gain, rng) and in_order(priors, trial):
        for j in range(len(priors.table)):
            theta[j] = trial[j]
        for j in range(end - first):
            values[j] += shift * column[j]


@inner
def _level_prior(model: Posterior, e: int, theta: np.ndarray) -> float:
    """Return the log prior of an effect's levels, less what does not depend on them."""
    first, end, sd, shape = effect_at(model, e, theta)
    innovations = model.innovations[first:end]
    decorrelate(model.effects, e, shape, theta[first:end], innovations)
    normal = -dot(innovations, innovations) / (2 * sd * sd)
    return normal + log_tail_ratio(model.effects, e, innovations, sd)


@inner
def _trade(model: Posterior, row: int, theta: np.ndarray, rng: np.random.Generator) -> None:
    """Multiply one effect and its scale by a factor, and offset that in a twin effect.

    The loadings with which the two enter other rates change too, so that no predictor does.
    """
    priors, trial, trades = model.priors, model.theta, model.ridges.trades
    e, twin = trades[row, 0], trades[row, 1]
    first, end, sd, _ = effect_at(model, e, theta)
    twin_first, _, twin_sd, _ = effect_at(model, twin, theta)
    if not (sd > 0 and twin_sd > 0):
        return
    gain = rng.standard_normal() * math.exp(-2 * rng.random()) * min(1.0, 4 / (end - first) ** 0.5)
    stretch = math.exp(gain)
    for j in range(len(priors.table)):
        trial[j] = theta[j]
    trial[model.effects.table[e, SD]] *= stretch
    for k in range(2, trades.shape[1], 2):
        own, other = trades[row, k], trades[row, k + 1]
        if own >= 0:
            trial[own] = theta[other] + (theta[own] - theta[other]) / stretch
            gain -= math.log(stretch)
    for j in range(end - first):
        trial[twin_first + j] = theta[twin_first + j] + (1 - stretch) * theta[first + j]
    gain += log_prior_ratio(priors, trial, theta)
    gain += _level_prior(model, twin, trial) - _level_prior(model, twin, theta)
    if accepts(gain, rng):
        for j in range(len(priors.table)):
            theta[j] = trial[j]
        for j in range(end - first):
            theta[first + j] *= stretch
            theta[twin_first + j] = trial[twin_first + j]


@inner
def _resplit(model: Posterior, split: int, theta: np.ndarray, rng: np.random.Generator) -> None:
    """Update how two effects share their sum, and then their scales."""
    row, start, stop = model.splits.table[split]
    e, field = model.ridges.trades[row, 0], model.ridges.trades[row, 1]
    first, end, sd, _ = effect_at(model, e, theta)
    at, until, field_sd, shape = effect_at(model, field, theta)
    if sd > 0 and field_sd > 0:
        parts, room = (
            (theta[first:end], theta[at:until]),
            (model.innovations[at:until], model.factors[at:until]),
        )
        resplit(
            model.effects,
            field,
            model.splits.links[start:stop],
            shape,
            (sd, field_sd),
            parts,
            room,
            rng,
        )
        _trade(model, row, theta, rng)
        _redraw_scale(model, e, theta, rng)
        _redraw_scale(model, field, theta, rng)


@inner
def _measure_absorbed(model: Posterior, theta: np.ndarray) -> None:
    ridges = model.ridges
    for j in range(len(ridges.absorbed)):
        ridges.absorbed[j] = 0.0
    for k in range(len(ridges.offsetting)):
        row = ridges.offsetting[k]
        first, end, _, _ = effect_at(model, ridges.table[int(row[0]), 0], theta)
        column = ridges.columns[ridges.table[int(row[0]), 1] :][: end - first]
        share = dot(column, theta[first:end]) / dot(column, column)
        ridges.absorbed[int(row[1])] += share * theta[int(row[2])] * row[3]


@inline
def _is_cheap(model: Posterior, e: int, done: int) -> bool:
    """Return whether another round for this effect costs little beside a trajectory.

    Its scale and the mean of its levels hold each other back, so each round gains.
    """
    levels = model.effects.table[e, END] - model.effects.table[e, FIRST]
    budget = max(len(model.theta), model.cells if levels < MANY_LEVELS else 0)
    return done * (levels + len(model.priors.table)) * ROUND_COST < budget


@inner
def update_invariant(model: Posterior, theta: np.ndarray, rng: np.random.Generator) -> None:
    for done in range(MOST_ROUNDS):
        for ridge in range(len(model.ridges.table)):
            if _is_cheap(model, model.ridges.table[ridge, 0], done):
                _slide(model, ridge, theta, rng)
        for row in range(len(model.ridges.trades)):
            if _is_cheap(model, model.ridges.trades[row, 0], done):
                _trade(model, row, theta, rng)
        for e in range(len(model.effects.table) - 1):
            if _is_cheap(model, e, done) and theta[model.effects.table[e, SD]] > 0:
                _redraw_scale(model, e, theta, rng)
    for split in range(len(model.splits.table)):
        first, end, _, _ = effect_at(
            model, model.ridges.trades[model.splits.table[split, 0], 0], theta
        )
        for _ in range(min(1 + model.cells // (2 * (end - first)), MOST_ROUNDS)):
            _resplit(model, split, theta, rng)
    _measure_absorbed(model, theta)
