"""A window of a raster as a graph.

Its nodes are the cells' corners, so that a route can graze a wall. A move costs the resistance of
every cell that it crosses, by the length within each, so none leaps a road.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from metapop.space.routes.surface import Surface

NEAR = 3  # cells, within which a site is joined to the corners around it
DIAGONAL_WIDTH = 0.5**0.5  # of a line of cells that touch at their corners
_SOURCES_AT_ONCE = 4_000_000  # nodes, over all of them


@cache
def _crossed(move: tuple[int, int]) -> list[tuple[int, int, float]]:
    """Return the cells that a slanting move passes through, and its share in each."""
    cuts = np.unique(np.concatenate([np.arange(abs(n) + 1) / abs(n) for n in move]))
    cells = np.floor(np.outer((cuts[1:] + cuts[:-1]) / 2, move)).astype(int)
    return [(row, column, share) for (row, column), share in zip(cells, np.diff(cuts), strict=True)]


def pinch(cells: np.ndarray) -> np.ndarray:
    """Return at each inner corner the excess resistance of a diagonal line that would leak."""
    falling, rising = (cells[:-1, :-1], cells[1:, 1:]), (cells[:-1, 1:], cells[1:, :-1])
    excess = np.zeros(falling[0].shape)
    for line, ground in (falling, rising), (rising, falling):
        high, low = np.minimum(*line), np.maximum(*ground)
        np.subtract(high, low, out=excess, where=high > 2 * low)
    return excess


@dataclass
class Lattice:
    """The corners of the cells from `top` to `bottom` and from `left` to `right`."""

    surface: Surface
    top: int
    bottom: int
    left: int
    right: int

    def __post_init__(self) -> None:
        self.shape = self.bottom - self.top + 1, self.right - self.left + 1
        # With a margin of one cell.
        self.cells = self.surface.resistance(
            self.top - 1, self.bottom + 1, self.left - 1, self.right + 1
        )
        rows, columns = np.ogrid[self.top : self.bottom + 1, self.left : self.right + 1]
        self.km = self.surface.grid.km(rows, columns)
        sides = [np.linalg.norm(self.km[:, *at] - self.km[:, 0, 0]) for at in ((0, 1), (1, 0))]
        width = np.sqrt(np.prod(sides))
        self.toll = pinch(self.cells) * width * DIAGONAL_WIDTH / 2  # on the way in, and out

    def nodes(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.asarray((rows - self.top) * self.shape[1] + columns - self.left)

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs and the ends of the moves from each node, (row, column, move)."""
        moves, (height, width) = self.surface.grid.moves, self.shape
        costs = np.full((height, width, 2 * len(moves)), np.inf)
        numbers = np.arange(height * width, dtype=np.int32).reshape(self.shape)
        ends = numbers[..., None].repeat(costs.shape[2], axis=2)
        for k, (down, across) in enumerate(moves):
            first, size = max(-across, 0), (height - down, width - abs(across))
            if min(size) <= 0:
                continue

            def part(row: int, column: int, first: int = first, size: tuple = size) -> tuple:
                return slice(row, row + size[0]), slice(first + column, first + column + size[1])

            start, end = part(0, 0), part(down, across)
            if down and across:
                crossed = _crossed((down, across))
                resistance = sum(self.cells[part(r + 1, c + 1)] * share for r, c, share in crossed)
            else:  # along the cheaper side of a boundary
                resistance = np.minimum(self.cells[part(1, 1)], self.cells[part(down, across)])
            length = np.sqrt(((self.km[:, *start] - self.km[:, *end]) ** 2).sum(axis=0))
            cost = resistance * length + self.toll[start] + self.toll[end]
            costs[*start, 2 * k], costs[*end, 2 * k + 1] = cost, cost
            ends[*start, 2 * k], ends[*end, 2 * k + 1] = numbers[end], numbers[start]
        return costs, ends

    def _line(self, start: np.ndarray, end: np.ndarray) -> float:
        """Return the highest resistance within the rectangle between two positions."""
        low = np.floor(np.minimum(start, end)).astype(int)
        high = np.maximum(np.ceil(np.maximum(start, end)).astype(int), low + 1)
        (top, left), (bottom, right) = np.array([low, high]) - [self.top - 1, self.left - 1]
        return float(self.cells[top:bottom, left:right].max())

    def links(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes around a site, and the cost of a straight line to each."""
        row, column = np.floor(place).astype(int)
        rows = np.arange(max(row + 1 - NEAR, self.top), min(row + NEAR, self.bottom) + 1)
        columns = np.arange(max(column + 1 - NEAR, self.left), min(column + NEAR, self.right) + 1)
        nodes = self.nodes(rows[:, None], columns).ravel()
        highest = [self._line(place, np.array([r, c])) for r in rows for c in columns]
        here = self.surface.grid.km(place[:1], place[1:])
        lengths = np.linalg.norm(self.km.reshape(3, -1)[:, nodes] - here, axis=0)
        return nodes, np.multiply(highest, lengths + 1e-12) + self.toll.ravel()[nodes]

    def search(
        self, sources: list[tuple[np.ndarray, np.ndarray]], targets: np.ndarray, limit: float
    ) -> np.ndarray:
        """Return costs (source, target node). A source is some nodes, with the cost of each."""
        costs, ends = self._edges()
        count, degree = costs[..., 0].size, costs.shape[2]
        more = np.cumsum([len(nodes) for nodes, _ in sources])
        starts = np.append(np.arange(count + 1) * degree, count * degree + more).astype(np.int32)
        costs = np.concatenate([costs.ravel(), *(entry for _, entry in sources)])
        ends = np.concatenate([ends.ravel(), *(nodes for nodes, _ in sources)], dtype=np.int32)
        graph = csr_array((costs, ends, starts), shape=(len(starts) - 1,) * 2)
        parts = min(len(sources), 1 + len(sources) * count // _SOURCES_AT_ONCE)
        batches = np.array_split(count + np.arange(len(sources)), parts)
        return np.vstack([dijkstra(graph, indices=few, limit=limit)[:, targets] for few in batches])

    def from_sites(
        self, origins: np.ndarray, places: np.ndarray, corners: np.ndarray, limit: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs from `origins` to `places`, both (site, 2), and to nodes `corners`."""
        links = [self.links(place) for place in places]
        targets = np.concatenate([corners, *(nodes for nodes, _ in links)])
        reached = self.search([self.links(origin) for origin in origins], targets, limit)
        arrivals = reached[:, len(corners) :] + np.concatenate([costs for _, costs in links])
        firsts = np.cumsum([0, *(len(nodes) for nodes, _ in links[:-1])])
        costs = np.minimum.reduceat(arrivals, firsts, axis=1)
        for k, j in np.argwhere(abs(origins[:, None] - places).max(axis=2) < 4 * NEAR):
            ends = self.surface.grid.km(*np.column_stack([origins[k], places[j]]))
            straight = np.linalg.norm(np.diff(ends)) * self._line(origins[k], places[j])
            costs[k, j] = min(costs[k, j], straight)
        return costs, reached[:, : len(corners)]
