"""Building the spatial index that the kernels walk."""

import numpy as np

from metapop.kernels.ifm.arrays import PROXIES, PROXY_ORDER, TILE, Tree

PASS_COST = 6000
_NODES = np.cos(np.pi * (np.arange(PROXY_ORDER) + 0.5) / PROXY_ORDER)
_GRID = np.indices((PROXY_ORDER, PROXY_ORDER)).reshape(2, -1)


def build_tree(positions: np.ndarray, extra_reach: np.ndarray) -> tuple[Tree, np.ndarray]:
    """Return a k-d tree with a tile in each leaf, and the order in which it has the sites.

    A site's `extra_reach`, in km, is added to the cutoff within which its sources are summed.
    """
    points = positions - (positions.min(axis=0) + positions.max(axis=0)) / 2
    order, padded = np.arange(len(points)), -(-len(points) // TILE) * TILE
    boxes: list[list[float]] = []
    spans: list[list[int]] = []

    def grow(first: int, end: int) -> None:
        members, node = order[first:end], len(spans)
        low, high = points[members].min(axis=0), points[members].max(axis=0)
        half = np.maximum((high - low) / 2, 1e-4)
        boxes.append([*(low + high) / 2, *half, extra_reach[members].max()])
        spans.append([first, end, 0, -1])
        if end - first > TILE:
            left = (end - first) // TILE // 2 * TILE
            order[first:end] = members[np.argsort(points[members, half.argmax()], kind="stable")]
            grow(first, first + left)
            grow(first + left, end)
        spans[node][2] = len(spans)

    grow(0, padded)
    box, span = np.array(boxes), np.array(spans)
    inner = span[:, 1] - span[:, 0] > TILE
    # A gap after the sites keeps a run of them from joining a run of proxies.
    span[inner, 3] = padded + TILE + PROXIES * np.arange(inner.sum())
    grid = np.pad(_NODES[_GRID], ((0, 0), (0, PROXIES - _GRID.shape[1])))
    sites = np.pad(points[order].T, ((0, 0), (0, padded + TILE - len(points))), "edge")
    proxies = box[inner, :2].T[..., None] + box[inner, 2:4].T[..., None] * grid[:, None]
    x, y = np.ascontiguousarray(np.hstack([sites, proxies.reshape(2, -1)]), np.float32)
    return Tree(x, y, box, span, np.flatnonzero(~inner), _lagrange_basis(), PASS_COST), order


def _lagrange_basis() -> np.ndarray:
    """Return each proxy's polynomial along each axis, highest power first."""
    basis = np.zeros((2, PROXY_ORDER, PROXIES), np.float32)
    basis[..., : _GRID.shape[1]] = np.linalg.inv(np.vander(_NODES))[:, _GRID].transpose(1, 0, 2)
    return basis
