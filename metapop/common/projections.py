"""Planes in km, and moving shapes from one coordinate reference system (CRS) to another."""

from typing import Literal, TypeAlias

import numpy as np
import pyproj
import shapely

CRSLike: TypeAlias = pyproj.CRS | str | int
WGS84 = "EPSG:4326"


def directions(degrees: np.ndarray) -> np.ndarray:
    """Return unit vectors (3, point) from the Earth's center to longitudes and latitudes."""
    lon, lat = np.radians(degrees).T
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def plane_around(
    shapes: np.ndarray, crs: CRSLike, projection: Literal["aeqd", "laea"] = "aeqd"
) -> str:
    """Return an equidistant or an equal-area plane in km, centered on the shapes."""
    # Averaging directions, not longitudes, keeps a network across the antimeridian whole.
    x, y, z = directions(shapely.get_coordinates(reproject(shapes, crs, WGS84))).mean(axis=1)
    east, north = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return f"+proj={projection} +lat_0={north:.3f} +lon_0={east:.3f} +datum=WGS84 +units=km"


def to_km(shapes: np.ndarray, crs: CRSLike | None, plane: str | None = None) -> np.ndarray:
    """Lay shapes on a plane in km, by default one around them. With no CRS they are in meters."""
    if crs is None:
        return shapely.transform(shapes, lambda points: points / 1000)
    return reproject(shapes, crs, plane or plane_around(shapes, crs))


def reproject(shapes: np.ndarray, source: CRSLike, target: CRSLike) -> np.ndarray:
    return shapely.transform(shapes, lambda points: reproject_points(points, source, target))


def reproject_points(points: np.ndarray, source: CRSLike, target: CRSLike) -> np.ndarray:
    """Move plain coordinates, (point, 2) with east first, from one CRS to another."""
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    if len(points) == 1:  # pyproj would take arrays of one for scalars, with a warning
        return np.array([transformer.transform(*points[0].tolist())])
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
