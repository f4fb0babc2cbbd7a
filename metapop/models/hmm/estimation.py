"""Maximum likelihood, and draws that carry its uncertainty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from metapop.errors import listing
from metapop.kernels.layout import FAR
from metapop.models.base.fitting.optimize import Hints, Optimum, maximize
from metapop.models.base.parameters.entries import is_scale
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.laplace import Laplace
from metapop.models.hmm.likelihood import Likelihood
from metapop.models.hmm.quantities import Quantities
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.delta import Delta, interval, with_errors

_UNDETERMINED = 5.0  # a standard deviation of the logits
_SIGNS = 16  # sets of them
METHOD = "ml"


class Estimate:
    """The maximum, and rows of theta around it. Random effects follow the other parameters."""

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Parameters,
        point: np.ndarray,
        covariance: np.ndarray,
        levels: Arrays,
    ) -> None:
        """`levels` has those of the effects, near which their mode is looked for."""
        self.likelihood, self.parameters = likelihood, parameters
        self.point, self.covariance, self.root = point, covariance, None
        self.thetas: Callable[..., np.ndarray] = self._without_effects
        if parameters.effects:
            laplace = Laplace(likelihood, parameters)
            scales = self._without_effects(point[None])[0, laplace.scales]
            laplace.mode = parameters.join(levels, 1)[0, laplace.first :] / scales.clip(1e-12)
            self.root, self.thetas = laplace.around(point)

    def _without_effects(self, points: np.ndarray) -> np.ndarray:
        thetas = np.tile(self.parameters.values, (len(points), 1))
        thetas[:, np.flatnonzero(~self.parameters.fixed)] = points
        return thetas

    def delta(self) -> tuple[Delta, np.ndarray]:
        """Return the delta method, and theta at its points.

        One step moves all blocks of levels. With random signs, a site's error is still exact, and
        that of a mean over sites is right on average.
        """
        if self.root is None:
            delta = Delta(self.point, self.covariance)
            return delta, self.thetas(delta.points)
        blocks = len(self.root.blocks)
        signs = np.random.default_rng(0).choice([-1, 1], (_SIGNS if blocks > 1 else 1, blocks))
        moves = self.root.directions(signs)
        point = np.append(self.point, np.zeros(len(moves)))
        delta = Delta(point, block_diag(self.covariance, np.eye(len(moves))))
        points, amounts = np.split(delta.points, [len(self.point)], axis=1)
        return delta, self.thetas(points, amounts @ moves)

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows of theta."""
        points = _normal_draws(self, count, rng)
        if self.root is None:
            return self.thetas(points)
        shapes = self.root.blocks.shape, [len(self.root.crossing)]
        return self.thetas(points, self.root.times(*(rng.normal(size=(count, *s)) for s in shapes)))


