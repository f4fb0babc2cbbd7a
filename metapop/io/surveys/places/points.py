"""Match survey points to the sites in which they lie."""

import geopandas as gpd
import numpy as np
import shapely

from metapop.common.projections import plane_around, to_km
from metapop.errors import InputError, listing
from metapop.io.sites.locations import locate
from metapop.io.surveys.options import Options
from metapop.io.tables import roles
from metapop.io.tables.table import Column, Table
from metapop.space.neighbors import nearest_shapes

_TOLERANCE_KM = 0.001  # what rounding and a change of CRS may move a point


def match_points(table: Table, shapes: gpd.GeoSeries | None, options: Options) -> Column | None:
    """Each row's site, or None where there are no locations to go by."""
    sites = options.sites
    if sites is None or sites.geometry.isna().all():
        return None
    crs, unit = options.crs, None
    on_grid = roles.find(table, "x", options.columns) and not roles.find(
        table, "lon", options.columns
    )
    if (
        crs is None
        and (on_grid if shapes is None else shapes.crs is None)
        and not roles.find(table, "crs", options.columns)
    ):
        crs, unit = sites.crs, "m" if sites.crs is None else None
        table.notes.add("the points were taken to be in the sites' CRS.")
    points = locate(table, shapes, options.columns, crs, unit)
    if points is None:
        return None
    if (points.crs is None) != (sites.crs is None):
        raise InputError(
            f"{table.source}: the points cannot be matched to the sites, as only one of the two "
            "has a CRS. Give the other's with crs=."
        )
    if points.isna().any():
        raise table.error(
            int(points.isna().argmax()), "there is neither a site nor a location. Add one."
        )
    patches = sites.geometry.to_numpy()
    plane = None if sites.crs is None else plane_around(patches, sites.crs)
    places = shapely.centroid(to_km(points.to_numpy(), points.crs, plane))
    rows, nearest, km = nearest_shapes(places, to_km(patches, sites.crs, plane))
    table.notes.heeded.add("snap_km")
    far = km > max(options.snap_km or 0, _TOLERANCE_KM)
    if far.any():
        at = far.argmax()
        raise table.error(
            rows[at],
            f"the point lies in no site; the nearest, {sites.index[nearest[at]]!r}, is "
            f"{km[at]:.3g} km away ({far.sum():,} row(s) lie outside). Correct it, or allow a "
            "distance with snap_km=.",
        )
    if len(rows) > len(table):
        row = int(np.bincount(rows).argmax())
        raise table.error(
            row,
            "the point is as close to each of the sites "
            f"{listing(sites.index[nearest[rows == row]])}. Add a column of site ids.",
        )
    table.notes.add("rows were matched to sites by location.")
    if (moved := km > _TOLERANCE_KM).any():
        table.notes.warn(
            f"{moved.sum():,} row(s) were matched to a site up to {km.max():.3g} km away."
        )
    return Column.of("site", sites.index[nearest].tolist(), "strings")
