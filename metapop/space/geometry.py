"""Where the sites are: their plane in km, true distances, and their original shapes.

Sites with a CRS are laid on an azimuthal equidistant plane around the network's center, whose
definition is `x_km.attrs["crs"]`. Coordinates without a CRS are meters on a plane of their own.
"""

from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from metapop.errors import InputError, listing
from metapop.survey import covariate_names, is_gap, none_where, site_values

if TYPE_CHECKING:
    import geopandas as gpd
    import pyproj

_EARTH_RADIUS_KM = 6371.0088
_LONGEST_CHORD_KM = 4_000  # up to here, an arc of the mean sphere is within 0.02% of the geodesic
_FAR_RADII = 30  # beyond this many radii, two outlines' gap is taken along the centroids' line
_FEW_SITES = 300


def positions_km(survey: xr.DataArray) -> np.ndarray:
    """Each site's centroid on the survey's plane, (site, 2)."""
    if "x_km" not in survey.coords or "y_km" not in survey.coords:
        raise InputError(
            "The sites have no locations. Give mp.read_sites a GIS file or a table with x and y "
            "or lon and lat, or give the model a distance matrix with distances=."
        )
    positions = np.column_stack([site_values(survey, "x_km"), site_values(survey, "y_km")])
    lost = ~np.isfinite(positions).all(axis=1)
    if lost.any():
        raise InputError(
            f"Site {listing(survey['site'].values[lost])} has no location. "
            "Add its coordinates or leave it out."
        )
    return positions


def distance_matrix(
    survey: xr.DataArray, between: Literal["centroids", "edges"] = "centroids"
) -> np.ndarray:
    """Distances in km over the Earth's surface, (site, site)."""
    from scipy.spatial.distance import cdist

    if between not in ("centroids", "edges"):
        raise InputError(f"Distances are between 'centroids' or 'edges', not {between!r}.")
    positions = positions_km(survey)
    plane = survey["x_km"].attrs.get("crs")
    distances = _geodesic(positions, plane) if plane else cdist(positions, positions)
    if between == "centroids":
        return distances
    flat = cdist(positions, positions)
    edges = _edge_distances(_outlines(survey), positions, flat)
    # The plane stretches far from its center; the centroids' distances say by how much.
    edges *= np.divide(distances, flat, out=np.ones_like(flat), where=flat > 1e-6)
    return edges


def sites_of(survey: xr.DataArray) -> "gpd.GeoDataFrame":
    """The sites as `read_sites` gives them: areas, site covariates and the original geometry."""
    import geopandas as gpd
    import pandas as pd
    import shapely

    index = pd.Index(survey["site"].values.tolist(), name="site")
    has_areas = "area_ha" in survey.coords
    columns = {"area_ha": site_values(survey, "area_ha") if has_areas else np.nan}
    for name in covariate_names(survey):
        if survey[name].dims == ("site",):
            values = survey[name].values
            text = values.dtype.kind in "OUT"
            columns[name] = none_where(is_gap(values), values.astype(object)) if text else values
    shapes, crs = np.full(len(index), None), None
    if "geometry" in survey.coords:
        encoded = survey["geometry"].values.astype(object)
        shapes = shapely.from_wkb(none_where(is_gap(encoded), encoded))
        crs = survey["geometry"].attrs.get("crs")
    elif "x_km" in survey.coords and "y_km" in survey.coords:
        x, y = site_values(survey, "x_km"), site_values(survey, "y_km")
        crs = survey["x_km"].attrs.get("crs")
        scale = 1 if crs else 1000
        shapes = none_where(~np.isfinite(x + y), shapely.points(x * scale, y * scale))
    sites = gpd.GeoDataFrame(pd.DataFrame(columns, index=index), geometry=shapes, crs=crs or None)
    sites.attrs["notes"] = ""  # marks the frame as read, so that `read_sites` takes it as it is
    if not crs:
        sites.attrs["coordinate_unit"] = "m"
    return sites


