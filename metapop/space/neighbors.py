"""Nearest neighbors on a plane in km, without the distances of all pairs."""

import numpy as np


def nearest_neighbors(positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances to each site's `count` nearest others and their indices, each (site, count)."""
    from scipy.spatial import KDTree

    distances, found = KDTree(positions).query(positions, range(1, count + 2))
    # Among sites at one spot, a site need not be the first of its own neighbors.
    is_self = found == np.arange(len(positions))[:, None]
    is_self[~is_self.any(axis=1), -1] = True
    return distances[~is_self].reshape(-1, count), found[~is_self].reshape(-1, count)


def nearest_shapes(
    points: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a point's index and its nearest shape's, and their distances. Ties are all kept."""
    import shapely

    (point, shape), distances = shapely.STRtree(shapes).query_nearest(points, return_distance=True)
    return point, shape, distances


def earlier_neighbors(positions: np.ndarray, count: int, first: int, jointly: bool) -> np.ndarray:
    """For each site from `first` on, about its `count` nearest among those before it.

    Unless `jointly`, only those before `first` count. A site that has too few lists itself.
    """
    from scipy.spatial import KDTree

    found = []
    while first < len(positions):
        end = min(max(2 * first, 2 * count), len(positions)) if jointly else len(positions)
        own, block = np.arange(first, end)[:, None], positions[first:end]
        before, sites = KDTree(positions[:first]).query(block, range(1, count + 1))
        among, others = KDTree(block).query(block, range(1, 2 * count * jointly + 2))
        distances = np.hstack([before, np.where((first + others < own) & jointly, among, np.inf)])
        sites = np.where(np.isfinite(distances), np.hstack([sites, first + others]), own)
        found.append(np.take_along_axis(sites, distances.argsort(kind="stable")[:, :count], 1))
        first = end
    return np.concatenate(found)


def spacing_and_extent(positions: np.ndarray) -> tuple[float, float]:
    """The median distance from a location to the next, and the diagonal of the whole network."""
    spacing = np.median(nearest_neighbors(np.unique(positions, axis=0), 1)[0])
    return float(spacing), float(np.hypot(*np.ptp(positions, axis=0)))
