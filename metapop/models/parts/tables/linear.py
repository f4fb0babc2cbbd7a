"""Linear predictors, laid out as `layout.Linear`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from metapop.kernels import layout
from metapop.kernels.basics.memory import DOUBLES, aligned


@dataclass(frozen=True)
class Term:
    """A parameter times `values` (site, year, visit), and for an effect times `levels` in theta."""

    index: int
    values: np.ndarray
    levels: np.ndarray | None = None
    year_step: int = 0  # from one year's level to the next, where there are hidden ones
    imputed: bool = False  # if so, its levels are the slots of imputed values


class Pool:
    """Vectors with a value for each unit, numbered as they are added."""

    def __init__(self, units: int) -> None:
        self.units, self.size = units, 0
        self.pieces: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> np.ndarray:
        """Add values (..., unit), and return their numbers (...)."""
        self.pieces.append(values.reshape(-1, self.units))
        first, self.size = self.size, self.size + len(self.pieces[-1])
        return np.arange(first, self.size).reshape(values.shape[:-1])

    def arranged(self, order: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Return (block, vector, lane), for units in an `order` (block, lane) padded with -1."""
        table, first = aligned(len(order), self.size, order.shape[1], dtype=dtype), 0
        for piece in self.pieces:
            table[:, first : first + len(piece)] = piece.take(order, axis=1).swapaxes(0, 1)
            first += len(piece)
        table.swapaxes(1, 2)[order < 0] = 0
        return table


def _whole_vectors(count: int) -> int:
    return count + -count % DOUBLES


