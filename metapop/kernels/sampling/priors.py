"""Log prior densities, up to constants, with the Jacobian where a prior is on another scale."""

import math

import numpy as np

from metapop.kernels import layout
from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.layout import CODE, HIGH, LOGGED, LOW, OF, A, B, Priors


@inner
def log_density(code: float, a: float, b: float, x: float) -> float:
    if code == layout.UNIFORM:
        return 0.0 if a <= x <= b else -math.inf
    if code == layout.LOG_UNIFORM:
        return -math.log(x) if a <= x <= b else -math.inf
    if code == layout.NORMAL:
        return -0.5 * (x - a) * (x - a) / (b * b)
    if code == layout.LOGISTIC:
        distance = abs(x - a) / b
        return -distance - 2 * math.log1p(math.exp(-distance))
    if not x > 0:
        return -math.inf
    if code == layout.HALF_NORMAL:
        return -0.5 * x * x / (a * a)
    log_x = math.log(x)
    if code == layout.LOG_NORMAL:
        return -0.5 * (log_x - a) * (log_x - a) / (b * b) - log_x
    if code == layout.BETA:
        return (a - 1) * log_x + (b - 1) * math.log1p(-x) if x < 1 else -math.inf
    if code == layout.GAMMA:
        return (a - 1) * log_x - b * x
    return -(a + 1) * log_x - b / x


@inner
def _density(table: np.ndarray, j: int, x: float) -> float:
    code, a, b, of = table[j, CODE], table[j, A], table[j, B], table[j, OF]
    if of == layout.OF_VALUE:
        return log_density(code, a, b, x)
    if of == layout.OF_VARIANCE:
        return log_density(code, a, b, x * x) + math.log(x)
    if of == layout.OF_LOG:
        return log_density(code, a, b, math.exp(x)) + x
    if of == layout.OF_LOGIT:
        log_p = min(x, 0.0) - math.log1p(math.exp(-abs(x)))
        log_rest, log_jacobian = log_p - x, 2 * log_p - x
    else:
        log_rest = -math.exp(x)
        log_p, log_jacobian = math.log(-math.expm1(log_rest)), x + log_rest
    if code == layout.BETA:
        return (a - 1) * log_p + (b - 1) * log_rest + log_jacobian
    return log_density(code, a, b, math.exp(log_p)) + log_jacobian


@inline
def _with_derivative(table: np.ndarray, j: int, x: float) -> tuple[float, float]:
    code, a, b, multiplier = table[j, CODE], table[j, A], table[j, B], 1.0
    if code == layout.LOGISTIC and table[j, OF] == layout.OF_VALUE:
        x, multiplier, a, b = (x - a) / b, 1 / b, 1.0, 1.0
    elif code != layout.BETA or table[j, OF] != layout.OF_LOGIT:
        # Any derivative that depends on the position alone leaves a sampler exact.
        density, step = _density(table, j, x), 1e-6 * abs(x) + 1e-12
        derivative = (_density(table, j, x + step) - density) / step
        return density, derivative if math.isfinite(derivative) else 0.0
    odds = math.exp(-abs(x))
    probability = (1 if x > 0 else odds) / (1 + odds)
    density = a * x - (a + b) * (max(x, 0.0) + math.log(1 + odds))
    return density, multiplier * (a - (a + b) * probability)


@inner
def in_order(priors: Priors, theta: np.ndarray) -> bool:
    total = 0.0
    for k in range(len(priors.order)):
        total += theta[int(priors.order[k, 0])] * priors.order[k, 1]
    return total >= 0


@inner
def log_prior(priors: Priors, theta: np.ndarray, gradient: np.ndarray | None) -> float:
    """Return the log prior of all but the effects' levels, and add to `gradient` if given."""
    table, centers, total, end = priors.table, priors.centers, 0.0, 0
    for j in range(len(table)):
        x, first = theta[j], end
        while end < len(centers) and centers[end, 0] == j:
            x += theta[int(centers[end, 1])] * centers[end, 2]
            end += 1
        if table[j, CODE] == layout.FIXED:
            continue
        if gradient is None:
            total += _density(table, j, x)
        else:
            density, derivative = _with_derivative(table, j, x)
            total += density
            gradient[j] += derivative
            for k in range(first, end):
                gradient[int(centers[k, 1])] += derivative * centers[k, 2]
    return total


@inner
def log_prior_ratio(priors: Priors, new: np.ndarray, old: np.ndarray) -> float:
    """Return `log_prior` at `new` less that at `old`, which is quick if few parameters differ."""
    table, centers, total, end = priors.table, priors.centers, 0.0, 0
    for j in range(len(table)):
        x, was = new[j], old[j]
        while end < len(centers) and centers[end, 0] == j:
            x += new[int(centers[end, 1])] * centers[end, 2]
            was += old[int(centers[end, 1])] * centers[end, 2]
            end += 1
        if x != was and table[j, CODE] != layout.FIXED:
            total += _density(table, j, x) - _density(table, j, was)
    return total


@inline
def to_linear(priors: Priors, j: int, value: float) -> float:
    return math.log(value) if priors.table[j, LOGGED] else value


@inline
def set_linear(priors: Priors, theta: np.ndarray, j: int, x: float) -> float:
    """Set a parameter from its linear scale. Return the log Jacobian, or -inf out of bounds."""
    logged = priors.table[j, LOGGED]
    theta[j] = math.exp(x) if logged else x
    return logged * x if priors.table[j, LOW] <= x <= priors.table[j, HIGH] else -math.inf


@inner
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return math.log(rng.random()) < log_ratio


@inner
def log_gamma_draw(rng: np.random.Generator, shape: float) -> float:
    """Draw the logarithm of a gamma variate, which for a small shape would itself underflow."""
    boost = math.log(1 - rng.random()) / shape if shape < 1 else 0.0
    return math.log(rng.standard_gamma(shape + (shape < 1))) + boost
