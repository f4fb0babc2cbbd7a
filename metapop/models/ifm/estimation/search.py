"""Maximizing within bounds, for likelihoods that have kinks or Monte Carlo noise.

Both searches work in coordinates scaled by the axes' sizes. They use wide differences, since
connectivity is summed in single precision. The base's `maximize` needs an exact gradient.
"""

from collections.abc import Callable

import numpy as np

from metapop.errors import listing
from metapop.models.base.fitting.optimize import Optimum
from metapop.models.ifm.estimation.space import Space

Loglik = Callable[[np.ndarray], np.ndarray]  # of points (row, axis)

GRADIENT_STEP, HESSIAN_STEP = 1e-3, 2e-2
FLAT = 1e-2  # a curvature below this is a standard error above 10
ROUNDS = 4


def maximize_smooth(loglik: Loglik, space: Space, starts: list[np.ndarray]) -> Optimum:
    from scipy.optimize import minimize

    count, sizes = len(space.axes), space.sizes
    if not count:
        return Optimum(starts[0], float(loglik(starts[0][None])[0]), np.empty((0, 0)), True, ())

    def downhill(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        steps = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]) * GRADIENT_STEP
        values = -loglik((scaled + steps) / sizes)
        return values[0], (values[1 : count + 1] - values[count + 1 :]) / (2 * GRADIENT_STEP)

    bounds = list(zip(space.low * sizes, space.high * sizes, strict=True))
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxcor": 30, "maxiter": 400}
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "options": options}
    best = min((minimize(downhill, x * sizes, **settings) for x in starts), key=lambda end: end.fun)
    steps = np.eye(count) * HESSIAN_STEP
    hessian = np.array([downhill(best.x + step)[1] - downhill(best.x - step)[1] for step in steps])
    hessian = (hessian + hessian.T) / (4 * HESSIAN_STEP)
    return _conclude(space, best.x, -best.fun, -best.jac, hessian, slack=0.05)


def maximize_noisy(
    loglik: Loglik, space: Space, rough: Optimum, rng: np.random.Generator
) -> Optimum:
    """Fit a quadratic to the log-likelihood around a rough estimate, move to its top, and repeat.

    The noise averages out, and the quadratic gives the errors too.
    """
    from scipy.optimize import minimize

    sizes, count = space.sizes, len(space.axes)
    if not count:
        return Optimum(rough.point, float(loglik(rough.point[None])[0]), rough.covariance, True, ())
    low, high, center = space.low * sizes, space.high * sizes, rough.point * sizes
    covariance = np.nan_to_num(rough.covariance) * np.outer(sizes, sizes)
    variances, directions = np.linalg.eigh(covariance + np.diag((np.diag(covariance) == 0) * 0.05))
    spread = directions * np.sqrt(np.clip(variances, 1e-6, 0.25))
    # The noisier the likelihood, the wider the points must lie for its bend to show.
    noise = max(loglik(np.tile(rough.point, (8, 1))).std(), 1)
    spread *= np.sqrt(noise)
    rows, columns = np.triu_indices(count)
    points, values = np.empty((0, count)), np.empty(0)
    for _ in range(ROUNDS):
        size = 3 * (1 + count + len(rows)) + 40
        new = np.clip(center + rng.normal(size=(size, count)) @ spread.T, low, high)
        points, values = np.vstack([points, new]), np.append(values, loglik(new / sizes))
        white = np.linalg.solve(spread, (points - center).T).T
        terms = np.column_stack([np.ones(len(white)), white, white[:, rows] * white[:, columns]])
        weights = np.exp(-(white**2).sum(axis=1) / (4 * count))
        # Points that fell off a cliff say nothing of the shape near the top.
        weights /= 1 + ((values.max() - values) / ((count + 6) * noise)) ** 4
        fitted = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        bend = np.zeros((count, count))
        bend[rows, columns] = -fitted[1 + count :]
        back = np.linalg.inv(spread)
        hessian, gradient = back.T @ (bend + bend.T) @ back, fitted[1 : 1 + count] @ back
        curvatures, axes = np.linalg.eigh(bend + bend.T)
        cautious = back.T @ (axes * np.maximum(curvatures, 0.5)) @ axes.T @ back
        move = minimize(
            lambda d, h=cautious, g=gradient: (d @ h @ d / 2 - g @ d, h @ d - g),
            np.zeros(count),
            jac=True,
            bounds=list(zip(low - center, high - center, strict=True)),
        ).x
        move /= max(np.linalg.norm(back @ move) / 2, 1)
        center, top = center + move, fitted[0] + gradient @ move - move @ hessian @ move / 2
        spread = spread @ axes / np.sqrt(np.clip(curvatures / noise, 0.5, 4))
    return _conclude(space, center, top, gradient - hessian @ move, hessian, slack=1.0)


def _conclude(
    space: Space,
    scaled: np.ndarray,
    top: float,
    gradient: np.ndarray,
    hessian: np.ndarray,
    slack: float,
) -> Optimum:
    """Judge the end of a search. It has converged if less than `slack` remains to be gained."""
    point, names = scaled / space.sizes, np.array([axis.name for axis in space.axes], object)
    inside = (point > space.low + 1e-6) & (point < space.high - 1e-6)
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(inside, inside)])
    covariance = np.zeros_like(hessian)
    covariance[np.ix_(inside, inside)] = axes / np.maximum(curvatures, FLAT / 100) @ axes.T
    remaining = ((gradient[inside] @ axes) ** 2 / np.maximum(curvatures, 1)).sum() / 2
    converged, warnings = bool(remaining < slack), []
    if not converged:
        warnings.append(
            "The optimizer stopped short of a maximum. Fix a parameter, or use mp.sample."
        )
    if not inside.all():
        warnings.append(
            f"The estimate of {listing(names[~inside], 10)} is on the boundary. It has no standard "
            "error, and the others take it as known. Fix it with priors=, or use mp.sample."
        )
    if (loose := np.diag(covariance) > 1 / FLAT).any():
        warnings.append(
            f"The Hessian is singular: the data do not determine {listing(names[loose], 10)}. "
            "Fix a parameter with priors=, or use mp.sample."
        )
    covariance /= np.outer(space.sizes, space.sizes)
    return Optimum(point, float(top), covariance, converged, tuple(warnings))
