"""A survey's sites and covariates as a scenario changes them."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common import planes
from metapop.common.projections import reproject
from metapop.errors import InputError, listing
from metapop.space.positions import to_survey_km
from metapop.survey import as_labels, covariate_names, is_gap

if TYPE_CHECKING:
    import geopandas as gpd

FAR_OUTSIDE = 0.5  # of a covariate's surveyed range, beyond either end of it


def _gap(dtype: np.dtype) -> float | np.datetime64 | str:
    return np.nan if dtype.kind == "f" else np.datetime64("NaT") if dtype.kind == "M" else ""


def _editable(variable: xr.Variable) -> np.ndarray:
    """Return a copy of the values that can hold gaps, fractions and longer words."""
    values = np.asarray(variable.values)
    kind = values.dtype.kind
    return values.astype(float if kind in "iuf" else values.dtype if kind == "M" else object)


def _like(variable: xr.Variable, values: np.ndarray) -> xr.Variable:
    """Return edited values as a covariate. Flags stay flags, unless they now have a gap."""
    if variable.dtype.kind == "b":
        words = np.char.lower(values.astype(str))
        if np.isin(words, ["true", "1", "false", "0"]).all():
            values = np.isin(words, ["true", "1"])
    return xr.Variable(variable.dims, values, variable.attrs)


def _converted(name: str, values: Iterable[object], dtype: np.dtype) -> np.ndarray:
    """Convert a scenario's values to the type in which the survey holds the covariate."""
    given = np.array(list(values), dtype=object)
    gaps = is_gap(given)
    if dtype.kind == "O":
        flags = np.array([isinstance(value, bool | np.bool_) for value in given], bool)
        return np.where(gaps, "", np.where(flags, given, as_labels(given)))
    convert = pd.to_numeric if dtype.kind == "f" else pd.to_datetime
    converted = convert(pd.Series(given), errors="coerce").to_numpy(dtype)
    if (wrong := pd.isna(converted) & ~gaps).any():
        raise InputError(
            f"The scenario gives {name!r} the value {given[wrong][0]!r}, but in the survey it "
            f"holds {'numbers' if dtype.kind == 'f' else 'dates'}."
        )
    return converted


def with_sites(
    survey: xr.DataArray, ids: Sequence[str], layers: Sequence["gpd.GeoDataFrame"]
) -> xr.DataArray:
    """Return the survey with the unsurveyed sites `ids` appended, which `layers` describe.

    An id that no layer has is only a placeholder, and copies the first site.
    """
    fitted = survey.sizes["site"]
    rows = np.concatenate([np.arange(fitted), np.zeros(len(ids), int)])
    labels = np.array([*survey["site"].values, *ids], dtype=object)
    grown = survey.isel(site=rows).assign_coords(site=labels)
    grown = grown.where(xr.Variable("site", np.arange(len(labels)) < fitted))
    indices = [grown.get_index("site").get_indexer(layer.index) for layer in layers]
    columns = [_columns(survey, layer) for layer in layers]
    coords = {}
    for name, variable in grown.coords.variables.items():
        if name == "site" or "site" not in variable.dims:
            continue
        values = _editable(variable)
        by_site = np.moveaxis(values, variable.dims.index("site"), -1)
        for at, given in zip(indices, columns, strict=True):
            known = name in given
            by_site[..., at] = (
                _converted(str(name), given[name], values.dtype) if known else _gap(values.dtype)
            )
        coords[name] = _like(variable, values)
    return grown.assign_coords(coords)


def _columns(survey: xr.DataArray, layer: "gpd.GeoDataFrame") -> dict[Hashable, Iterable[object]]:
    """Return a layer's columns, with its shapes encoded as the survey's are."""
    import shapely

    columns = {name: layer[name] for name in layer.columns if name != "geometry"}
    if "x_km" not in survey.coords or layer.geometry.isna().all():
        return columns
    centers = shapely.centroid(to_survey_km(survey, layer))
    columns |= {"x_km": shapely.get_x(centers), "y_km": shapely.get_y(centers)}
    if "geometry" in survey.coords:
        shapes, crs = layer.geometry.to_numpy(), survey["geometry"].attrs.get("crs")
        shapes = reproject(shapes, layer.crs, crs) if crs and layer.crs != crs else shapes
        columns["geometry"] = planes.encode(shapes, crs)
    return columns


def with_values(
    survey: xr.DataArray, name: str, rows: np.ndarray | None, new: object
) -> xr.DataArray:
    """Return the survey with a covariate set in every year, at the sites `rows` or at all."""
    if name not in survey.coords:
        raise InputError(
            f"The scenario changes {name!r}, which the survey lacks. Its covariates are "
            f"{listing(covariate_names(survey), 20) or 'none'}."
        )
    variable = survey[name].variable
    if rows is not None:
        variable = variable.set_dims({**variable.sizes, "site": survey.sizes["site"]})
        variable = variable.transpose(..., "site")
    values = _editable(variable)
    if rows is None:
        values[...] = _converted(name, [new], values.dtype)[0]
    else:
        each = new if isinstance(new, Iterable) else [new]
        values[..., rows] = _converted(name, each, values.dtype)
    return survey.assign_coords({name: _like(variable, values)})


def far_outside(survey: xr.DataArray, changed: Sequence[xr.DataArray]) -> dict[str, str]:
    """Return a warning for each covariate that changes to far outside its surveyed range."""
    doubts = {}
    for name, coord in survey.coords.variables.items():
        if coord.dtype.kind not in "iuf" or name in (*survey.dims, "x_km", "y_km"):
            continue
        old = np.ravel(coord.values)
        new = np.concatenate([np.unique(one[name].values) for one in changed])
        is_area = name == "area_ha"  # which acts through its logarithm; 0 means no patch
        old, new = (x[x > 0] if is_area else x[~np.isnan(x)] for x in (old, new))
        if not (len(old) and len(new)):
            continue
        scale = np.log if is_area else np.asarray
        low, high = scale([old.min(), old.max()])
        beyond = np.maximum(low - scale(new), scale(new) - high)
        if beyond.max() > FAR_OUTSIDE * (high - low) > 0:
            doubts[str(name)] = (
                f"The scenario takes {name!r} to {new[beyond.argmax()]:.4g}, far outside the "
                f"{old.min():.4g} to {old.max():.4g} that was surveyed. The survey cannot tell how "
                "the species responds there, so the forecast only extends the fitted curve. Check "
                "the units."
            )
    return doubts