def _yardstick(
    likelihood: Likelihood, parameters: Parameters, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the free parameters' information if all else were known, and their sizes."""
    free, entries = np.flatnonzero(~parameters.fixed), parameters.entries
    information = likelihood.information(theta)[1]
    sizes = np.append(likelihood.sizes, [entry.kind.size for entry in entries[parameters.one :]])
    of_scales = sizes[parameters.one :] ** 2 * likelihood.weights.sum() / 8  # a rough guess serves
    if len(of_scales):
        information = block_diag(information, np.diag(of_scales))
    return information[np.ix_(free, free)], sizes[free]


def optimum(
    likelihood: Likelihood,
    parameters: Parameters,
    start: np.ndarray,
    rng: np.random.Generator,
    hints: Hints,
) -> tuple[Optimum, Estimate, int]:
    """Maximize over the free parameters; also return how many of them the data bear on."""
    free, theta = np.flatnonzero(~parameters.fixed), start.copy()
    information, sizes = _yardstick(likelihood, parameters, theta)
    names, objective = [parameters.entries[j].name for j in free], likelihood.objective()
    count, levels = int(np.count_nonzero(free < parameters.one)), {}
    coefficients = free[:count]

    def partly_fixed(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta[coefficients] = point
        value, gradient = objective(theta)
        return value, gradient[coefficients]

    best = maximize(
        objective if count == len(theta) else partly_fixed,
        names[:count],
        information=information[:count, :count],
        sizes=sizes[:count],
        rng=rng,
        start=start[coefficients],
        hints=hints.within(count),
        run_bfgs=likelihood.optimizer(theta, coefficients),
    )
    if parameters.effects:
        # One run, from small effects: far from those, the approximation has false peaks.
        laplace, tame = Laplace(likelihood, parameters), abs(best.point) * sizes[:count] < 2 * FAR
        start = np.append(best.point if tame.all() else start[coefficients], 0.5 / sizes[count:])
        once = Hints(np.zeros(len(free)), has_slopes=False, enough=1)
        best = maximize(
            laplace, names, information=information, sizes=sizes, rng=rng, start=start, hints=once
        )
        laplace.settle(best.point)
        levels = parameters.split(laplace.thetas(best.point[None], laplace.mode))
        best = _with_positive_scales(best, np.isin(free, laplace.scales), sizes, names)
    estimate = Estimate(likelihood, parameters, best.point, best.covariance, levels)
    return best, estimate, int(np.count_nonzero(np.diag(information)))


def _with_positive_scales(
    best: Optimum, is_sd: np.ndarray, sizes: np.ndarray, names: list[str]
) -> Optimum:
    """Return the mirror image in which no standard deviation is negative, and name those at 0."""
    signs = np.where(is_sd & (best.point < 0), -1, 1)
    zeros = np.compress(is_sd & (abs(best.point) * sizes < 0.01), names).tolist()
    warnings = [
        f"The estimate of {listing(zeros)} is 0, so its interval means nothing: those levels "
        "differ no more than by chance. Drop the effect, or use mp.sample."
    ] * bool(zeros)
    covariance = best.covariance * np.outer(signs, signs)
    return replace(
        best, point=best.point * signs, covariance=covariance, warnings=(*best.warnings, *warnings)
    )


def variables(best: Estimate, quantities: Quantities) -> dict[str, xr.Variable]:
    """Return the coefficients, their covariance, and each quantity with its delta-method error."""
    delta, thetas = best.delta()
    values = quantities.near(thetas)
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
    # A standard deviation's interval is on the log scale, whatever its units.
    scales = {name: "" if is_scale(name) else v.units for name, v in quantities.variables.items()}
    for units in dict.fromkeys(scales.values()):
        chosen = {name: v for name, v in quantities.variables.items() if scales[name] == units}
        table = np.hstack([values[name].reshape(len(thetas), -1) for name in chosen])
        se = delta.spread(table, units)
        table, first = np.array([table[0], se, *interval(table[0], se, units)]), 0
        for name, variable in chosen.items():
            last = first + values[name][0].size
            four = [row[first:last].reshape(values[name].shape[1:]) for row in table]
            result |= with_errors(name, variable.dims, variable.attrs, four)
            first = last
    return result


def _normal_draws(estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the free coefficients; directions that the data leave open stay at the estimate.

    Otherwise a probability estimated at 1 would be drawn as 0 half of the time.
    """
    point, covariance, likelihood = estimate.point, estimate.covariance, estimate.likelihood
    if not len(point):
        return np.empty((count, 0))
    # The mean square of the change in the logits is the yardstick of a direction's spread.
    metric, sizes = _yardstick(likelihood, estimate.parameters, np.zeros(estimate.parameters.size))
    metric = metric / likelihood.weights.sum() * 4
    metric += np.diag(np.where(np.diag(metric) > 0, 1e-7, 1) * sizes**2)
    root = np.linalg.cholesky(metric)
    variances, directions = np.linalg.eigh(root.T @ covariance @ root)
    spread = np.sqrt(np.where(variances < _UNDETERMINED**2, np.maximum(variances, 0), 0))
    axes = np.linalg.solve(root.T, directions * spread)
    return point + rng.normal(size=(count, len(point))) @ axes.T
