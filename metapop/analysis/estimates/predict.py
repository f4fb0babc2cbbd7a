"""Probabilities at the fitted covariates or at new ones, with intervals."""

import json
import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from metapop.analysis.estimates.maps import as_raster, lazy_map
from metapop.common.arguments import warn_of_idle, whole_number
from metapop.errors import InputError, listing, warn
from metapop.forecasting.replicates import parameter_names
from metapop.io.rasters.read import axes_of
from metapop.models.fitted import Fit, Fitted
from metapop.models.interface.protocol import BoundModel, Model
from metapop.models.parts.delta import SUFFIXES, Delta, interval, with_errors

NewData: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
Raster: TypeAlias = str | os.PathLike[str] | xr.Dataset | xr.DataArray | Mapping[str, object]
_DRAWS_OF_A_MAP, _FEWEST_DRAWS = 2_500_000_000, 250  # over all its cells, and for each
_NUMBERS_A_BLOCK = 2_000_000  # of one quantity, over all draws
_CELLS_A_TASK = 500_000
_LARGEST_COMPUTED = 200_000_000  # bytes


def predict(
    fit: Fit,
    newdata: NewData | Raster | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    draws: int = 4000,
) -> xr.Dataset:
    """Each probability and derived quantity, at the fitted covariates or at new ones.

    Parameters
    ----------
    fit
        What `sample` or `estimate` returned.
    newdata
        A table or a dict of covariates. A random effect whose group is not among the columns is
        taken as zero. A gap in a row makes NaN of the quantities that need its column.
        For a map, a raster file whose bands are named after the covariates, an xarray Dataset, or
        a dict of files and single values, as in `{"elevation": "dem.tif", "day": 150}`.
    variables
        Which quantities; by default all.
    draws
        The most draws of a Bayesian fit to use, evenly spaced; a large map uses as few as 250. A
        point estimate uses the delta method.

    Returns
    -------
    xarray.Dataset
        Each quantity with `_se` and a 95% interval `_lower` to `_upper`, along the `row`s of
        `newdata`. Without it they run over the fitted sites and years, and include each state's
        probability given the detections. A map is lazy, and so is a large survey's result.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(psi="~ log(area_ha)"), mp.example().sel(year=[2024]))
    >>> mp.predict(fit, {"area_ha": [0.1, 1, 10]})["psi"].values.round(2)
    array([0.17, 0.3 , 0.48])
    """
    fitted = Fitted(fit)
    names = [variables] if isinstance(variables, str) else variables and list(variables)
    draws = whole_number("draws", draws, is_cap=True)
    if not fitted.bayesian:
        warn_of_idle(predict, "on a point estimate", draws=draws)
    if (raster := as_raster(newdata)) is not None:
        most = max(_DRAWS_OF_A_MAP // max(math.prod(raster.sizes.values()), 1), _FEWEST_DRAWS)
        return _over_cells(_Job.of(fitted, names or None, min(draws, most)), fitted.bound, raster)
    job = _Job.of(fitted, names or None, draws)
    if newdata is not None:
        return _along_rows(job, fitted.bound, as_table(newdata))
    survey, sites = fitted.survey, fitted.survey.sizes["site"]
    if fitted.bound.independent_sites and job.block(survey.size // sites) < sites:
        result = _in_blocks(job, fitted.bound)
        result = result if survey.chunks or result.nbytes > _LARGEST_COMPUTED else result.compute()
    else:
        result = job.run(fitted.bound, None)
    covariates = {
        name: values.variable
        for name, values in survey.coords.items()
        if values.dims == ("site",) and name not in result.variables
    }
    return result.assign_coords(covariates)


@dataclass(frozen=True)
class _Job:
    """Draws, or the delta method's points, and the quantities wanted of them."""

    draws: xr.Dataset
    delta: Delta | None
    names: Sequence[str] | None

    @classmethod
    def of(cls, fitted: Fitted, names: Sequence[str] | None, most: int) -> "_Job":
        if not fitted.bayesian:
            delta, draws = fitted.bound.delta(fitted.fit)
            return cls(draws, delta, names)
        pool = fitted.draws(None, np.random.default_rng(0))
        needed = parameter_names(pool)
        stride = math.ceil(pool.sizes["sample"] / most)
        return cls(pool[needed].isel(sample=slice(None, None, stride)).compute(), None, names)

    def block(self, cells: int) -> int:
        """Return how many sites or rows of so many cells to take at once."""
        return max(2, _NUMBERS_A_BLOCK // (cells * self.draws.sizes["sample"]))

    def by_rows(self, bound: BoundModel, table: pd.DataFrame) -> Iterator[xr.Dataset]:
        """Yield the predictions for a table, a block of rows at a time."""
        step = self.block(self.draws.sizes.get("species", 1))
        for first in range(0, len(table), step):
            yield self.run(bound, table.iloc[first : first + step])

    def run(self, bound: BoundModel, table: pd.DataFrame | None) -> xr.Dataset:
        predicted = bound.predict(self.draws, table)
        skipped = json.loads(predicted.attrs.get("skipped", "{}"))
        for name in self.names or ():
            if name not in predicted:
                where = "" if table is None else " at new covariates"
                raise InputError(
                    f"Cannot predict {name!r}: {skipped[name]}. Add what it lacks."
                    if name in skipped
                    else f"There is no prediction {name!r}{where}. "
                    f"Choose from {listing([*predicted, *skipped], 40)}."
                )
        variables: dict[str, xr.Variable] = {}
        for key in self.names or map(str, predicted):
            values = predicted.variables[key].transpose("sample", ...)
            statistics = self._summarize(values.values, values.attrs.get("units", ""))
            variables |= with_errors(key, values.dims[1:], values.attrs, statistics)
        coords = {
            name: c.variable for name, c in predicted.coords.items() if "sample" not in c.dims
        }
        return xr.Dataset(variables, coords, {} if self.names else predicted.attrs)

    def _summarize(self, values: np.ndarray, units: str) -> list[np.ndarray]:
        shape = values.shape[1:]
        # A quantity that is the same at every site comes broadcast, and is worked out once.
        values = values[(..., *(slice(None if stride else 1) for stride in values.strides[1:]))]
        with np.errstate(all="ignore"):
            if self.delta is None:
                ordered = np.sort(np.moveaxis(values, 0, -1))  # far faster than selecting
                ranks = np.array([0.025, 0.975]) * (len(values) - 1)
                below, above = (ordered[..., end(ranks).astype(int)] for end in (np.floor, np.ceil))
                limits = np.moveaxis(below + (above - below) * (ranks % 1), -1, 0)
                statistics = [values.mean(axis=0), values.std(axis=0), *limits]
            else:
                se = self.delta.spread(values, units)
                statistics = [values[0], se, *interval(values[0], se, units)]
        return [np.array(np.broadcast_to(item, shape)) for item in statistics]


def as_table(newdata: object) -> pd.DataFrame:
    if isinstance(newdata, Mapping):
        try:
            index = None if any(map(np.ndim, newdata.values())) else [0]
            newdata = pd.DataFrame(dict(newdata), index)
        except ValueError as error:
            raise InputError(
                f"newdata does not make a table ({error}). Give columns of one length."
            ) from None
    if not isinstance(newdata, pd.DataFrame) or not len(newdata) or newdata.columns.has_duplicates:
        raise InputError(
            "newdata must be a DataFrame with at least one row and distinct column names, "
            "or a dict of columns, such as {'elevation': [200, 400]}."
        )
    return newdata


def _along_rows(job: _Job, bound: BoundModel, table: pd.DataFrame) -> xr.Dataset:
    parts = list(job.by_rows(bound, table))
    result = parts[0] if len(parts) == 1 else xr.concat(parts, "row")
    if skipped := json.loads(result.attrs.pop("skipped", "{}")):
        reasons = "; ".join(f"{name} ({reason})" for name, reason in skipped.items())
        # If the columns were of no use at all, they are probably misspelled.
        bare = bound.predict(job.draws.isel(sample=[0]), pd.DataFrame(index=[0]))
        if set(result) <= {str(name) + suffix for name in bare for suffix in ("", *SUFFIXES)}:
            raise InputError(f"Cannot predict {reasons}. Add those columns, or choose variables=.")
        warn(f"Not predicted: {reasons}. Add those columns, or choose with variables=.")
    flat = table.reset_index(drop=all(name is None or name in table for name in table.index.names))
    columns: dict[Hashable, object] = {
        name: ("row", values.to_numpy())
        for name, values in flat.items()
        if name not in result.variables and name != "geometry"
    }
    labels = table.index.to_numpy() if table.index.nlevels == 1 else np.arange(len(table))
    return result.assign_coords(columns | {"row": labels})


def _over_cells(job: _Job, bound: BoundModel, raster: xr.Dataset) -> xr.Dataset:
    constants = {name: layer.values[()] for name, layer in raster.items() if not layer.ndim}
    blank = pd.DataFrame(dict.fromkeys([*raster, *raster.indexes], np.nan) | constants, [0])
    blank = blank.drop(columns=list(axes_of(raster) or ()), errors="ignore")
    try:
        template = _along_rows(job, bound, blank)
    except InputError as error:
        raise InputError(
            f"{error} The raster has {listing(raster, 20)}; a dict names files after their "
            "covariates, as in {'elevation': 'dem.tif'}."
        ) from None
    wanted = [str(name) for name in template if f"{name}_se" in template]
    plane = bound.survey["x_km"].attrs.get("crs", "") if bound.has_spatial_field else None
    return lazy_map(
        raster, template, partial(_as_columns, replace(job, names=wanted), bound), plane
    )


def _as_columns(job: _Job, bound: BoundModel, table: pd.DataFrame) -> np.ndarray:
    parts = job.by_rows(bound, table)
    columns = [np.column_stack([values.values.T for values in part.values()]) for part in parts]
    return np.concatenate(columns, dtype=np.float32)


def _run_sites(
    job: _Job, model: Model, encodings: Mapping[str, object], survey: xr.DataArray
) -> dict[Hashable, np.ndarray]:
    sites = survey.sizes["site"]
    by_visit = any({"site", "visit"} <= set(values.dims) for values in survey.coords.values())
    step = job.block(survey.size // sites // (1 if by_visit else survey.sizes["visit"]))
    parts = [
        job.run(model.bind(survey.isel(site=slice(first, first + step)), encodings), None)
        for first in range(0, sites, step)
    ]
    return {
        name: xr.Variable.concat([part.variables[name] for part in parts], "site").values
        for name in parts[0]
    }


def _in_blocks(job: _Job, bound: BoundModel) -> xr.Dataset:
    """Return the predictions as Dask arrays. Each task binds the model anew to its own sites."""
    import dask
    import dask.array

    survey, count = bound.survey.drop_vars("geometry", errors="ignore"), bound.survey.sizes["site"]
    example = job.run(bound.model.bind(survey.isel(site=slice(2)), bound.encodings), None)
    shared = [dask.delayed(x, traverse=False) for x in (job, bound.model, dict(bound.encodings))]
    step = max(1, _CELLS_A_TASK * count // survey.size)
    pieces: dict[Hashable, list[dask.array.Array]] = {name: [] for name in example}
    for first in range(0, count, step):
        sites = survey.isel(site=slice(first, first + step))
        block = dask.delayed(_run_sites)(*shared, sites)
        for name, arrays in pieces.items():
            shape = (dict(example[name].sizes) | {"site": sites.sizes["site"]}).values()
            arrays.append(dask.array.from_delayed(block[name], [*shape], float))
    variables = {
        name: (like.dims, dask.array.concatenate(pieces[name], like.dims.index("site")), like.attrs)
        for name, like in example.items()
    }
    labels = {**example.drop_vars("site").coords, "site": survey["site"].variable}
    return xr.Dataset(variables, labels)