class LinearBuilder:
    """Collects predictors. A term's arrays are (time, visit, unit), of length 1 where constant."""

    def __init__(self, units: int) -> None:
        self.data, self.levels = Pool(units), Pool(units)
        self.sizes: dict[int, float] = {}  # the largest number that multiplies each parameter
        self._spans: list[tuple[int, bool, int, int]] = []  # rows, has cells, first term and level
        self._by_row: list[tuple[int, int, np.ndarray, np.ndarray | None]] = []
        self._by_unit: list[tuple[int, ...]] = []
        self._known_levels: dict[bytes, int] = {}

    def add(self, shape: tuple[int, int], terms: Iterable[Term]) -> int:
        """Add a predictor with a row for each time and visit of `shape`, and return its number."""
        which, firsts, has_cells = len(self._spans), (len(self._by_unit), self.levels.size), False

        def by_row(values: np.ndarray) -> np.ndarray:
            whole = (
                values
                if values.shape[:2] == shape
                else np.broadcast_to(values, (*shape, values.shape[2]))
            )
            return whole.reshape(-1, values.shape[2])

        for term in terms:
            values, levels = term.values, term.levels
            if not (size := float(np.abs(values).max(initial=0))):
                continue
            self.sizes[term.index] = max(size, self.sizes.get(term.index, 0))
            times, visits, units = (
                values.shape if levels is None else map(max, values.shape, levels.shape)
            )
            if units == 1:
                self._by_row.append(
                    (which, term.index, by_row(values), None if levels is None else by_row(levels))
                )
            elif times * visits == 1:
                self._add_by_unit(
                    which, term.index, -1, values[0], None if levels is None else levels[0]
                )
            else:
                values, has_cells = by_row(values), True
                first, last = np.flatnonzero(values.any(axis=1))[[0, -1]]  # a dummy has few rows
                if levels is not None:
                    levels = (
                        levels[0]
                        if levels.shape[:2] == (1, 1)
                        else by_row(levels)[first : last + 1]
                    )
                self._add_by_unit(which, term.index, first, values[first : last + 1], levels)
        self._spans.append((shape[0] * shape[1], has_cells, *firsts))
        return which

    def _add_by_unit(
        self, which: int, index: int, row: int, values: np.ndarray, levels: np.ndarray | None
    ) -> None:
        """Add a term (row, unit) to the cells from a `row` on, or with -1 to the part by site."""
        data, level, period = self.data.size, 0, 0
        self.data.add(np.broadcast_to(values, (len(values), self.data.units)))
        if levels is not None:  # rates that share an effect gather its levels once
            levels = np.broadcast_to(levels, (len(levels), self.data.units)).clip(0)
            level, period = (
                self._known_levels.setdefault(levels.tobytes(), self.levels.size),
                len(levels),
            )
            if level == self.levels.size:
                self.levels.add(levels)
        self._by_unit.append((which, row, len(values), index, data, level, period))

    def arranged(self, order: np.ndarray, dtype: DTypeLike) -> layout.Linear:
        """Lay the units out in an `order` (block, site). `with_room` makes the result usable."""
        width, terms, spans = order.shape[1], [], []
        rows_at = np.cumsum([0, *(_whole_vectors(span[0]) for span in self._spans)]).tolist()
        lengths = [_whole_vectors(len(values)) for _, _, values, _ in self._by_row]
        row_data, row_levels = aligned(sum(lengths), dtype=dtype), np.zeros(sum(lengths), np.int32)
        data = level = 0
        for (which, index, values, levels), length in zip(self._by_row, lengths, strict=True):
            row_data[data : data + len(values)] = values[:, 0]
            period = 0 if levels is None else length
            terms.append((rows_at[which], length, index, data, rows_at[-1] + level, period))
            if levels is not None:
                row_levels[level : level + len(values)] = levels[:, 0].clip(0)
            data, level = data + length, level + period
        end = rows_at[-1] + level
        for (rows, has_cells, first_term, first_level), at in zip(
            self._spans, rows_at, strict=False
        ):
            sites_at = end + width * (rows if has_cells else 1)  # or else one row of zeros
            spans.append(
                (len(terms) + first_term, end, width * has_cells, sites_at, at, first_level * width)
            )
            end = sites_at + width
        for which, row, count, index, data, first_level, period in self._by_unit:
            start = (
                spans[which][layout.SITES_AT]
                if row < 0
                else spans[which][layout.CELLS_AT] + row * width
            )
            terms.append(
                (
                    start,
                    count * width,
                    index,
                    data * width,
                    end + first_level * width,
                    period * width,
                )
            )
        return layout.Linear(
            spans=np.array(
                [*spans, (len(terms), end, 0, end, 0, self.levels.size * width)], np.int64
            ),
            terms=np.array(terms, np.int64).reshape(-1, 6),
            data=self.data.arranged(order, dtype).reshape(len(order), -1),
            levels=self.levels.arranged(order, np.int32).reshape(len(order), -1),
            row_data=row_data,
            row_levels=row_levels[:level],
            values=row_data[:0],
            gradients=row_data[:0],
        )


def with_room(linear: layout.Linear) -> layout.Linear:
    """Add the work arrays that kernels write to; each thread needs a set."""
    size = linear.spans[-1, layout.CELLS_AT] + linear.spans[-1, layout.LEVELS_AT]
    values, gradients = aligned(2, size, dtype=linear.data.dtype)
    return linear._replace(values=values, gradients=gradients)


def imputed_uses(linear: layout.Linear, first_slot: int) -> Iterator[np.ndarray]:
    """Yield rows of slot, parameter, index in `values`, and block, which is -1 for all blocks."""
    spans = linear.spans
    for k, (start, length, index, data, level, period) in enumerate(linear.terms.tolist()):
        if not period:
            continue
        if is_by_row := k < spans[0, layout.TERMS_AT]:
            level += len(linear.row_levels) - spans[0, layout.CELLS_AT]
            values, levels = linear.row_data[None], linear.row_levels[None]
        else:
            values, levels, level = linear.data, linear.levels, level - spans[-1, layout.CELLS_AT]
        slots = np.tile(levels[:, level : level + period], length // period)
        block, at = np.nonzero((slots >= first_slot) & (values[:, data : data + length] != 0))
        yield np.column_stack(
            [slots[block, at], np.full(len(at), index), start + at, block - is_by_row]
        )
