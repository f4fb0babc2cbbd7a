"""Predictions averaged over models, at given rows or along one covariate."""

import json
import operator
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from metapop.analysis.estimates.curves import Curves
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.predict import NewData, predict
from metapop.analysis.selection.candidates import named
from metapop.analysis.selection.compare import compare
from metapop.common.arguments import whole_number
from metapop.errors import InputError, listing, warn
from metapop.models.fitted import Fit, Fitted
from metapop.models.parts.delta import interval, with_errors


def average(
    fits: Mapping[str, Fit] | Sequence[Fit],
    newdata: NewData | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    top: int | None = None,
    criterion: str | None = None,
    c_hat: float | xr.Dataset | None = None,
    n: int | None = None,
) -> xr.Dataset:
    """Predictions averaged over models, with the weights of `compare`.

    Parameters
    ----------
    fits, criterion, c_hat, n
        As for `compare`.
    newdata, variables
        As for `predict`.
    top
        Use only so many of the best fits.

    Returns
    -------
    xarray.Dataset
        Like that of `predict`. Each `_se` is unconditional: the root of the weighted mean of a
        model's variance (times `c_hat`) plus its squared distance from the average. Intervals
        follow from it, on the logit scale for a probability and the log scale for a ratio.

    Examples
    --------
    >>> import metapop as mp
    >>> models = mp.candidates(mp.Occupancy(), psi=["~ 1", "~ log(area_ha)"])
    >>> fits = mp.estimate_all(models, mp.example().sel(year=[2024]))
    >>> mp.average(fits, {"area_ha": [0.1, 10]})["psi"].values.round(2)
    array([0.21, 0.44])
    """
    by_name = named(fits, "fit")
    ranking = compare(by_name, criterion=criterion, c_hat=c_hat, n=n)
    weights = ranking["weight"].iloc[: None if top is None else whole_number("top", top)]
    weights = weights[weights > 0] / weights.sum()
    surveys = [Fitted(by_name[name]).survey for name in weights.index]
    if len({tuple(survey["species"].values) for survey in surveys if "species" in survey.dims}) > 1:
        raise InputError("These models differ in which species is dominant. Average each apart.")
    predictions = [predict(by_name[name], newdata, variables=variables) for name in weights.index]
    first = predictions[0]
    if newdata is None and "site" in first.dims:
        predictions = [one.reindex(site=first["site"]) for one in predictions]
    offered = dict.fromkeys(str(key) for one in predictions for key in one if f"{key}_se" in one)
    common = [name for name in offered if all(name in one for one in predictions)]
    if not common:
        raise InputError("These models predict no quantity in common. Average models of one kind.")
    if partial := [name for name in offered if name not in common]:
        warn(f"Not averaged, since only some of the models predict them: {listing(partial, 20)}.")
    inflation = ranking.attrs.get("c_hat", 1.0)
    averaged: dict[str, xr.Variable] = {}
    for name in common:
        values = [one.variables[name] for one in predictions]
        errors = [one.variables[f"{name}_se"] for one in predictions]
        mean = _weighted(values, weights)
        spreads = [e**2 * inflation + (v - mean) ** 2 for v, e in zip(values, errors, strict=True)]
        variance = _weighted(spreads, weights)
        se, attrs = np.sqrt(variance.transpose(*mean.dims).values), values[0].attrs
        units = attrs.get("units", "")
        center = np.minimum(mean.values, 1) if units == "probability" else mean.values
        averaged |= with_errors(name, mean.dims, attrs, [center, se, *interval(center, se, units)])
    dims = {dim for variable in averaged.values() for dim in variable.dims}
    coords = {
        key: coord.variable
        for one in predictions
        for key, coord in one.coords.items()
        if set(coord.dims) <= dims
    }
    return xr.Dataset(averaged, coords, ranking.attrs | {"weights": json.dumps(weights.to_dict())})


def _weighted(values: list[xr.Variable], weights: pd.Series) -> xr.Variable:
    return reduce(operator.add, (value * w for value, w in zip(values, weights, strict=True)))


class AveragedCurves(Curves):
    """A quantity that every model has depends on each column that any of them needs for it."""

    def __init__(self, fits: Mapping[str, Fit] | Sequence[Fit]) -> None:
        self.fits = named(fits, "fit")
        first, *others = (FitView(fit) for fit in self.fits.values())
        super().__init__(first)
        for curves in map(Curves, others):
            self.categories |= curves.categories
            self.observed |= curves.observed
            self.typical |= curves.typical
            self.needs = {
                name: list(dict.fromkeys(columns + curves.needs[name]))
                for name, columns in self.needs.items()
                if name in curves.needs
            }

    def by_year(self, name: str) -> bool:
        return False

    def _predict(self, table: pd.DataFrame, names: Sequence[str]) -> xr.Dataset:
        return average(self.fits, table, variables=names)