def to_survey_km(survey: xr.DataArray, geometries: "gpd.GeoSeries") -> np.ndarray:
    """Lay other shapes, such as barriers or new sites, on the plane of `x_km` and `y_km`.

    Where the sites have a CRS the shapes need one too. Where they have none, neither may the
    shapes, which are then in meters on the sites' own grid.
    """
    import shapely

    positions_km(survey)
    plane = survey["x_km"].attrs.get("crs")
    shapes = np.asarray(geometries.geometry.array, dtype=object)
    if plane and geometries.crs is None:
        raise InputError(
            "The shapes have no CRS, but the sites do. Say which they are in, for example with "
            "shapes.set_crs('EPSG:32610')."
        )
    if not plane and geometries.crs is not None:
        raise InputError(
            f"The shapes are in {geometries.crs.name}, but the sites have no CRS. "
            "Read the sites with crs=."
        )
    if not plane:
        return shapely.transform(shapes, lambda points: points / 1000)
    moved = reproject(shapes, geometries.crs, plane)
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(f"Some shapes lie outside their CRS, {geometries.crs.name}. Is it right?")
    return moved


def plane_around(
    shapes: np.ndarray, crs: "pyproj.CRS | str", projection: Literal["aeqd", "laea"] = "aeqd"
) -> str:
    """An equidistant or an equal-area plane in km, centered on the shapes wherever they are."""
    import shapely

    lon, lat = np.radians(shapely.get_coordinates(reproject(shapes, crs, "EPSG:4326"))).T
    # Averaging directions, not longitudes, keeps a network across the antimeridian whole.
    x, y, z = (
        (np.cos(lat) * np.cos(lon)).mean(),
        (np.cos(lat) * np.sin(lon)).mean(),
        np.sin(lat).mean(),
    )
    east, north = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return f"+proj={projection} +lat_0={north:.3f} +lon_0={east:.3f} +datum=WGS84 +units=km"


def reproject(
    shapes: np.ndarray, source: "pyproj.CRS | str", target: "pyproj.CRS | str"
) -> np.ndarray:
    import pyproj
    import shapely

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return shapely.transform(shapes, lambda points: np.column_stack(_moved(transformer, points)))


def _moved(transformer: "pyproj.Transformer", points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(points) == 1:  # pyproj would take arrays of one for scalars, with a warning
        x, y = transformer.transform(*points[0].tolist())
        return np.array([x]), np.array([y])
    return transformer.transform(points[:, 0], points[:, 1])


def _geodesic(positions: np.ndarray, plane: str) -> np.ndarray:
    import pyproj
    from scipy.spatial.distance import cdist

    lon, lat = _moved(pyproj.Transformer.from_crs(plane, "EPSG:4326", always_xy=True), positions)
    earth = pyproj.Geod(ellps="WGS84")
    sine, cosine = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    radius = earth.a / 1000 / np.sqrt(1 - earth.es * sine**2)
    space = radius[:, None] * np.column_stack(
        [cosine * np.cos(np.radians(lon)), cosine * np.sin(np.radians(lon)), (1 - earth.es) * sine]
    )
    # Straight chords bent onto the sphere cost a hundredth of solving each geodesic.
    distances = cdist(space, space)
    i, j = np.nonzero(np.triu(distances > _LONGEST_CHORD_KM))
    distances /= 2 * _EARTH_RADIUS_KM
    np.arcsin(np.minimum(distances, 1, out=distances), out=distances)
    distances *= 2 * _EARTH_RADIUS_KM
    meters = earth.inv(*(part.tolist() for part in (lon[i], lat[i], lon[j], lat[j])))[2]
    distances[i, j] = distances[j, i] = np.asarray(meters) / 1000
    return distances


def _outlines(survey: xr.DataArray) -> np.ndarray:
    import shapely

    shapes = to_survey_km(survey, sites_of(survey).geometry)
    if not (shapely.get_dimensions(shapes) > 0).any():
        raise InputError(
            "Distances between edges need the sites' polygons, but these sites are points. "
            "Read polygons, or measure between centroids."
        )
    return shapes


def _edge_distances(shapes: np.ndarray, positions: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Exact for neighbors and in small networks, and within 0.06% for far pairs in large ones."""
    import shapely

    reach, radii = np.empty_like(flat), np.empty(len(shapes))
    for site, hull in enumerate(shapely.convex_hull(shapes)):
        corners = shapely.get_coordinates(hull) - positions[site]
        radii[site] = np.hypot(*corners.T).max()
        toward_others = (corners @ (positions - positions[site]).T).max(axis=0)
        reach[site] = toward_others / np.maximum(flat[site], 1e-12)
    edges = flat - (reach + reach.T)
    near = (flat <= _FAR_RADII * np.add.outer(radii, radii)) | (len(shapes) <= _FEW_SITES)
    i, j = np.nonzero(np.triu(near, 1))
    edges[i, j] = edges[j, i] = shapely.distance(shapes[i], shapes[j])
    np.fill_diagonal(edges, 0)
    return edges
