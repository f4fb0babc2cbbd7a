"""An update of parameters and random effects, for any likelihood that has a gradient.

    innovation = position * sd / sqrt(1 + information * sd^2)

Hamiltonian Monte Carlo moves a *position*. In it, a parameter's bounds are softened, and an
effect's innovation is divided by about its posterior spread at the current scale: by the scale
where the data say little, and by a constant where they say much (Kleppe 2019). The updates of
`invariant` follow.
"""

import math
from collections.abc import Callable

import numpy as np

from metapop.kernels.basics.jit import inline, inner, specialized
from metapop.kernels.layout import (
    HIGH,
    LOGGED,
    LOW,
    SD,
    SHAPE,
    SHARPNESS,
    SKEWED,
    Path,
    Posterior,
    Tuning,
)
from metapop.kernels.sampling.effects import (
    correlate,
    decorrelate,
    innovation_gradient,
    log_tail_ratio,
    pull_back,
)
from metapop.kernels.sampling.hmc import Context, hamiltonian
from metapop.kernels.sampling.invariant import effect_at, update_invariant
from metapop.kernels.sampling.priors import (
    in_order,
    log_prior,
    set_linear,
    to_linear,
)


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inner
def _clipped(table: np.ndarray, j: int, x: float) -> tuple[float, float, float, float]:
    """Map x into its bounds.

    Return the value, its derivative, the log Jacobian and that one's derivative.
    """
    low, high, sharpness = table[j, LOW], table[j, HIGH], table[j, SHARPNESS]
    if low == -math.inf and high == math.inf:
        return x, 1.0, 0.0, 0.0
    past_low, past_high = sharpness * (x - low), sharpness * (x - high)
    under, over = _softplus(-past_low), _softplus(past_high)
    if past_low < 0:  # measured from the near bound, to keep its precision
        x = low + (_softplus(past_low) - over) / sharpness
    else:
        x = min(x + (under - over) / sharpness, high)
    derivative = math.exp(-under - over) * -math.expm1(sharpness * (low - high))
    return x, derivative, -under - over, sharpness * (math.exp(-over) - math.exp(-under))


@inner
def _lift(
    model: Posterior, theta: np.ndarray, position: np.ndarray, rng: np.random.Generator
) -> None:
    """Fill `position` with the coordinates that correspond to theta."""
    table, head = model.priors.table, len(model.priors.table)
    for k, j in enumerate(model.moving):
        position[k] = x = to_linear(model.priors, j, theta[j])
        for sign, bound in (1, table[j, LOW]), (-1, table[j, HIGH]):
            if math.isfinite(bound):
                room = max(sign * (x - bound) * table[j, SHARPNESS], 1e-300)
                position[k] += sign * math.log(-math.expm1(-room)) / table[j, SHARPNESS]
    for e in range(len(model.effects.table) - 1):
        first, end, sd, shape = effect_at(model, e, theta)
        own = position[first - head + len(model.moving) :][: end - first]
        decorrelate(model.effects, e, shape, theta[first:end], own)
        for j in range(end - first):
            precision = model.information[first - head + j] + 1 / (sd * sd)
            own[j] = own[j] * math.sqrt(precision) if sd > 0 else rng.standard_normal()


@inner
def _lower(model: Posterior, position: np.ndarray) -> float:
    """Fill `model.theta` from a position; return the log Jacobian plus the levels' log prior."""
    theta, head, total = model.theta, len(model.priors.table), 0.0
    for k, j in enumerate(model.moving):
        x, _, log_jacobian, _ = _clipped(model.priors.table, j, position[k])
        total += set_linear(model.priors, theta, j, x) + log_jacobian
    for e in range(len(model.effects.table) - 1):
        first, end, sd, shape = effect_at(model, e, theta)
        own, information = position[first - head + len(model.moving) :], model.information
        values, factors, product = theta[first:end], model.factors[first:], 1.0
        information, innovations = information[first - head :], model.innovations[first:]
        for j in range(end - first):
            factors[j] = 1 / math.sqrt(1 + information[j] * sd * sd)
        for j in range(end - first):
            standard = own[j] * factors[j]
            values[j] = innovations[j] = standard * sd
            total, product = total - standard * standard / 2, product * factors[j]
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
        total += math.log(product) + log_tail_ratio(model.effects, e, values, sd)
        correlate(model.effects, e, shape, values)
    return total


@inner
def _fill_gradient(model: Posterior, position: np.ndarray, gradient: np.ndarray) -> None:
    """Turn the gradient with respect to theta into that with respect to the position."""
    theta, theta_gradient, table = model.theta, model.theta_gradient, model.priors.table
    for e in range(len(model.effects.table) - 1):
        first, end, sd, shape = effect_at(model, e, theta)
        along, at = theta_gradient[first:end], first - len(table) + len(model.moving)
        derivative = pull_back(
            model.effects, e, shape, theta[first:], model.innovations[first:], along
        )
        index = model.effects.table[e, SHAPE]
        if index >= 0:
            theta_gradient[index] += (
                derivative / theta[index] if table[index, LOGGED] else derivative
            )
        own, out, factors = position[at:], gradient[at:], model.factors[first:]
        information, derivative = model.information[first - len(table) :], 0.0
        skewed = model.effects.table[e, SKEWED] > 0 and sd > 0
        for j in range(end - first):
            standard = own[j] * factors[j]
            pull = along[j] * sd + innovation_gradient(standard, skewed)
            out[j] = pull * factors[j]
            shrinking = information[j] * sd * factors[j] * factors[j]
            derivative += along[j] * standard - shrinking * (pull * standard + 1)
        theta_gradient[model.effects.table[e, SD]] += derivative
    for k, j in enumerate(model.moving):
        _, derivative, _, bend = _clipped(table, j, position[k])
        gradient[k] = (
            theta_gradient[j] * theta[j] + 1 if table[j, LOGGED] else theta_gradient[j]
        ) * derivative + bend


@inline
def _always(context: object, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
    return True


def posterior_update(
    log_likelihood: Callable[[Context, np.ndarray, np.ndarray], float],
    confirm: Callable[..., bool] = _always,
) -> Callable[..., None]:
    """Return the update for `log_likelihood(context, theta, gradient)`, which fills the last.

    If that likelihood is only approximate, `confirm(context, old, new, rng)` is the second stage of
    delayed acceptance.
    """

    def log_posterior(
        both: tuple[Context, Posterior], position: np.ndarray, gradient: np.ndarray
    ) -> float:
        context, model = both
        total = _lower(model, position) + log_likelihood(context, model.theta, model.theta_gradient)
        total += log_prior(model.priors, model.theta, model.theta_gradient)
        _fill_gradient(model, position, gradient)
        return total

    move = hamiltonian(specialized(log_posterior, log_likelihood))

    def update(
        context: Context,
        model: Posterior,
        tuning: Tuning,
        path: Path,
        theta: np.ndarray,
        held: int,
        adapting: bool,
        rng: np.random.Generator,
        stats: np.ndarray,
    ) -> None:
        for j in range(len(theta)):
            model.theta[j] = theta[j]
        _lift(model, theta, path.position, rng)
        # A path may cross the order's edge. Only its end must not, so the step size is spared.
        moved = move((context, model), tuning, path, held, adapting, rng, stats)
        if (
            moved
            and in_order(model.priors, model.theta)
            and confirm(context, theta, model.theta, rng)
        ):
            for j in range(len(theta)):
                theta[j] = model.theta[j]
        update_invariant(model, theta, rng)

    return specialized(update, log_likelihood)
