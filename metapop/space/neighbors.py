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
