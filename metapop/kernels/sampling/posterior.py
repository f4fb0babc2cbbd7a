"""An update of parameters and random effects, for any likelihood that has a gradient.

    innovation = position * sd / sqrt(1 + information * sd^2)

Hamiltonian Monte Carlo moves a *position*. In it, a parameter's bounds are softened, and an
effect's innovation is divided by about its posterior spread at the current scale: by the scale
where the data say little, and by a constant where they say much (Kleppe 2019).
"""

import math
from collections.abc import Callable

import numpy as np

from metapop.kernels.basics.jit import inline, inner, specialized
from metapop.kernels.basics.vectors import dot
from metapop.kernels.layout import (
    HIGH,
    LOGGED,
    LOW,
    SD,
    SHAPE,
    SHARPNESS,
    Path,
    Posterior,
    Priors,
    Tuning,
)
from metapop.kernels.sampling.effects import (
    add_tail_gradient,
    correlate,
    decorrelate,
    log_tail_ratio,
    pull_back,
)
from metapop.kernels.sampling.hmc import Context, carry_momentum, hamiltonian
from metapop.kernels.sampling.invariant import effect_at
from metapop.kernels.sampling.priors import (
    in_order,
    set_linear,
    to_linear,
)


@inline
def _softplus(x: float) -> tuple[float, float, float]:
    """Return log(1 + exp(x)), the same of -x, and the second one's negated derivative."""
    decay = math.exp(-abs(x))
    rest = math.log1p(decay)
    return max(x, 0.0) + rest, max(-x, 0.0) + rest, (decay if x > 0 else 1.0) / (1 + decay)


@inner
def _clipped(table: np.ndarray, j: int, x: float) -> tuple[float, float, float, float]:
    """Map x into its bounds.

    Return the value, its derivative, the log Jacobian and that one's derivative.
    """
    low, high, sharpness = table[j, LOW], table[j, HIGH], table[j, SHARPNESS]
    if low == -math.inf and high == math.inf:
        return x, 1.0, 0.0, 0.0
    under, above_low, within_low = _softplus(sharpness * (low - x))
    over, _, within_high = _softplus(sharpness * (x - high))
    if x < low:  # measured from the near bound, to keep its precision
        x = low + (above_low - over) / sharpness
    else:
        x = min(x + (under - over) / sharpness, high)
    derivative = within_low * within_high * -math.expm1(sharpness * (low - high))
    return x, derivative, -under - over, sharpness * (within_high - within_low)


@inner
def _lift(
    model: Posterior, theta: np.ndarray, position: np.ndarray, rng: np.random.Generator
) -> None:
    """Fill `position` with the coordinates that correspond to theta."""
    table, head = model.priors.table, len(model.priors.table)
    for k, j in enumerate(model.moving):
        position[k] = x = to_linear(model.priors, j, theta[j]) + model.shear[j]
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
def _lower(model: Posterior, position: np.ndarray, exact: bool) -> float:
    """Fill `model.theta` from a position.

    If `exact`, return the log Jacobian plus the levels' log prior.
    """
    theta, head, total = model.theta, len(model.priors.table), 0.0
    for k, j in enumerate(model.moving):
        x, model.factors[j], log_jacobian, model.rises[j] = _clipped(
            model.priors.table, j, position[k]
        )
        total += set_linear(model.priors, theta, j, x) + log_jacobian
    for e in range(len(model.effects.table) - 1):
        first, end, sd, shape = effect_at(model, e, theta)
        own, information = position[first - head + len(model.moving) :], model.information
        values, factors, product = theta[first:end], model.factors[first:], 1.0
        information, standard = information[first - head :], model.innovations[first:end]
        for j in range(end - first if exact else 0):
            factors[j] = 1 / math.sqrt(1 + information[j] * sd * sd)
            product *= factors[j]
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
        for j in range(0 if exact else end - first):
            factors[j] = np.float32(1) / np.sqrt(np.float32(1 + information[j] * sd * sd))
        for j in range(end - first):
            standard[j] = own[j] * factors[j]
            values[j] = standard[j] * sd
        if exact:
            total += math.log(product) - dot(standard, standard) / 2
            total += log_tail_ratio(model.effects, e, values, sd)
        correlate(model.effects, e, shape, values, model.rises[first:])
    return total


@inner
def _fill_gradient(model: Posterior, position: np.ndarray, gradient: np.ndarray) -> None:
    """Turn the gradient with respect to theta into that with respect to the position."""
    theta, theta_gradient, table = model.theta, model.theta_gradient, model.priors.table
    for e in range(len(model.effects.table) - 1):
        first, end, sd, shape = effect_at(model, e, theta)
        along, standard = theta_gradient[first:end], model.innovations[first:end]
        derivative = pull_back(model.effects, e, shape, model.rises[first:], along)
        index = model.effects.table[e, SHAPE]
        if index >= 0:
            theta_gradient[index] += (
                derivative / theta[index] if table[index, LOGGED] else derivative
            )
        derivative = add_tail_gradient(model.effects, e, standard, sd, along) + dot(along, standard)
        out, factors = gradient[first - len(table) + len(model.moving) :], model.factors[first:]
        for j in range(end - first):
            pull = along[j] * sd - standard[j]
            out[j] = pull * factors[j]
            along[j] = factors[j] * factors[j] * (pull * standard[j] + 1)
        shrinking = sd * dot(along, model.information[first - len(table) :])
        theta_gradient[model.effects.table[e, SD]] += derivative - shrinking
    for k, j in enumerate(model.moving):
        along_linear = theta_gradient[j] * theta[j] + 1 if table[j, LOGGED] else theta_gradient[j]
        gradient[k] = along_linear * model.factors[j] + model.rises[j]


@inline
def _always(context: object, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
    return True


def posterior_update(
    log_joint: Callable[[Context, Priors, np.ndarray, np.ndarray, bool], float],
    confirm: Callable[..., bool] = _always,
) -> Callable[..., None]:
    """Return the update for `log_joint(context, priors, theta, gradient, exact)`.

    That is the log-likelihood plus `log_prior`, and fills the gradient; see `hmc` for `exact`. It
    first takes any `Posterior.shear` out of theta. If the likelihood is only approximate,
    `confirm(context, old, new, rng)` is the second stage of delayed acceptance.
    """

    def log_posterior(
        both: tuple[Context, Posterior], position: np.ndarray, gradient: np.ndarray, exact: bool
    ) -> float:
        context, model = both
        total = _lower(model, position, exact)
        total += log_joint(context, model.priors, model.theta, model.theta_gradient, exact)
        _fill_gradient(model, position, gradient)
        return total

    move = hamiltonian(specialized(log_posterior, log_joint))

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
        moved = moved and in_order(model.priors, model.theta)
        moved = moved and confirm(context, theta, model.theta, rng)
        for j in range(len(theta) * moved):
            theta[j] = model.theta[j]
        carry_momentum(path, held, moved)

    return specialized(update, log_joint)
