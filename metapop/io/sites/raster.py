"""Site covariates from rasters, through the optional rasterio."""

import os
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.files import existing_path
from metapop.io.tables.gis import plainly_named
from metapop.projections import reproject

if TYPE_CHECKING:
    from rasterio.io import DatasetReader


def sample_raster(
    sites: gpd.GeoDataFrame, name: str, source: str | os.PathLike[str], notes: Notes
) -> np.ndarray:
    """The mean of the cells in each site, or their commonest class if the raster has a palette."""
    try:
        import rasterio
    except ImportError as error:
        raise InputError("rasters= needs rasterio. Install it: pip install rasterio") from error
    path = existing_path(source)
    if sites.geometry.isna().all():
        raise InputError(f"The sites have no locations at which to read {path.name}.")
    try:
        with plainly_named(path) as safe, rasterio.open(safe) as raster:
            if raster.count != 1:
                raise InputError(
                    f"{path.name} has {raster.count} bands. Save the one to use alone."
                )
            if (raster.crs is None) != (sites.crs is None):
                lacking = path.name if raster.crs is None else "the sites' file"
                raise InputError(f"The raster cannot be laid over the sites: {lacking} has no CRS.")
            shapes = sites.geometry.to_numpy()
            if sites.crs is not None:
                shapes = reproject(shapes, sites.crs, raster.crs.to_wkt())
            cells = [_cells(raster, shape) for shape in shapes]
            classes = raster.colorinterp[0].name == "palette"
            scale, offset = raster.scales[0], raster.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a raster: {error}") from error
    empty = np.array([not len(values) for values in cells])
    if empty.all():
        raise InputError(f"{path.name} has no value at any site. Check its extent and its CRS.")
    if empty.any():
        notes.warn(f"the raster for {name!r} has no value at site {listing(sites.index[empty])}.")
    notes.add(
        f"{name!r} is the {'commonest class' if classes else 'mean'} of a raster in each site."
    )
    if classes:
        return np.array(
            [f"class_{np.bincount(values).argmax()}" if len(values) else None for values in cells]
        )
    return (
        np.array([values.mean(dtype=float) if len(values) else np.nan for values in cells]) * scale
        + offset
    )


def _cells(raster: "DatasetReader", shape: shapely.Geometry | None) -> np.ndarray:
    """The values whose cells' centers lie in a polygon, or else the one under the site."""
    if shape is None or not np.isfinite(shape.bounds).all():
        return np.empty(0)
    inverse = ~raster.transform
    matrix = np.array([[inverse.a, inverse.d], [inverse.b, inverse.e]])
    shape = shapely.transform(shape, lambda points: points @ matrix + [inverse.c, inverse.f])
    for part in (shape, shape.representative_point()):
        left, top, right, bottom = np.floor(part.bounds).astype(int)
        rows = max(top, 0), min(bottom + 1, raster.height)
        columns = max(left, 0), min(right + 1, raster.width)
        if rows[0] >= rows[1] or columns[0] >= columns[1]:
            continue
        values = np.ma.masked_invalid(raster.read(1, window=(rows, columns), masked=True))
        if part.geom_type != "Point":
            y, x = np.ogrid[slice(*rows), slice(*columns)]
            values = values[shapely.contains_xy(part, x + 0.5, y + 0.5)]
        if values.count():
            return values.compressed()
    return np.empty(0)
