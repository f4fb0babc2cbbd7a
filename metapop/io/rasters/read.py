"""A raster as a lazy Dataset along `y` and `x`, with its CRS as rioxarray and GDAL keep it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pyproj
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.tables.files import existing_path
from metapop.io.tables.formats.gis import plainly_named

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

CRS, CHUNK = "spatial_ref", 512
_AXES = {"y": ("y", "lat", "latitude", "northing"), "x": ("x", "lon", "longitude", "easting")}


def require_rasterio(what: str) -> ModuleType:
    try:
        import rasterio
    except ImportError as error:
        raise InputError(f"{what} needs rasterio. Install it: pip install rasterio") from error
    return rasterio


@contextmanager
def opened(path: Path) -> Iterator["DatasetReader"]:
    rasterio = require_rasterio("A raster file")
    try:
        with plainly_named(path) as safe, rasterio.open(safe) as raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a raster: {error}") from error


def read_raster(source: str | os.PathLike[str]) -> xr.Dataset:
    """Return a variable for each band, named by its description or the file. No-data is NaN."""
    import dask.array

    path = existing_path(source).resolve()
    with opened(path) as raster:
        grid, shape = raster.transform, raster.shape
        if grid.b or grid.d or grid.is_identity:
            fault = "has no coordinates" if grid.is_identity else "is rotated"
            remedy = "Save it north up with its CRS, as gdalwarp does."
            raise InputError(f"{path.name} {fault}. {remedy}")
        numbered = [f"{path.stem}_{k}" if raster.count > 1 else path.stem for k in raster.indexes]
        names = [title or name for title, name in zip(raster.descriptions, numbered, strict=True)]
        if len(set(names)) < len(names):
            raise InputError(f"{path.name} has the bands {listing(names)}. Give each its own name.")
        attrs = [{"palette": int(meaning.name == "palette")} for meaning in raster.colorinterp]
        crs = raster.crs.to_wkt() if raster.crs else None
    chunks = dask.array.core.normalize_chunks((CHUNK, CHUNK), shape)
    lazily = partial(dask.array.map_blocks, _block, path, chunks=chunks, meta=np.empty((0, 0)))
    bands = {name: (("y", "x"), lazily(k + 1), attrs[k]) for k, name in enumerate(names)}
    coords = {
        "y": ("y", grid.f + grid.e * (np.arange(shape[0]) + 0.5), {"step": grid.e}),
        "x": ("x", grid.c + grid.a * (np.arange(shape[1]) + 0.5), {"step": grid.a}),
    }
    return with_crs(xr.Dataset(bands, coords), crs)


def _block(path: Path, band: int, block_info: dict) -> np.ndarray:
    with opened(path) as raster:
        values = raster.read(band, window=tuple(block_info[None]["array-location"]), masked=True)
        scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    return values.astype(float).filled(np.nan) * scale + offset


def with_crs(data: xr.Dataset, crs: str | None) -> xr.Dataset:
    if crs is None:
        return data
    return data.assign_coords({CRS: ((), 0, {"crs_wkt": crs, CRS: crs})}).assign_attrs(crs=crs)


def crs_of(data: xr.Dataset | xr.DataArray) -> str | None:
    """Return a raster's CRS as WKT, from a grid mapping or from an attribute `crs`."""
    bands = data.data_vars.values() if isinstance(data, xr.Dataset) else ()
    given = [coord.attrs.get("crs_wkt") or coord.attrs.get(CRS) for coord in data.coords.values()]
    given += [part.attrs.get("crs") or part.attrs.get("crs_wkt") for part in (data, *bands)]
    try:
        return next((pyproj.CRS(crs).to_wkt() for crs in given if crs), None)
    except pyproj.exceptions.CRSError as error:
        message = f"The raster's CRS is unknown ({error}). Write it as 'EPSG:32610'."
        raise InputError(message) from None


def axes_of(data: xr.Dataset | xr.DataArray) -> tuple[str, str] | None:
    """Return the names of a raster's dimensions north and east, if it has both."""
    y, x = [[str(d) for d in data.dims if str(d).lower() in names] for names in _AXES.values()]
    return (y[0], x[0]) if y and x else None


def edge_and_step(data: xr.Dataset | xr.DataArray, dim: str) -> tuple[float, float]:
    """Return where the first cell begins along a dimension, and how wide each is."""
    centers = data[dim].values.astype(float) if dim in data.coords else np.empty(0)
    step = data[dim].attrs.get("step")
    if len(centers) > 1:
        step = (centers[-1] - centers[0]) / (len(centers) - 1)
    if not step or not np.allclose(np.diff(centers), step, rtol=0.01, atol=0):
        raise InputError(f"The raster needs the centers of evenly spaced cells as its {dim!r}.")
    return float(centers[0] - step / 2), float(step)


def one_layer(source: object) -> xr.DataArray:
    """Return a raster of one band and no further dimension, from a file or from xarray."""
    data = read_raster(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(data, xr.Dataset):
        if len(bands := [name for name in data if data[name].ndim > 1]) != 1:
            raise InputError(
                f"The raster has the bands {listing(bands)}. Give the one to use alone."
            )
        data = data[bands[0]].assign_attrs({"crs": crs} if (crs := crs_of(data)) else {})
    if not isinstance(data, xr.DataArray) or not (axes := axes_of(data)):
        raise InputError("A raster is a file, such as a GeoTIFF, or a DataArray along y and x.")
    data = data.squeeze([dim for dim in data.dims if dim not in axes and data.sizes[dim] == 1])
    if data.ndim > 2:
        raise InputError(f"The raster runs along {listing(data.dims)}. Select one layer of it.")
    return unpacked(data).transpose(*axes)


def unpacked(data: xr.DataArray) -> xr.DataArray:
    """Turn no-data into gaps and apply the scale, both of which rioxarray leaves undone."""
    attrs = dict(data.attrs)
    marks = [attrs.pop(key, None) for key in ("_FillValue", "nodata")]
    scale, offset = attrs.pop("scale_factor", 1), attrs.pop("add_offset", 0)
    for mark in marks:
        data = data if mark is None else data.where(data != mark)
    data = data if (scale, offset) == (1, 0) else data.astype(float) * scale + offset
    return data.drop_attrs(deep=False).assign_attrs(attrs)
