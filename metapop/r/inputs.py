"""R's objects as Python's. The R package calls these, and passes what they return as arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import xarray as xr

from metapop.io.notes import Notes
from metapop.io.rasters.read import with_crs
from metapop.io.tables.formats.r_data import as_frame, read_object
from metapop.r.held import Held

_LARGEST_WHOLE = 2.0**53


def frame(path: str, texts: Sequence[str], shapes: Held | None, like: Held | None) -> Held:
    """Read a data frame that R saved, with its `texts` as factors, which are quicker to read.

    `like` is a table of ours that was changed into this one.
    """
    notes = Notes("The table")
    table = as_frame(read_object(Path(path), None, notes), "The table", notes)
    for at, (name, values) in enumerate(table.items()):
        if name in texts:
            table.isetitem(at, np.where(values.isna(), None, values.astype(object)))
        elif values.dtype == float and ((values % 1 == 0) & (abs(values) < _LARGEST_WHOLE)).all():
            table.isetitem(at, values.to_numpy(np.int64))
    if shapes is not None:
        table = gpd.GeoDataFrame(table, geometry=shapes.value.values)
    if like is not None and set(index := list(like.value.index.names)) <= set(table.columns):
        table = table.set_index(index)
    return Held(table)


def shapes(hexes: Sequence[str], crs: str | None) -> Held:
    return Held(gpd.GeoSeries.from_wkb(list(hexes), crs=crs))


def raster(
    values: np.ndarray, names: Sequence[str], extent: Sequence[float], crs: str | None
) -> Held:
    """Return a terra raster's values (row, column, layer). One layer makes a DataArray."""
    (rows, columns, _), (west, east, south, north) = values.shape, extent
    axes = {
        "y": (north, (south - north) / rows, rows),
        "x": (west, (east - west) / columns, columns),
    }
    coords = {
        dim: (dim, edge + step * (np.arange(count) + 0.5), {"step": step})
        for dim, (edge, step, count) in axes.items()
    }
    bands = {name: (("y", "x"), np.array(values[..., k], float)) for k, name in enumerate(names)}
    data = with_crs(xr.Dataset(bands, coords), crs)
    return Held(data if len(names) > 1 else data[names[0]])


def array(values: np.ndarray, labels: Mapping[str, Sequence[str]]) -> Held:
    return Held(xr.DataArray(np.array(values, float), dict(labels), list(labels)))


def with_values(like: Held, values: np.ndarray) -> Held:
    """Return a labeled array of ours with the values that it now has in R."""
    old = like.value
    values = np.array(values, old.dtype if old.dtype.kind == "f" else float, order="C")
    return like if np.array_equal(values, old, equal_nan=True) else Held(old.copy(data=values))


def whole(x: float) -> Held:
    """Return a whole number that is too large for R's integers, such as a recorded seed."""
    return Held(int(x))
