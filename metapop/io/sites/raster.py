"""Site covariates from rasters, through the optional rasterio."""

import os
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from shapely.affinity import affine_transform

from metapop.common.projections import reproject
from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.rasters.read import opened, require_rasterio
from metapop.io.tables.files import existing_path

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_NO_DATA = (-9999, -32767, -32768, -99999)


def sample_raster(
    sites: gpd.GeoDataFrame, name: str, source: str | os.PathLike[str], notes: Notes
) -> np.ndarray:
    """Return each site's mean of the cells, or their commonest class if there is a palette."""
    require_rasterio("rasters=")
    path = existing_path(source)
    if sites.geometry.isna().all():
        raise InputError(f"The sites have no locations at which to read {path.name}.")
    with opened(path) as raster:
        if raster.count != 1:
            raise InputError(f"{path.name} has {raster.count} bands. Save the one to use alone.")
        middle = (raster.bounds.left + raster.bounds.right) / 2
        shapes = laid_over(sites, raster.crs and raster.crs.to_wkt(), path.name, middle)
        cells = [_cells(raster, shape) for shape in shapes]
        classes = raster.colorinterp[0].name == "palette"
        scale, offset = raster.scales[0], raster.offsets[0]
    empty = np.array([not len(values) for values in cells])
    if empty.all():
        raise InputError(f"{path.name} has no value at any site. Check its extent and its CRS.")
    if empty.any():
        notes.warn(f"the raster for {name!r} has no value at site {listing(sites.index[empty])}.")
    marked = [(np.isin(values, _NO_DATA) | (abs(values) > 1e38)).any() for values in cells]
    if any(marked):
        notes.warn(
            f"at site {listing(sites.index[marked])}, {name!r} includes cells with a usual mark "
            f"for no data, such as -9999. If they are gaps, set {path.name}'s no-data value."
        )
    measure = "commonest class" if classes else "mean"
    notes.add(f"{name!r} is the {measure} of a raster in each site.")
    if classes:
        return np.array([f"class_{np.bincount(v).argmax()}" if len(v) else None for v in cells])
    return np.array([v.mean(dtype=float) if len(v) else np.nan for v in cells]) * scale + offset


def laid_over(sites: gpd.GeoDataFrame, crs: str | None, name: str, middle: float) -> np.ndarray:
    """Return the sites' shapes in a raster's CRS, within 180 degrees of its `middle`."""
    if (not crs) != (sites.crs is None):
        lacking = "the sites' file" if crs else name
        raise InputError(f"The raster cannot be laid over the sites: {lacking} has no CRS.")
    shapes = sites.geometry.to_numpy()
    shapes = reproject(shapes, sites.crs, crs) if crs else shapes
    if crs and pyproj.CRS(crs).is_geographic:
        turns = np.round((middle - shapely.bounds(shapes)[:, 0]) / 360)
        turns[~np.isfinite(turns)] = 0
        points, rows = shapely.get_coordinates(shapes, return_index=True)
        shapes = shapely.set_coordinates(shapes.copy(), points + np.outer(turns[rows], [360, 0]))
    return shapes


def _cells(raster: "DatasetReader", shape: shapely.Geometry | None) -> np.ndarray:
    """Return the values of the cells whose centers lie in a polygon, or of the one under it."""
    if shape is None or not np.isfinite(shape.bounds).all():
        return np.empty(0)
    shape = affine_transform(shape, (~raster.transform).to_shapely())  # now in columns and rows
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
