"""Python's results as plain lists and numbers, from which R makes its own objects."""

import os
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import metapop as mp
from metapop.models.interface.protocol import Model
from metapop.r.held import Held

Parts = dict[str, Any]  # with the `kind` of R object


def parts_of(value: Any) -> Parts:
    if value is None or isinstance(value, str | int | float):
        is_long = isinstance(value, int) and abs(value) >= 2**31  # for R's integers
        return {"kind": "plain", "value": float(value) if is_long else value}  # type: ignore[arg-type]
    if isinstance(value, np.ndarray):
        return {"kind": "plain", "value": value.astype(float)}
    if isinstance(value, os.PathLike):
        return parts_of(os.fspath(value))
    if isinstance(value, pd.DataFrame) and len(value) and value.index.equals(value.columns):
        return _array(xr.DataArray(value.to_numpy(), [list(value)] * 2, ("site", "source")))
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, xr.DataArray):
        return _array(value)
    if isinstance(value, Axes):
        return {"kind": "figure", "held": Held(value.figure)}
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        names = list(map(str, value)) if isinstance(value, dict) else None
        return {"kind": "list", "items": list(map(parts_of, items)), "names": names}
    return {"kind": "object", "classes": _classes(value), **_kept(value)}


def _kept(value: object) -> Parts:
    return {"held": Held(value), "saved": Held(value).saved()}


def _classes(value: object) -> list[str]:
    for name, kind in {"model": Model, "prior": mp.priors.Prior, "scenario": mp.Scenario}.items():
        if isinstance(value, kind):
            return [f"mp_{name}"]
    made_as = getattr(value, "attrs", {}).get("metapop_kind")
    return [f"mp_{'fit' if made_as == 'estimate' else made_as}"] * bool(made_as) + ["mp_result"]


def _vector(values: Any) -> Parts:
    """Return values as doubles, in which every kind of gap is NaN, and how R is to read them."""
    series = pd.Series(values).infer_objects()
    if isinstance(series.dtype, pd.CategoricalDtype):
        kind, codes, levels = "factor", series.cat.codes.to_numpy(), series.cat.categories
    elif series.dtype.kind == "M":
        times = series.dt.tz_localize(None)  # the clock's time, which R then keeps as UTC
        return {"type": "time", "values": (times - pd.Timestamp(0)).dt.total_seconds().to_numpy()}
    elif series.dtype.kind in "biuf":
        numbers = series.to_numpy(float, na_value=np.nan)
        is_whole = series.dtype.kind != "f" and not (abs(numbers) >= 2**31).any()
        kind = "logical" if series.dtype.kind == "b" else "integer" if is_whole else "double"
        return {"type": kind, "values": numbers}
    else:
        kind, (codes, levels) = "character", pd.factorize(series.map(str, na_action="ignore"))
    numbers = np.where(codes < 0, np.nan, codes + 1)
    return {"type": kind, "values": numbers, "levels": list(map(str, levels))}


def _frame(table: pd.DataFrame) -> Parts:
    """Return a table with its index as its first columns."""
    is_numbered = table.index.names == [None] and table.index.dtype.kind in "iu"
    flat = table.reset_index(drop=is_numbered, allow_duplicates=True)
    parts: Parts = {"kind": "frame", "rows": len(flat), **(_kept(table) if table.attrs else {})}
    if isinstance(flat, gpd.GeoDataFrame) and flat.active_geometry_name:
        if flat.geometry.notna().any():
            filled = flat.geometry.fillna(gpd.GeoSeries.from_wkt(["POINT EMPTY"])[0])
            crs = flat.crs and flat.crs.to_wkt()
            parts |= {"shapes": filled.to_wkb(hex=True).tolist(), "crs": crs}
        flat = pd.DataFrame(flat.drop(columns=flat.active_geometry_name))
    names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in flat]
    return parts | {"names": names, "columns": [_vector(values) for _, values in flat.items()]}


def _array(data: xr.DataArray) -> Parts:
    labels = {str(dim): list(map(str, data[dim].values)) for dim in data.dims}
    is_survey = data.name == "detected" and data.dims[-3:] == ("site", "year", "visit")
    parts = {"kind": "array", "labels": labels, "is_survey": is_survey}
    # Only a survey and a matrix between sites have more to them than their labels.
    kept = _kept(data) if is_survey or "source" in data.dims else {}
    return parts | {"cells": _vector(data.values.ravel("F")), **kept}
