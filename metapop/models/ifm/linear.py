"""The formulas as the kernels take them: see `arrays.Linear`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metapop.kernels.ifm.arrays import LANES, Linear
from metapop.kernels.memory import aligned
from metapop.models.ifm.geography import Geography
from metapop.models.parameters.table import Term


@dataclass(frozen=True)
class Grid:
    """A predictor's terms, and the year and visit of each of its rows. Pre-years are negative."""

    terms: Sequence[Term]
    years: np.ndarray
    visits: np.ndarray

    def of(
        self, values: np.ndarray, geography: Geography, by_row: bool, by_site: bool
    ) -> np.ndarray:
        """Values (site, year, visit) as (row, site), padded with zeros."""
        years, visits = self.years.clip(0) % values.shape[1], self.visits % values.shape[2]
        rows = values[:, years, visits].T if by_row else values[:, :1, 0].T
        if not by_site:
            return np.pad(rows.T, ((0, 0), (0, -len(rows) % LANES)))
        rows = np.broadcast_to(rows, (len(rows), geography.sites))[:, geography.order]
        return np.pad(rows, ((0, 0), (0, geography.padded - geography.sites)))


def build_linear(geography: Geography, grids: Sequence[Grid]) -> Linear:
    """Without the arrays that kernels write to; `opened` adds them."""
    spans, terms, data, levels = (
        [],
        list[tuple](),
        [np.empty(0, np.float32)],
        [np.empty(0, np.int32)],
    )
    end, sites = 0, geography.padded
    for grid in grids:
        shapes = [
            np.broadcast(t.values, 0 if t.levels is None else t.levels).shape for t in grid.terms
        ]
        varying = [
            (shape[0] == 1 or max(shape[1:]) > 1 or term.year_step > 0, shape[0] > 1)
            for term, shape in zip(grid.terms, shapes, strict=True)
        ]
        rows, stride = len(grid.years), sites * ((True, True) in varying)
        by_site = end + max(rows * stride, sites)
        starts = {(True, True): end, (False, True): by_site, (True, False): by_site + sites}
        spans.append((len(terms), end, stride, by_site, by_site + sites))
        end = by_site + sites + rows + -rows % LANES
        for term, kind in zip(grid.terms, varying, strict=True):
            values = grid.of(np.nan_to_num(term.values), geography, *kind).astype(np.float32)
            at = -1 if term.levels is None else sum(map(len, levels))
            terms.append((starts[kind], values.size, term.place, sum(map(len, data)), at))
            data.append(values.ravel())
            if term.levels is not None:
                places = grid.of(term.levels, geography, *kind)
                earlier = grid.years.clip(max=0) * term.year_step
                if earlier.any():
                    (places if kind[1] else places.T)[:rows] += earlier[:, None]
                levels.append(places.ravel().clip(0).astype(np.int32))
    flat = aligned(sum(map(len, data)))
    np.concatenate(data, out=flat, casting="same_kind")
    return Linear(
        np.array([*spans, (len(terms), end, 0, end, end)], np.int64),
        np.array(terms, np.int64).reshape(-1, 5),
        flat,
        np.concatenate(levels),
        aligned(0),
        aligned(0),
    )


def opened(linear: Linear) -> Linear:
    return linear._replace(
        values=aligned(linear.spans[-1, -1]), slopes=aligned(linear.spans[-1, -1])
    )
