"""A fit's predictions along one covariate, with the others held at typical values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from metapop.analysis.estimates.fit_view import SUFFIXES, FitView
from metapop.analysis.estimates.predict import predict
from metapop.analysis.visit_table import surveyed_years
from metapop.errors import InputError, listing
from metapop.models.parts.formula import parse
from metapop.space.positions import positions_km
from metapop.survey import is_gap

POINTS = 60
_NEGLIGIBLE_DISPERSAL = 0.02


class Curves:
    """A fit's curves. Dropping each column in turn shows which predictions depend on it."""

    def __init__(self, view: FitView) -> None:
        self.view, self.categories = view, {"year", "visit"}
        for encoding in view.bound.encodings.values():
            self.categories |= {
                name.removeprefix("C(").removesuffix(")") for name in encoding.get("levels", ())
            }
        self.observed = self._observed()
        self.typical = {name: self._typical(name) for name in self.observed}
        if view.bayesian:
            draw = view.parameters.isel(chain=0, draw=[0]).reset_coords(drop=True)
            draw = draw.drop_vars("draw").rename_dims(draw="sample").compute()
        else:
            draw = view.bound.draws_at(view.fit, view.fit["estimate"].values[None])
        row = pd.DataFrame(self.typical, index=[0])
        whole = view.bound.predict(draw, row)
        without = {name: view.bound.predict(draw, row.drop(columns=name)) for name in row}
        self.attrs = {str(name): whole[name].attrs for name in whole}
        self.needs = {name: [c for c in row if name not in without[c]] for name in self.attrs}

    def _observed(self) -> dict[str, np.ndarray]:
        """Return the survey's values of each column that a prediction may need."""
        view, survey = self.view, self.view.survey
        texts = view.bound.formulas.values()
        names = [name for text in texts for name in parse(text).fixed_covariates]
        # A model works out the others itself, and predicts at their means.
        names = [name for name in names if name in survey.coords or name == "trend"]
        names += ["area_ha"] * bool(view.bound.area_exponents)
        observed = {}
        for name in dict.fromkeys("year" if name == "trend" else name for name in names):
            values = surveyed_years(survey) if name == "year" else survey[name].values.ravel()
            if view.bound.availability and name != "year":
                values = values[view.bound.availability.possible_at(survey[name].variable).ravel()]
            observed[name] = values[values > 0 if name == "area_ha" else ~is_gap(values)]
        if view.connectivity is not None:
            observed |= {"connectivity": view.connectivity.values.ravel(), "distance": np.zeros(1)}
        return observed

    def _is_category(self, name: str) -> bool:
        return name in self.categories or self.observed[name].dtype.kind not in "iuf"

    def _typical(self, name: str) -> object:
        values = self.observed[name]
        if name == "year":
            return values[(len(values) - 1) // 2]
        if self._is_category(name) or len(np.unique(values)) <= 2:
            return pd.Series(values.astype(object)).mode().iloc[0]
        return float(np.median(values))

    def _grid(self, along: str) -> tuple[np.ndarray, str]:
        """Return the values to predict at, and their scale: "linear", "log" or "levels"."""
        values = self.observed[along]
        if along == "distance":
            return np.linspace(0, self._reach_km(), POINTS), "linear"
        if along == "connectivity":
            return np.linspace(0, np.quantile(values, 0.995), POINTS), "linear"
        if self._is_category(along) or len(np.unique(values)) <= 2:
            return np.array(sorted(set(values.tolist())), object), "levels"
        low, high = values.min(), values.max()
        if low > 0 and high > 20 * low and np.median(values) < low + (high - low) / 5:
            return np.geomspace(low, high, POINTS), "log"
        return np.linspace(low, high, POINTS), "linear"

    def _reach_km(self) -> float:
        """Return the distance at which dispersal has surely faded, or the network ends."""
        try:
            span = float(np.hypot(*np.ptp(positions_km(self.view.survey), axis=0))) or 1.0
        except InputError:
            span = 1000.0
        distances = span * np.geomspace(1e-4, 1, POINTS)
        kernel = predict(self.view.fit, {"distance": distances}, variables="kernel")
        highest = kernel["kernel_upper"].fillna(kernel["kernel"]).values
        return float(np.append(distances[highest < _NEGLIGIBLE_DISPERSAL], span)[0])

    def by_year(self, name: str) -> bool:
        """Return whether the fit holds this quantity for each year, as a mean over its sites."""
        data = self.view.parameters
        dims = set(data[name].dims) - {"chain", "draw"} if name in data else set()
        return dims - {"species"} in ({"year"}, {"transition"}) and len(self.view.rows(name)) > 0

    def default_column(self, names: Sequence[str]) -> str:
        """Return the column to plot against when the user names none."""
        columns = [c for c in self.needs.get(names[0], ()) if c != "year"]
        if columns:
            return columns[0]
        if self.by_year(names[0]):
            return "year"
        raise InputError(f"{names[0]!r} depends on no covariate. mp.summary(fit) has its estimate.")

    def require(self, names: Sequence[str]) -> None:
        known = [*self.needs, *filter(self.by_year, map(str, self.view.summary["variable"]))]
        if unknown := [name for name in names or [""] if name not in known]:
            self.view.bound.require_single(f"curve of {listing(unknown)}")
            raise InputError(
                f"This fit has no curve of {listing(unknown)}. "
                f"Choose from {listing(dict.fromkeys(known), 40)}."
            )

    def along(self, names: Sequence[str], column: str, at: Mapping[str, ArrayLike]) -> xr.Dataset:
        """Return each quantity and its limits along `x`, with the other columns in `held`."""
        if column == "year" and not at and all(map(self.by_year, names)):
            return self._yearly(names)
        if yearly := [name for name in names if name not in self.needs]:
            raise InputError(f"{yearly[0]!r} can be drawn against 'year' only, and without at=.")
        needed = list(dict.fromkeys(c for name in names for c in self.needs[name]))
        if wrong := [name for name in (column, *at) if name not in needed]:
            raise InputError(
                f"In this model, {listing(wrong)} has no effect on {listing(names)}. "
                + (f"Choose from {listing(needed, 20)}." if needed else "No covariate has.")
            )
        grid, scale = self._grid(column)
        held = {name: at.get(name, self.typical[name]) for name in needed if name != column}
        grid = np.atleast_1d(at[column]) if column in at else grid
        table = pd.DataFrame({column: grid.tolist(), **held})
        curves = self._predict(table, names).reset_coords(drop=True)
        curves = curves.rename(row="x").assign_coords(x=grid)
        return curves.assign_attrs(scale=scale, held=held)

    def _predict(self, table: pd.DataFrame, names: Sequence[str]) -> xr.Dataset:
        return predict(self.view.fit, table, variables=names)

    def _yearly(self, names: Sequence[str]) -> xr.Dataset:
        curves = []
        for name in names:
            variable, rows = self.view.parameters[name], self.view.rows(name)
            years = variable["transition" if "transition" in variable.dims else "year"].values
            labels = {k: variable[k].values for k in ("species",) if k in variable.dims}
            labels, shape = labels | {"x": years}, variable.shape[-1 - len(labels) :]
            for end, column in zip(SUFFIXES, ("center", "lower", "upper"), strict=True):
                values = rows[column].to_numpy().reshape(shape)
                curves.append(xr.DataArray(values, labels, [*labels], name + end, variable.attrs))
        merged = xr.merge(curves, join="outer", compat="override")
        return merged.drop_attrs(deep=False).assign_attrs(scale="years", held={})
