"""Updates that only the extended model needs: random effects, and formulas for p and psi1."""

import numpy as np

from metapop.kernels.ifm.arrays import (
    DELTA,
    EXPONENT,
    LANES,
    Chances,
    Extras,
    Guide,
    Parameters,
    Rates,
    Regression,
    States,
)
from metapop.kernels.ifm.effects import effects_updater, fill_offset, slide_ridges
from metapop.kernels.ifm.parameters import (
    ONE_AT_A_TIME,
    accepts,
    fill_trial,
    prior_ratio,
    take_trial,
    tuned,
)
from metapop.kernels.ifm.rates import log_likelihood
from metapop.kernels.jit import inner
from metapop.kernels.simd import exp, if_less, load, log, maximum, minimum, store, total


@inner
def _transitions(context: tuple[Rates, States, np.ndarray], terms: np.ndarray, at: int) -> float:
    rates, states, theta = context
    return log_likelihood(rates, states, theta, states.slot[0], terms, at)


@inner
def _binomial(context: tuple[Regression, np.ndarray], terms: np.ndarray, at: int) -> float:
    """A regression's log-likelihood at these coefficients. It leaves each row's `chance`."""
    model, theta = context
    rows, loglik = len(model.trials), 0.0
    for row in range(0, rows, LANES):
        eta = load(model.offset, row)
        for k in range(len(theta)):
            eta += load(model.design, k * rows + row) * theta[k]
        small = exp(minimum(eta, 0 - eta))
        softplus = maximum(eta, 0) + log(1 + small)
        term = load(model.successes, row) * eta - load(model.trials, row) * softplus
        store(model.chance, row, if_less(eta, 0, small, 1) / (1 + small))
        store(terms, at + row, term)
        loglik += total(term)
    return loglik


_update_transition_effects = effects_updater(_transitions)
_update_regression_effects = effects_updater(_binomial)


@inner
def _update_regression(model: Regression, rate: float, rng: np.random.Generator) -> None:
    parameters, effects, start = model.parameters, model.effects, np.int64(0)
    if len(effects.sd):
        for ridge in range(len(effects.ridges)):
            slide_ridges(effects, parameters, ridge, 1.0, rng)
        fill_offset(effects, model.offset, start)
        _update_regression_effects((model, parameters.theta), effects, model.offset, rate, rng)
    loglik, free = _binomial((model, parameters.theta), effects.terms, start), len(parameters.x)
    for direction in range(free):
        step = parameters.steps[direction] * rng.standard_normal()
        for j in range(free):
            parameters.trial_x[j] = parameters.x[j] + step * parameters.basis[j, direction]
        fill_trial(parameters)
        trial = _binomial((model, parameters.trial_theta), effects.terms, start)
        accepted = accepts(trial - loglik + prior_ratio(parameters, free), rng)
        if accepted:
            take_trial(parameters)
            loglik = trial
        steps = parameters.steps
        steps[direction] = tuned(steps[direction], accepted, ONE_AT_A_TIME, rate)
    _binomial((model, parameters.theta), effects.terms, start)


@inner
def _update_detection(
    model: Regression, chances: Chances, states: States, rate: float, rng: np.random.Generator
) -> None:
    before = len(states.z) - len(chances.visits)
    for row in range(len(model.cell)):
        model.trials[row] = states.z[model.cell[row, 0], model.cell[row, 1]]
    _update_regression(model, rate, rng)
    for cell in range(0, states.miss.size, LANES):
        store(states.miss, cell, 1)
    for year in range(len(chances.visits)):
        chances.values[year] = 0  # the sum over its visits, until the caller divides it
    for row in range(len(model.cell)):
        year, site = model.cell[row, 0], model.cell[row, 1]
        states.miss[year, site] *= 1 - model.chance[row]
        chances.values[year - before] += model.chance[row]


@inner
def _update_first_year(
    model: Regression, chances: Chances, states: States, rate: float, rng: np.random.Generator
) -> None:
    for site in range(chances.sites):
        model.successes[site], model.trials[site] = states.z[0, site], 1
    _update_regression(model, rate, rng)
    mean = 0.0
    for site in range(chances.sites):
        states.start[site] = model.chance[site]
        mean += model.chance[site] / chances.sites
    chances.values[-1] = mean


@inner
def update_extras(
    extras: Extras,
    rates: Rates,
    states: States,
    parameters: Parameters,
    guide: Guide,
    chances: Chances,
    rate: float,
    rng: np.random.Generator,
) -> None:
    effects, theta = extras.effects, parameters.theta
    if len(effects.sd):
        for side in range(2):
            fill_offset(effects, rates.offset, side)
        for _ in range(2):  # the scales mix slowest, and cost little beside connectivity
            _update_transition_effects((rates, states, theta), effects, rates.offset, rate, rng)
        for j in range(len(guide.recentering)):
            guide.recentering[j] = 0
        for ridge in range(len(effects.ridges)):
            j = effects.ridges[ridge, 1]
            is_delta = parameters.free[j] == DELTA
            held = slide_ridges(
                effects, parameters, ridge, -theta[EXPONENT] if is_delta else 1.0, rng
            )
            # With the usual exponent, not the current one, which the guided moves may change.
            guide.recentering[j] += held / -2 if is_delta else held
        for side in range(2):
            fill_offset(effects, rates.offset, side)
    if len(extras.detection.cell):
        _update_detection(extras.detection, chances, states, rate, rng)
    if len(extras.first_year.cell):
        _update_first_year(extras.first_year, chances, states, rate, rng)
