"""Distances between all pairs of sites. A row is a destination and a column an origin."""

import numpy as np
import pyproj
import scipy
import shapely
import xarray as xr

from metapop.common.projections import WGS84, reproject_points
from metapop.errors import InputError
from metapop.space.matrices import for_sites, resistance_nodes
from metapop.space.positions import positions_km, sites_of, to_survey_km

FAR_KM = 1e15  # stands for an infinite distance
MOST_SITES_IN_A_MATRIX = 15_000
_EARTH_RADIUS_KM = 6371.0088
_LONGEST_CHORD_KM = 4_000  # up to here, an arc of the mean sphere is within 0.02% of the geodesic
_FAR_RADII = 30  # beyond this many radii, two outlines' gap is taken along the centroids' line
_FEW_SITES = 300


def resolve_distances(survey: xr.DataArray, distances: str | xr.DataArray) -> np.ndarray:
    """Return a model's `distances` ("centroids", "edges" or a matrix) in km, (site, source).

    Any unknown resistances are in the middle of their ranges.
    """
    if (sites := survey.sizes["site"]) > MOST_SITES_IN_A_MATRIX:
        raise InputError(
            "Barriers, edge distances and distance matrices need all pairs of sites, which "
            f"allows {MOST_SITES_IN_A_MATRIX:,} sites and not {sites:,}. Use centroid "
            "distances without barriers, or fit the network in parts."
        )
    if isinstance(distances, str):
        return distance_matrix(survey, distances)
    middle = {dim: len(nodes) // 2 for dim, nodes in resistance_nodes(distances).items()}
    return resolve_routes(survey, distances.isel(middle))


def resolve_routes(survey: xr.DataArray, distances: xr.DataArray) -> np.ndarray:
    """Return a labeled matrix's distances at every resistance, (*nodes, site, source)."""
    return np.minimum(for_sites("distances", distances, survey), FAR_KM)


def distance_matrix(survey: xr.DataArray, between: str = "centroids") -> np.ndarray:
    """Return km over the Earth's surface between "centroids" or "edges", (site, site)."""
    positions = positions_km(survey)
    plane = survey["x_km"].attrs.get("crs")
    distances = _geodesic(positions, plane) if plane else _between(positions)
    if between == "centroids":
        return distances
    shapes = to_survey_km(survey, sites_of(survey).geometry)
    if not (shapely.get_dimensions(shapes) > 0).any():
        raise InputError(
            "Distances between edges need the sites' polygons, but these sites are points. "
            "Read polygons, or measure between centroids."
        )
    flat = _between(positions)
    edges = _edge_distances(shapes, positions, flat)
    # The plane stretches far from its center; the centroids' distances say by how much.
    edges *= np.divide(distances, flat, out=np.ones_like(flat), where=flat > 1e-6)
    return edges


def _between(points: np.ndarray) -> np.ndarray:
    return scipy.spatial.distance.cdist(points, points)


def _geodesic(positions: np.ndarray, plane: str) -> np.ndarray:
    lon, lat = reproject_points(positions, plane, WGS84).T
    earth = pyproj.Geod(ellps="WGS84")
    sine, cosine = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    radius = earth.a / 1000 / np.sqrt(1 - earth.es * sine**2)
    space = radius[:, None] * np.column_stack(
        [cosine * np.cos(np.radians(lon)), cosine * np.sin(np.radians(lon)), (1 - earth.es) * sine]
    )
    # Straight chords bent onto the sphere cost a hundredth of solving each geodesic.
    distances = _between(space)
    i, j = np.nonzero(np.triu(distances > _LONGEST_CHORD_KM))
    distances /= 2 * _EARTH_RADIUS_KM
    np.arcsin(np.minimum(distances, 1, out=distances), out=distances)
    distances *= 2 * _EARTH_RADIUS_KM
    meters = earth.inv(*(part.tolist() for part in (lon[i], lat[i], lon[j], lat[j])))[2]
    distances[i, j] = distances[j, i] = np.asarray(meters) / 1000
    return distances


def _edge_distances(shapes: np.ndarray, positions: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the gaps between outlines: exact, or within 0.06% for a large network's far pairs."""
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
