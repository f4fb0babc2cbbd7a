"""Routes over a raster too large for one graph.

It is cut into tiles, with gates along their borders. Each tile is searched once, from its gates,
and each site's surroundings once. Routes of any length then run over the small graph of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from metapop.space.routes.lattice import Lattice, pinch
from metapop.space.routes.surface import Surface

TILE, STRETCH = 128, 8  # cells; each stretch of a border has a gate on either side of any wall
Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # from, to and cost


def _gates_along(cells: np.ndarray) -> np.ndarray:
    """Return the corners at which a border is crossed most cheaply, from cells (2, length + 2)."""
    places = np.arange(cells.shape[1] - 1)
    crossing = np.minimum(cells[:, :-1], cells[:, 1:]).sum(axis=0) + pinch(cells)[0]
    walls = np.isinf(cells[:, :-1].min(axis=0)) | np.isinf(crossing)
    runs = np.cumsum(walls | (places % STRETCH == 0))
    order = np.lexsort((abs(places % STRETCH - STRETCH // 2), crossing, runs))
    best = order[np.unique(runs[order], return_index=True)[1]]
    return best[np.isfinite(crossing[best])]


@dataclass(frozen=True)
class Tiling:
    """Nodes are the sites, at their `places`, and then the `gates` (gate, 2) in order of row."""

    surface: Surface
    places: np.ndarray
    gates: np.ndarray
    limit: float

    @classmethod
    def of(cls, surface: Surface, places: np.ndarray, limit: float) -> "Tiling":
        (height, width), gates = surface.grid.shape, [np.empty((0, 2), int)]
        for row in range(TILE, height, TILE):
            columns = _gates_along(surface.resistance(row - 1, row + 1, -1, width + 1))
            gates.append(np.column_stack([np.full(len(columns), row), columns]))
        for column in range(TILE, width, TILE):
            rows = _gates_along(surface.resistance(-1, height + 1, column - 1, column + 1).T)
            gates.append(np.column_stack([rows, np.full(len(rows), column)]))
        return cls(surface, places, np.unique(np.concatenate(gates), axis=0), limit)

    def tiles(self) -> list[tuple[int, int]]:
        """Return the first corner of each tile that a route within the limit can cross."""
        grid = self.surface.grid
        corners = np.mgrid[: grid.shape[0] : TILE, : grid.shape[1] : TILE].reshape(2, -1)
        first, last = grid.km(*corners), grid.km(*np.minimum(corners.T + TILE, grid.shape).T)
        gaps = KDTree(grid.km(*self.places.T).T).query(first.T)[0]
        reach = self.limit / 2 / self.surface.least + 1.5 * np.linalg.norm(last - first, axis=0)
        return [(row, column) for row, column in corners.T[gaps <= reach].tolist()]

    def _window(self, top: int, left: int, size: int) -> tuple[Lattice, np.ndarray]:
        """Return the lattice of a square of cells, and the indices of the gates in it."""
        height, width = self.surface.grid.shape
        bottom, right = min(top + size, height), min(left + size, width)
        lattice = Lattice(self.surface, max(top, 0), bottom, max(left, 0), right)
        rows = np.arange(*np.searchsorted(self.gates[:, 0], [lattice.top, bottom + 1]))
        columns = self.gates[rows, 1]
        return lattice, rows[(columns >= lattice.left) & (columns <= right)]

    def across_tile(self, top: int, left: int) -> Edges:
        lattice, gates = self._window(top, left, TILE)
        nodes, cells = lattice.nodes(*self.gates[gates].T), lattice.cells
        if np.ptp(np.minimum(cells[1:-1, 1:-1], 1e300)) == 0 or not len(gates):
            points, tolls = lattice.km.reshape(3, -1).T[nodes], lattice.toll.ravel()[nodes]
            costs = (cdist(points, points) + 1e-12) * cells[1, 1] + tolls + tolls[:, None]
        else:
            sources = [(node[None], np.full(1, 1e-12)) for node in nodes]
            costs = lattice.search(sources, nodes, self.limit)
        start, end = np.nonzero(np.triu(np.isfinite(costs), 1))
        return len(self.places) + gates[start], len(self.places) + gates[end], costs[start, end]

    def around_site(self, site: int) -> Edges:
        row, column = self.places[site].astype(int).tolist()
        lattice, gates = self._window(row - TILE, column - TILE, 2 * TILE + 1)
        others = np.flatnonzero(abs(self.places - self.places[site]).max(axis=1) < TILE - 1)
        corners = lattice.nodes(*self.gates[gates].T)
        parts = lattice.from_sites(self.places[[site]], self.places[others], corners, self.limit)
        ends, costs = np.append(others, len(self.places) + gates), np.hstack(parts)[0]
        reached = np.isfinite(costs)
        return np.full(reached.sum(), site), ends[reached], costs[reached] + 1e-12

    def graph(self, parts: list[Edges]) -> csr_array:
        """Join edges into a two-way graph, with the cheaper of two that link the same nodes."""
        start, end, costs = map(np.concatenate, zip(*parts, strict=True))
        count, order = len(self.places) + len(self.gates), np.argsort(costs)
        keys = (np.minimum(start, end) * count + np.maximum(start, end))[order]
        keys, first = np.unique(keys, return_index=True)
        ends = tuple(nodes.astype(np.int32) for nodes in np.divmod(keys, count))
        upper = csr_array((costs[order[first]], ends), shape=(count, count))
        return csr_array(upper + upper.T)


def over_gates(graph: csr_array, sources: np.ndarray, sites: int, limit: float) -> np.ndarray:
    return np.asarray(dijkstra(graph, indices=sources, limit=limit)[:, :sites])
