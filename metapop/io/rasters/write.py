"""Maps as GeoTIFF."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.io.rasters.read import CHUNK, axes_of, crs_of, edge_and_step, require_rasterio
from metapop.io.tables.formats.gis import is_plain_path

GEOTIFF = (".tif", ".tiff")


def geotiff_writer(obj: object) -> Callable[[Path], None]:
    """Return a function that saves a map, with a band for each variable and further step."""
    require_rasterio("A GeoTIFF")
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name=obj.name or "value")
    if not isinstance(obj, xr.Dataset) or not (axes := axes_of(obj)):
        raise InputError(
            "A GeoTIFF holds a map along y and x, as mp.predict gives for a raster. Write sites to "
            ".gpkg, and anything else to .csv, .nc or .zarr."
        )
    maps = {name for name, v in obj.items() if {*axes} <= {*v.dims} and v.dtype.kind in "biuf"}
    if odd := [name for name in obj if name not in maps]:
        raise InputError(f"{listing(odd)} is no map of numbers. Select the variables that are.")
    if (crs := crs_of(obj)) is None:
        warn("The map has no CRS, so a GIS cannot place it. Give it one as attrs['crs'].")
    if edge_and_step(obj, axes[0])[1] > 0:
        obj = obj.isel({axes[0]: slice(None, None, -1)})
    return partial(_write, obj.transpose(..., *axes), axes, crs)


def _band_names(data: xr.Dataset) -> list[str]:
    return [
        "_".join([str(name), *(str(v[d].values[k]) for d, k in zip(v.dims, at, strict=False))])
        for name, v in data.items()
        for at in np.ndindex(v.shape[:-2])
    ]


def _write(data: xr.Dataset, axes: tuple[str, str], crs: str | None, path: Path) -> None:
    import rasterio
    from rasterio.windows import Window, subdivide

    names = _band_names(data)
    (top, down), (left, across) = (edge_and_step(data, dim) for dim in axes)
    height, width = (data.sizes[dim] for dim in axes)
    grid = {"height": height, "width": width, "crs": crs, "count": len(names), "dtype": "float32"}
    grid["transform"] = rasterio.Affine(across, 0, left, 0, down, top)
    layout = {"tiled": True, "compress": "deflate", "bigtiff": "if_safer", "nodata": np.nan}
    with tempfile.TemporaryDirectory(prefix="metapop-") as folder, rasterio.Env(GDAL_CACHEMAX=64):
        draft = path if is_plain_path(path) else Path(folder, "map.tif")
        with rasterio.open(draft, "w", driver="GTiff", **grid, **layout) as raster:
            raster.descriptions = names
            for window in subdivide(Window(0, 0, width, height), CHUNK, 4 * CHUNK):
                part = data.isel(dict(zip(axes, window.toslices(), strict=True))).compute()
                bands = [v.values.reshape(-1, *v.shape[-2:]) for v in part.values()]
                raster.write(np.concatenate(bands, dtype=np.float32), window=window)
        shutil.move(draft, path)
