"""Where a formula is evaluated: over a survey, or along the rows of a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.parts.formula.gaps import Gaps
from metapop.survey import is_gap, none_where

AXES = ("site", "year", "visit")
Level = Literal["first_year", "transition", "season", "visit"]
_YEARS = {"first_year": slice(1), "transition": slice(-1)}


def as_column(values: np.ndarray) -> np.ndarray:
    """Return text as objects with None in the gaps, as pandas knows them, and the rest as it is."""
    return none_where(is_gap(values), values) if values.dtype.kind in "OUT" else values


class Cells(ABC):
    """Covariates on three axes, and which of the cells matter."""

    shape: tuple[int, ...]
    mask: np.ndarray | None = None
    imputed: Mapping[str, Gaps] = {}  # covariates whose gaps `column` fills with stand-ins
    remedy = ""  # further advice for the message about a gap
    hold_trend = False  # whether every year has the `trend` of the last, as in forecasts

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def column(self, name: str, context: str) -> np.ndarray:
        """Return a covariate, with length 1 on the axes over which it does not vary."""

    @abstractmethod
    def describe(self, index: tuple[int, ...]) -> str:
        """Name a cell in the user's terms, for a message."""

    def gaps(self, name: str) -> np.ndarray:
        """Return the number of each cell's gap, or -1, in the shape of the covariate's column."""
        raise NotImplementedError

    def order(self, name: str) -> list[object] | None:
        """Return a category's own order of levels, if it has one."""
        return None

    def allowing_gaps(self) -> Self:
        """Return a copy in which no cell matters, so that nothing is refused."""
        cells = copy(self)
        cells.mask, cells._used = np.zeros((1, 1, 1), bool), {}
        return cells

    def used(self, shape: tuple[int, ...]) -> np.ndarray:
        """Flag the values of an array of this shape that reach a cell that matters."""
        if self.mask is None:
            return np.ones(shape, bool)
        if shape not in self._used:
            flat = tuple(axis for axis in range(3) if shape[axis] == 1)
            reached = np.asarray(self.mask.any(axis=flat, keepdims=True))
            self._used[shape] = np.broadcast_to(reached, shape)
        return self._used[shape]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average values (site, year, visit, ...) over the cells that matter."""
        used = values[self.used(values.shape[:3])]
        return used.sum(axis=0) / max(len(used), 1)

    @cached_property
    def _used(self) -> dict[tuple[int, ...], np.ndarray]:
        return {}

    def refuse(self, bad: np.ndarray, message: Callable[[str], str]) -> None:
        """Raise an `InputError` about the first cell that matters and is `bad`."""
        if not bad.any() or not (bad := bad & self.used(bad.shape)).any():
            return
        cells = bad if self.mask is None else bad & np.asarray(self.mask)
        index = tuple(int(i) for i in np.unravel_index(cells.argmax(), cells.shape))
        more = int(bad.sum()) - 1
        raise InputError(message(self.describe(index) + (f" (and {more:,} more)" if more else "")))


class SurveyCells(Cells):
    """A survey's first year, its transitions, its site-years ("season") or its visits.

    A transition has the covariates of the year in which it starts. `mask` is a boolean array,
    that broadcasts to the level's (site, year) or (site, year, visit). Outside it a
    covariate may have gaps, and its values count toward no scaling.
    """

    standing_in: np.ndarray | None = None  # (site, year): the year whose covariates a cell takes
    _of_own_year: frozenset[str] = frozenset()  # covariates for which no other year stands in

    def __init__(
        self,
        survey: xr.DataArray,
        level: Level,
        mask: np.ndarray | None = None,
        *,
        hold_trend: bool = False,
    ) -> None:
        self.level, self._coords, self.hold_trend = level, survey.coords.variables, hold_trend
        self._years = _YEARS.get(level, slice(None))
        sites, years, visits = (survey.sizes[axis] for axis in AXES)
        self.shape = (sites, len(range(years)[self._years]), visits if level == "visit" else 1)
        self.mask = mask[..., None] if mask is not None and mask.ndim == 2 else mask

    def within(self, mask: np.ndarray | None, standing_in: np.ndarray | None = None) -> Self:
        """Return a copy in which only cells also in `mask` (site, year, [visit]) matter."""
        cells = self.imputing(self.imputed)
        cells.standing_in = standing_in
        if mask is not None:
            mask = np.atleast_3d(mask)
            cells.mask = mask if self.mask is None else self.mask & mask
        return cells

    def imputing(self, imputed: Mapping[str, Gaps]) -> Self:
        cells = copy(self)
        cells.imputed, cells._used = imputed, {}
        return cells

    def having(self, columns: Mapping[str, np.ndarray]) -> Self:
        """Return a copy with more covariates (site, year), known in years without a patch too."""
        cells = copy(self)
        more = {name: xr.Variable(AXES[:2], values) for name, values in columns.items()}
        cells._coords = {**self._coords, **more}
        cells._of_own_year = self._of_own_year.union(more)
        return cells

    def has(self, name: str) -> bool:
        return name in self._coords

    def column(self, name: str, context: str) -> np.ndarray:
        if name not in self._coords:
            known = [key for key, value in self._coords.items() if set(value.dims) & set(AXES)]
            raise InputError(
                f"{context} uses {name!r}, which is not in the survey. "
                f"It has {listing([*known, 'trend'], 30)}."
            )
        variable = self._coords[name]
        allowed = AXES if self.level == "visit" else AXES[:2]
        if extra := [dim for dim in variable.dims if dim not in allowed]:
            raise InputError(
                f"{context} uses {name!r}, which varies by {extra[0]}, while this parameter "
                f"cannot. Summarize it to one value for each {' and '.join(allowed)}."
            )
        values = np.asarray(variable.values)
        values = self.arranged(name, values if name in AXES else as_column(values))
        if name not in self.imputed:
            return values
        gaps, numbers = self.imputed[name], self.gaps(name)
        return np.where(numbers < 0, values, gaps.values[gaps.stand_ins[numbers]])

    def gaps(self, name: str) -> np.ndarray:
        return self.arranged(name, self.imputed[name].locate(self._coords[name], self._coords))

    def arranged(self, name: str, values: np.ndarray) -> np.ndarray:
        """Lay values that have a covariate's shape on these cells' three axes."""
        dims = self._coords[name].dims
        values = values.transpose([dims.index(axis) for axis in AXES if axis in dims])
        values = values[tuple(slice(None) if axis in dims else None for axis in AXES)]
        by_cell = {"site", "year"} <= set(dims) and name not in self._of_own_year
        if self.standing_in is not None and by_cell:
            values = np.take_along_axis(values, self.standing_in[..., None], axis=1)
        return values[:, self._years] if "year" in dims else values

    def order(self, name: str) -> list[object] | None:
        if name in AXES:
            return list(self.column(name, "").ravel())
        categories = getattr(getattr(self._coords.get(name), "dtype", None), "categories", None)
        return None if categories is None else list(categories)

    def describe(self, index: tuple[int, ...]) -> str:
        if self.standing_in is not None:
            index = index[0], self.standing_in[index[:2]], index[2]
        site, year, visit = (self._coords[a].values[i] for a, i in zip(AXES, index, strict=True))
        return f"site {str(site)!r} in year {year}" + f", visit {visit}" * (self.level == "visit")


class Rows(Cells):
    """The rows of a table of new covariates."""

    def __init__(self, table: pd.DataFrame, mask: np.ndarray | None = None) -> None:
        self.table, self.shape = table, (len(table), 1, 1)
        self.mask = None if mask is None else mask.reshape(self.shape)

    def has(self, name: str) -> bool:
        return name in self.table.columns or name in self.table.index.names

    def column(self, name: str, context: str) -> np.ndarray:
        if not self.has(name):
            raise InputError(
                f"{context} uses {name!r}, which newdata lacks. Add that column; "
                f"it has {listing(self.table.columns, 30) or 'none'}."
            )
        in_columns = name in self.table.columns
        values = self.table[name] if in_columns else self.table.index.get_level_values(name)
        if values.dtype == object:  # as numbers with None among them are
            values = values.infer_objects()
        if pd.api.types.is_numeric_dtype(values) and values.hasnans:
            values = values.astype(float)
        return as_column(np.asarray(values)).reshape(-1, 1, 1)

    def complete(self, names: Iterable[str]) -> np.ndarray:
        """Flag the rows that have no gap in those of the named columns that the table has."""
        gaps = [pd.isna(self.column(name, "")).ravel() for name in names if self.has(name)]
        return ~np.any([np.zeros(len(self.table), bool), *gaps], axis=0)

    def only(self, mask: np.ndarray) -> Self:
        """Return a copy in which only some rows matter."""
        rows = copy(self)
        rows.mask, rows._used = mask, {}
        return rows

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(self.table[rows], None if self.mask is None else self.mask.ravel()[rows])

    def describe(self, index: tuple[int, ...]) -> str:
        return f"row {self.table.index[index[0]]} of newdata"
