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
    """Return each row's site, or None where there are no locations to go by."""
    sites = options.sites
    if sites is None or sites.geometry.isna().all():
        return None
    crs, unit, given = options.crs, None, options.columns
    on_grid = roles.find(table, "x", given) and not roles.find(table, "lon", given)
    lacks_crs = on_grid if shapes is None else shapes.crs is None
    if crs is None and lacks_crs and not roles.find(table, "crs", given):
        crs, unit = sites.crs, "m" if sites.crs is None else None
        table.notes.add("the points were taken to be in the sites' CRS.")
    if (points := locate(table, shapes, given, crs, unit)) is None:
        return None
    if (points.crs is None) != (sites.crs is None):
        raise InputError(
            f"{table.source}: the points cannot be matched to the sites, as only one of the two "
            "has a CRS. Give the other's with crs=."
        )
    if (gaps := points.isna()).any():
        raise table.error(gaps.argmax(), "there is neither a site nor a location. Add one.")
    patches = sites.geometry.to_numpy()
    plane = None if sites.crs is None else plane_around(patches, sites.crs)
    places = shapely.centroid(to_km(points.to_numpy(), points.crs, plane))
    rows, nearest, km = nearest_shapes(places, to_km(patches, sites.crs, plane))
    table.notes.heeded.add("snap_km")
    if (far := km > max(options.snap_km or 0, _TOLERANCE_KM)).any():
        at = far.argmax()
        raise table.error(
            rows[at],
            f"the point lies in no site; the nearest, {sites.index[nearest[at]]!r}, is "
            f"{km[at]:.3g} km away ({far.sum():,} row(s) lie outside). Correct it, or allow a "
            "distance with snap_km=.",
        )
    if len(rows) > len(table):
        row = int(np.bincount(rows).argmax())
        tied = listing(sites.index[nearest[rows == row]])
        raise table.error(
            row, f"the point is as close to each of the sites {tied}. Add a column of site ids."
        )
    table.notes.add("rows were matched to sites by location.")
    if moved := np.count_nonzero(km > _TOLERANCE_KM):
        table.notes.warn(f"{moved:,} row(s) were matched to a site up to {km.max():.3g} km away.")
    return Column.of("site", sites.index[nearest].tolist(), "strings")
