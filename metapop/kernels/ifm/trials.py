"""Detections and first states that have formulas: binomial regressions, given the states."""

from metapop.kernels.ifm.arrays import (
    DETECTION,
    FIRST_YEAR,
    LANES,
    ROWS_AT,
    Extras,
    Linear,
    Probabilities,
    Regression,
    States,
)
from metapop.kernels.ifm.linear import add_slope, predictor
from metapop.kernels.jit import inline, inner
from metapop.kernels.links import cloglog_as_logit
from metapop.kernels.simd import (
    Vector,
    exp,
    if_less,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    total,
)


@inline
def trial(model: Regression, eta: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """The chance of a success, the log chances of success and of failure, and the link's slope."""
    steepness = splat(1)
    if model.cloglog:
        eta, steepness = cloglog_as_logit(eta)
    odds = exp(minimum(eta, 0 - eta))
    likelier = 1 / (1 + odds)
    log_likelier, probability = log(likelier), if_less(eta, 0, odds * likelier, likelier)
    return probability, log_likelier + minimum(eta, 0), log_likelier - maximum(eta, 0), steepness


@inner
def binomial(model: Regression, linear: Linear, which: int) -> float:
    (rows, sites), loglik = model.made.shape, 0.0
    for row in range(rows):
        slopes = splat(0)
        for site in range(0, sites, LANES):
            trials, hits = (
                load(model.trials, row * sites + site),
                load(model.hits, row * sites + site),
            )
            probability, yes, no, steepness = trial(model, predictor(linear, which, row, site))
            loglik += total(hits * yes + (trials - hits) * no)
            slope = (hits - trials * probability) * steepness
            add_slope(linear, which, row, site, slope)
            slopes += slope
        linear.slopes[linear.spans[which, ROWS_AT] + row] = total(slopes)
    return loglik


@inner
def inform_states(extras: Extras, linear: Linear, states: States, plain: Probabilities) -> None:
    """Fill the chances of missing a species and of its starting somewhere, and their means."""
    (years, sites), made = plain.visits.shape, extras.detection.made
    for year in range(years if len(made) else 0):
        found, visits = 0.0, 0.0
        for site in range(0, sites, LANES):
            log_miss = splat(0)
            for row in range(year * len(made) // years, (year + 1) * len(made) // years):
                probability, _, no, _ = trial(
                    extras.detection, predictor(linear, DETECTION, row, site)
                )
                count = load(made[row], site)
                log_miss += count * no
                found, visits = found + total(count * probability), visits + total(count)
            store(states.miss[len(states.z) - years + year], site, exp(log_miss))
        plain.means[year] = found / visits
    occupied, patches = 0.0, 1e-30
    for site in range(0, extras.first_year.made.size, LANES):
        probability = trial(extras.first_year, predictor(linear, FIRST_YEAR, 0, site))[0]
        store(states.start, site, probability)
        occupied += total(probability * load(states.available, site))
        patches += total(load(states.available, site))
    plain.means[years] = occupied / patches
