"""Range sizes in km2, from positions (site, 2) in km and occupied flags (draw, site)."""

from itertools import product

import numpy as np
import shapely
from scipy import sparse

CELL_KM = 2.0
ORIGINS, ORIGINS_OF_MANY, MANY_SITES = 40, 10, 2000  # tried along each side of a cell


def extent_of_occurrence(positions: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the area of each draw's convex hull."""
    points = shapely.points(positions)
    return np.array([shapely.multipoints(points[row]).convex_hull.area for row in occupied])


def area_of_occupancy(positions: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the area of each draw's occupied cells, the least over the grid's origins."""
    states, sites = np.ascontiguousarray(occupied.T, np.float32), np.arange(len(positions))
    shifts = np.linspace(0, 1, ORIGINS if len(sites) < MANY_SITES else ORIGINS_OF_MANY, False)
    fewest = occupied.sum(axis=1)
    for shift in product(shifts, repeat=2):
        column, row = np.floor(positions / CELL_KM + shift).T
        cells = np.unique(column + 1j * row, return_inverse=True)[1]
        members = sparse.csr_array((np.ones(len(sites), np.float32), (cells, sites)))
        fewest = np.minimum(fewest, np.count_nonzero(members @ states, axis=0))
    return CELL_KM**2 * fewest
