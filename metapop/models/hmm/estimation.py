"""Maximum likelihood, and draws that carry its uncertainty."""

import numpy as np
import xarray as xr

from metapop.models.base.fitting.delta import Delta, interval, with_errors
from metapop.models.base.fitting.optimize import Hints, Optimum, maximize
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.quantities import Quantities

_UNDETERMINED = 5.0  # a standard deviation of the logits
METHOD = "ml"


def optimum(
    likelihood: Likelihood,
    parameters: Parameters,
    start: np.ndarray,
    rng: np.random.Generator,
    hints: Hints,
) -> tuple[Optimum, int]:
    """Maximize over the free coefficients; also return how many of them the data bear on."""
    free, theta = np.flatnonzero(~parameters.fixed), start.copy()
    objective = likelihood.objective()

    def partly_fixed(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta[free] = point
        value, gradient = objective(theta)
        return value, gradient[free]

    information = likelihood.information(theta)[1][np.ix_(free, free)]
    best = maximize(
        objective if len(free) == len(theta) else partly_fixed,
        [parameters.entries[j].name for j in free],
        information=information,
        sizes=likelihood.sizes[free],
        rng=rng,
        start=start[free],
        hints=hints,
        run_bfgs=likelihood.optimizer(theta, free),
    )
    return best, int(np.count_nonzero(np.diag(information)))


def complete(parameters: Parameters, values: np.ndarray) -> np.ndarray:
    """Return whole rows of theta, given rows of values for its free indices."""
    thetas = np.tile(parameters.values, (len(values), 1))
    thetas[:, ~parameters.fixed] = values
    return thetas


def variables(best: Optimum, quantities: Quantities) -> dict[str, xr.Variable]:
    """Return the coefficients, their covariance, and each quantity with its delta-method error."""
    delta = Delta(best.point, best.covariance)
    values = quantities.near(complete(quantities.parameters, delta.points))
    both = ("parameter", "parameter_2")
    result = {
        "estimate": xr.Variable(both[:1], best.point, {"long_name": "coefficient"}),
        "se": xr.Variable(
            both[:1], np.sqrt(np.diag(best.covariance)), {"long_name": "standard error"}
        ),
        "covariance": xr.Variable(
            both, best.covariance, {"long_name": "covariance of the coefficients"}
        ),
    }
    # One pass for all quantities in a unit, since a candidate set spends its time in small calls.
    for units in dict.fromkeys(variable.units for variable in quantities.variables.values()):
        chosen = {name: v for name, v in quantities.variables.items() if v.units == units}
        table = np.column_stack([values[name] for name in chosen])
        se = delta.spread(table, units)
        table, first = np.array([table[0], se, *interval(table[0], se, units)]), 0
        for name, variable in chosen.items():
            last = first + values[name][0].size
            four = [row[first:last].reshape(values[name].shape[1:]) for row in table]
            result |= with_errors(name, variable.dims, variable.attrs, four)
            first = last
    return result


def normal_draws(
    fit: xr.Dataset,
    likelihood: Likelihood,
    parameters: Parameters,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the free coefficients; directions that the data leave open stay at the estimate.

    Otherwise a probability estimated at 1 would be drawn as 0 half of the time.
    """
    point, covariance = fit["estimate"].values, fit["covariance"].values
    if not len(point):
        return np.empty((count, 0))
    # The mean square of the change in the logits is the yardstick of a direction's spread.
    free = np.flatnonzero(~parameters.fixed)
    metric = likelihood.information(np.zeros(parameters.size))[1][np.ix_(free, free)]
    metric, sizes = metric / likelihood.weights.sum() * 4, likelihood.sizes[free]
    metric += np.diag(np.where(np.diag(metric) > 0, 1e-7, 1) * sizes**2)
    root = np.linalg.cholesky(metric)
    variances, directions = np.linalg.eigh(root.T @ covariance @ root)
    spread = np.sqrt(np.where(variances < _UNDETERMINED**2, np.maximum(variances, 0), 0))
    axes = np.linalg.solve(root.T, directions * spread)
    return point + rng.normal(size=(count, len(point))) @ axes.T
