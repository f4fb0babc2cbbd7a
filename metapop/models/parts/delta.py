"""The delta method, on any function that takes a batch of parameter vectors."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

Z_95 = 1.959963984540054
_ROUNDING = 1e-9  # a relative error this small is only the noise of the finite differences
EDGE = 1e-3
SUFFIXES = {"_se": "standard error of ", "_lower": "2.5% limit of ", "_upper": "97.5% limit of "}


class Delta:
    """Evaluate a function at `points`, the estimate first; `spread` turns that into errors."""

    def __init__(self, estimate: np.ndarray, covariance: np.ndarray) -> None:
        sd = np.sqrt(np.diag(covariance))
        is_held, sd = ~(sd > 0), np.where(sd > 0, sd, 1)
        correlation = covariance / np.outer(sd, sd)
        values, vectors = np.linalg.eigh(correlation)
        # Steps along the principal axes give independent parts of the variance.
        axes = (vectors * np.sqrt(np.maximum(values, 0)) * sd[:, None]).T
        self._steps = 1e-5 / np.maximum(abs(axes).max(axis=1, initial=0), 1)
        # A prior around zero, twice as wide as the estimate, undoes only what the data leave open.
        prior = np.diag((2 * estimate / sd) ** 2 + 1e-12)
        retreat = estimate - correlation @ np.linalg.solve(correlation + prior, estimate / sd) * sd
        nearby = estimate + self._steps[:, None] * axes
        self.points = np.vstack([estimate, nearby, np.where(is_held, 0, retreat)])

    def spread(self, values: np.ndarray, units: str) -> np.ndarray:
        """Return the standard error of a quantity, given its values (point, ...).

        It is NaN for a probability on its boundary, whose gradient is 0 however few the data.
        """
        differences = (values[1:-1] - values[0]).reshape(len(self._steps), values[0].size)
        se = np.sqrt(self._steps**-2 @ differences**2).reshape(values.shape[1:])
        if units != "probability":
            return se
        from_edge, after_retreat = np.minimum(values[[0, -1]], 1 - values[[0, -1]])
        return np.where((from_edge < EDGE) & (after_retreat > 20 * from_edge + 1e-9), np.nan, se)


def interval(value: np.ndarray, se: np.ndarray, units: str) -> tuple[np.ndarray, np.ndarray]:
    """Return 95% limits, symmetric in a coefficient, a probability's logit or else the log."""
    margin = Z_95 * se
    if units in ("logit", "cloglog", "log"):
        return value - margin, value + margin
    with np.errstate(all="ignore"):
        margin = np.where(margin < _ROUNDING * value, 0, margin)
        rest = 1 - value if units == "probability" else 1
        factor = np.exp(np.minimum(np.where(margin == 0, 0, margin / (value * rest)), 600))
        if units == "probability":
            return value / (value + rest * factor), value / (value + rest / factor)
        return value / factor, value * factor


def with_errors(
    name: str, dims: tuple[Hashable, ...], attrs: Mapping, values: Sequence[np.ndarray]
) -> dict[str, xr.Variable]:
    """Label `values`, which are a quantity, its standard error and its two limits."""
    value, *others = values
    variables = {name: xr.Variable(dims, value, attrs, fastpath=True)}
    for (suffix, meaning), data in zip(SUFFIXES.items(), others, strict=True):
        long_name = meaning + attrs.get("long_name", name)
        described = {"long_name": long_name, "units": attrs.get("units", "")}
        variables[name + suffix] = xr.Variable(dims, data, described, fastpath=True)
    return variables
