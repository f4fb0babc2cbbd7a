"""Nearest neighbors on a plane in km, without the distances of all pairs."""

import numpy as np
import scipy
import shapely


def nearest_shapes(
    points: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points' indices, their nearest shapes' and the distances. Ties are all kept."""
    (point, shape), distances = shapely.STRtree(shapes).query_nearest(points, return_distance=True)
    return point, shape, distances


def earlier_neighbors(positions: np.ndarray, count: int, first: int, jointly: bool) -> np.ndarray:
    """Return, for each site from `first` on, about its `count` nearest among those before it.

    Unless `jointly`, only those before `first` count. A site that has too few lists itself.
    """
    nearest = []
    while first < len(positions):
        end = min(max(2 * first, 2 * count), len(positions)) if jointly else len(positions)
        rows, block = np.arange(first, end)[:, None], positions[first:end]
        before, sites = scipy.spatial.KDTree(positions[:first]).query(block, range(1, count + 1))
        among, others = scipy.spatial.KDTree(block).query(block, range(1, 2 * count * jointly + 2))
        distances = np.hstack([before, np.where((first + others < rows) & jointly, among, np.inf)])
        sites = np.where(np.isfinite(distances), np.hstack([sites, first + others]), rows)
        nearest.append(np.take_along_axis(sites, distances.argsort(kind="stable")[:, :count], 1))
        first = end
    return np.concatenate(nearest)


def spacing_and_extent(positions: np.ndarray) -> tuple[float, float]:
    """Return the median distance from a location to the next, and the network's diagonal."""
    distinct = np.unique(positions, axis=0)
    spacing = np.median(scipy.spatial.KDTree(distinct).query(distinct, 2)[0][:, 1])
    return float(spacing), float(np.hypot(*np.ptp(positions, axis=0)))
