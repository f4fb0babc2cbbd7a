"""Predictions over rasters of covariates, worked out lazily a block at a time."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from metapop.common.projections import reproject_points
from metapop.errors import InputError, listing
from metapop.io.rasters.read import (
    CHUNK,
    axes_of,
    crs_of,
    one_layer,
    read_raster,
    unpacked,
    with_crs,
)

_EXTENSIONS = (".tif", ".tiff", ".vrt", ".asc", ".img")


def is_layer(value: object) -> bool:
    if isinstance(value, xr.DataArray):
        return value.ndim > 1
    named = isinstance(value, str) and Path(value).suffix.lower() in _EXTENSIONS
    return named or isinstance(value, os.PathLike)


def as_raster(newdata: object) -> xr.Dataset | None:
    """Return covariates on one grid, with constants as scalar variables, or None for a table."""
    if isinstance(newdata, str | os.PathLike):
        return read_raster(newdata)
    if isinstance(newdata, xr.DataArray):
        if newdata.name is None:
            raise InputError("The raster needs its covariate's name, as in {'elevation': raster}.")
        newdata = {newdata.name: newdata}
    if not isinstance(newdata, Mapping) or not any(map(is_layer, newdata.values())):
        return None
    if isinstance(newdata, xr.Dataset):
        maps = newdata.drop_vars([name for name in newdata if "crs_wkt" in newdata[name].attrs])
        return with_crs(maps.assign({name: unpacked(maps[name]) for name in maps}), crs_of(newdata))
    layers = {
        name: unpacked(value) if isinstance(value, xr.DataArray) else one_layer(value)
        for name, value in newdata.items()
        if is_layer(value)
    }
    if odd := [name for name, value in newdata.items() if name not in layers and np.ndim(value)]:
        raise InputError(f"Beside rasters, {listing(odd)} must be a raster too, or one value.")
    first, like = next(iter(layers.items()))
    for name, layer in layers.items():
        if not _same_grid(layer, like):
            raise InputError(
                f"The rasters {first!r} and {name!r} differ in their cells or their CRS. Resample "
                "one to the other's grid, as terra::resample or gdalwarp does."
            )
    variables = {**newdata, **{name: layer.variable for name, layer in layers.items()}}
    labels = {
        dim: layer[dim].variable for layer in reversed(layers.values()) for dim in layer.indexes
    }
    return with_crs(xr.Dataset(variables, labels), crs_of(like))


def _same_grid(layer: xr.DataArray, like: xr.DataArray) -> bool:
    import pyproj

    systems = [pyproj.CRS(crs) for crs in (crs_of(layer), crs_of(like)) if crs]
    if axes_of(layer) != axes_of(like) or (len(systems) == 2 and systems[0] != systems[1]):
        return False
    for dim in set(layer.dims) & set(like.dims):
        cells, others = layer[dim].values, like[dim].values
        if cells.shape != others.shape:
            return False
        near = cells.dtype.kind == "f" and np.allclose(
            cells, others, 0, np.ptp(others) / len(cells) / 100
        )
        if not (near or np.array_equal(cells, others)):
            return False
    return True


def lazy_map(
    raster: xr.Dataset,
    template: xr.Dataset,
    along_rows: Callable[[pd.DataFrame], np.ndarray],
    plane: str | None,
) -> xr.Dataset:
    """Map the `template`'s variables, which `along_rows` gives as the columns of an array.

    With the `plane` of a survey, which is "" for one without a CRS, cells have their positions.
    """
    import dask.array

    axes, crs = axes_of(raster), crs_of(raster)
    inputs = {str(name): raster[name].variable for name in raster}
    inputs |= {str(dim): raster[dim].variable for dim in raster.indexes if dim not in (axes or ())}
    if plane is not None:
        if not axes or bool(plane) != bool(crs) or not set(axes) <= set(raster.coords):
            raise InputError(
                "The model has a spatial effect, so the raster must be laid over the sites. Give "
                "it coordinates x and y, and a CRS if the sites have one."
            )
        inputs |= {"y_km": raster[axes[0]].variable, "x_km": raster[axes[1]].variable}
    dims = [*(dim for dim in raster.dims if dim not in (axes or ())), *(axes or ())]
    sizes = {dim: raster.sizes[dim] for dim in dims}
    chunks = {dim: CHUNK if dim in dims[-2:] else 1 for dim in dims}
    spread = {name: v for name, v in inputs.items() if v.ndim}
    arrays = [
        dask.array.broadcast_to(
            v.to_base_variable().chunk({d: chunks[d] for d in v.dims}).set_dims(dims).data,
            [*sizes.values()],
        ).rechunk([*chunks.values()])
        for v in spread.values()
    ]
    constants = {name: v.values[()] for name, v in inputs.items() if not v.ndim}
    classes = [name for name, v in spread.items() if v.attrs.get("palette")]
    stacked = dask.array.map_blocks(
        _Cells(list(spread), constants, classes, crs, plane, along_rows),
        *arrays,
        new_axis=0,
        chunks=((sum(variable.size for variable in template.values()),), *arrays[0].chunks),
        meta=np.empty((0,) * (len(dims) + 1), np.float32),
    )
    variables, first = {}, 0
    for name, variable in template.items():
        layers = stacked[first : first + variable.size] if variable.ndim > 1 else stacked[first]
        variables[name], first = (
            ((*variable.dims[:-1], *dims), layers, variable.attrs),
            first + variable.size,
        )
    labels = {dim: raster[dim].variable for dim in raster.indexes}
    labels |= {dim: template[dim].variable for dim in template.indexes if dim != "row"}
    return with_crs(xr.Dataset(variables, labels), crs)


@dataclass(eq=False)
class _Cells:
    """A function from a block of each covariate to the same block of every prediction."""

    names: list[str]
    constants: Mapping[str, object]
    classes: list[str]
    crs: str | None
    plane: str | None
    along_rows: Callable[[pd.DataFrame], np.ndarray]

    def __call__(self, *blocks: np.ndarray) -> np.ndarray:
        table = pd.DataFrame({name: b.ravel() for name, b in zip(self.names, blocks, strict=True)})
        # Classes and rounded measurements repeat, and so does no-data.
        kinds = table.groupby(self.names, dropna=False, sort=False).ngroup().to_numpy()
        table = table.iloc[np.unique(kinds, return_index=True)[1]].assign(**self.constants)
        for name in self.classes:  # as `read_sites` names them
            table[name] = table[name].map(lambda code: f"class_{code:.0f}", na_action="ignore")
        if self.plane is not None:
            points = table[["x_km", "y_km"]].to_numpy(float)
            km = reproject_points(points, self.crs, self.plane) if self.crs else points / 1000
            table[["x_km", "y_km"]] = km
        try:
            predicted = self.along_rows(table)
        except InputError as error:
            raise InputError(
                f"In a block of the raster, whose cells count as rows: {error}"
            ) from None
        return predicted[kinds].T.reshape(-1, *blocks[0].shape)
