"""A raster of resistance, and where its cells lie on the Earth."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyproj

WIDEST_TURN = np.radians(19)  # between two moves, so that a line is at most 1.4% too long
LONGEST_MOVE = 12  # cells


@lru_cache(maxsize=8)
def _to_space(crs: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(pyproj.CRS(crs).to_2d().to_3d(), "EPSG:4978", always_xy=True)


@dataclass(frozen=True)
class Grid:
    """The layout of a raster's cells. A position is (row, column), from 0 to 1 in the first."""

    shape: tuple[int, int]
    edges: tuple[float, float]  # y and x, in the CRS; without one, in meters
    steps: tuple[float, float]
    crs: str | None

    def km(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return positions as points (3, ...) in space, where short distances are true."""
        y, x = np.broadcast_arrays(
            self.edges[0] + rows * self.steps[0], self.edges[1] + columns * self.steps[1]
        )
        points = x, y, np.zeros(x.shape)
        if self.crs and x.size:  # pyproj would take arrays of one for scalars
            east, north, up = (np.append(axis, axis.flat[0]) for axis in points)
            flat = _to_space(self.crs).transform(east, north, up)
            return np.array(flat)[:, :-1].reshape(3, *x.shape) / 1000
        return np.array(points) / 1000

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """Half of the moves between cells' corners: 12 on square cells, and more on long ones."""
        row, column = np.divide(self.shape, 2)
        middle, *ends = self.km(row + np.array([0, 0.5, 0]), column + np.array([0, 0, 0.5])).T
        sides = np.array(ends) - middle

        def between(left: tuple[int, int], right: tuple[int, int]) -> list[tuple[int, int]]:
            a, b, both = left @ sides, right @ sides, (left[0] + right[0], left[1] + right[1])
            near = a @ b > np.cos(WIDEST_TURN) * np.linalg.norm(a) * np.linalg.norm(b)
            if near or max(map(abs, both)) > LONGEST_MOVE:
                return [left]
            return between(left, both) + between(both, right)

        return between((0, 1), (1, 0)) + between((1, 0), (0, -1))


@dataclass(frozen=True)
class Surface:
    """Resistance is `table[values]`, or `base ** values`, or else the values. NaN is impassable."""

    grid: Grid
    values: np.ndarray
    table: np.ndarray | None = None
    base: float | None = None

    def resistance(self, top: int, bottom: int, left: int, right: int) -> np.ndarray:
        """Return the resistance of a window of cells, which is infinite beyond the raster."""
        cells = self.values[max(top, 0) : max(bottom, 0), max(left, 0) : max(right, 0)]
        costs = self.table[cells] if self.table is not None else cells.astype(float)
        costs = costs if self.base is None else np.exp(costs * np.log(self.base))
        whole = np.full((bottom - top, right - left), np.inf)
        whole[max(-top, 0) :, max(-left, 0) :][: len(cells), : cells.shape[1]] = costs
        return np.nan_to_num(whole, nan=np.inf, posinf=np.inf, copy=False)

    @property
    def least(self) -> float:
        if self.table is not None:
            return float(np.nanmin(self.table))
        return float(np.nanmin(self.values)) if self.base is None else min(self.base, 1)
