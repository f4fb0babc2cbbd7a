"""A random effect as it is written, and its levels on some cells.

The levels are units (sites, groups, or a spline's curves), each perhaps for every year. They are
independent normals, unless the effect links each to earlier ones: see `kernels.layout.Effects`.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.kernels import layout
from metapop.models.parts.formula.expressions import Evaluator, level_name, levels_of
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.scalars import Scalar

NODE_SPACING = 0.25
_NO_LEVEL, _ONLY_LEVEL = np.full((1, 1, 1), -1), np.zeros((1, 1, 1), int)
Axis = tuple[tuple[str, ...], np.ndarray]  # its labels, and each cell's index among them


@dataclass(frozen=True)
class Effect:
    label: str  # the term, in one spelling
    name: str  # as in sd_p_<name>
    groups: tuple[str, ...] = ()  # the covariates whose combinations are its units
    yearly: bool = False  # whether each year has levels of its own, and so each year to come
    covariate: Factor | None = None

    # The terms that stand for it, if they are few: each label, with the three fields after it.
    forms: ClassVar[Mapping[str, tuple[str, tuple[str, ...], bool]]] = {}
    shape_name: ClassVar[str] = ""  # of the parameter on which the links' weights depend
    links_years: ClassVar[bool] = False  # whether the links join years, and not units
    lags: ClassVar[int] = 0  # how many earlier years a year's level is drawn given
    optional: ClassVar[bool] = False  # whether `simulate` leaves it out unless it is given
    skewed: ClassVar[bool] = False  # whether its innovations have a heavy lower tail

    @classmethod
    def read(cls, term: str) -> Sequence["Effect | str"]:
        """Return the effects and fixed terms that a term stands for; none if of another kind."""
        for label, fields in cls.forms.items():
            if re.sub(r"\s", "", term) == label.replace(" ", ""):
                return [cls(label, *fields)]
        if any(label.startswith(term.partition("(")[0].strip() + "(") for label in cls.forms):
            raise ValueError(f"{term} should read {' or '.join(cls.forms)}")
        return []

    def on(self, evaluator: Evaluator, known: dict[str, list[str]], extend: bool) -> "Levels":
        """Return the levels on some cells. Those not `known` from a fit need `extend`."""
        units = axis_of(self.groups, evaluator, known, extend)
        years = axis_of(("year",) * self.yearly, evaluator, known, extend)
        return Levels(self, *units, *years)

    def links(self, levels: "Levels", first: int, count: int, jointly: bool) -> np.ndarray:
        """Return a row for each level from `first` to `count`: itself, then those it depends on.

        Those come in earlier rows, or lie below `first`; unless `jointly`, they all do.
        """
        raise NotImplementedError

    def weights(self, levels: "Levels", links: np.ndarray, shape: float) -> np.ndarray:
        """Return each link's weight at a shape; the first column has the conditional spread."""
        raise NotImplementedError

    def innovations(self, normals: np.ndarray) -> np.ndarray:
        """Turn standard normal draws into innovations with a scale of 1."""
        return normals

    def nodes(self, low: float, high: float) -> np.ndarray:
        """Return two or more shapes that span a range, between which weights are interpolated."""
        return np.arange(math.floor(low / NODE_SPACING), high // NODE_SPACING + 2) * NODE_SPACING


@dataclass(frozen=True)
class Levels:
    """An effect's levels on some cells, which are its `units` in each of its `years`.

    `unit` and `year` index those, with -1 for no level. Without groups or years, that axis has the
    one label "". Column k of `multipliers` (site, year, visit, column) is for `unit` + k.
    """

    effect: Effect
    units: tuple[str, ...]
    unit: np.ndarray
    years: tuple[str, ...]
    year: np.ndarray
    multipliers: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1, 1)))
    size: float = 1.0  # their usual size
    shape: Scalar | None = None
    positions: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # of the units, in km
    _tables: dict[tuple, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        """Return the labels of the units and of the years by axis, where it has them."""
        both = ("_".join(self.effect.groups) or self.effect.name, self.units), ("year", self.years)
        return {name: labels for name, labels in both if labels != ("",)}

    @cached_property
    def cell_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.unit.shape, self.year.shape, self.multipliers.shape[:3])

    @cached_property
    def columns(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Return each column's unit, year and multiplier, which is 0 where there is no level."""
        there = (self.unit >= 0) & (self.year >= 0)
        return [
            (self.unit.clip(0) + k, self.year.clip(0), column if there.all() else there * column)
            for k, column in enumerate(np.moveaxis(self.multipliers, -1, 0))
        ]

    def at_cells(self, values: np.ndarray) -> np.ndarray:
        """Return what levels (draw, unit, year) add to the cells (draw, site, year, visit)."""
        return reduce(np.add, (values[:, unit, year] * by for unit, year, by in self.columns))

    def recursion(
        self, first: int, count: int, low: float, high: float, jointly: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the links, nodes and weights of these levels, for shapes from `low` to `high`."""
        key, tables, nodes = (first, count, jointly), self._tables, self.effect.nodes(low, high)
        if key not in tables:
            tables[key] = self.effect.links(self, *key).astype(np.int32)
        for node in (node for node in nodes if (*key, node) not in tables):
            tables[*key, node] = self.effect.weights(self, tables[key], node).astype(np.float32)
        return tables[key], nodes, np.array([tables[*key, node] for node in nodes])

    def draw(
        self, innovations: np.ndarray, known: np.ndarray, shapes: np.ndarray, jointly: bool = True
    ) -> np.ndarray:
        """Turn innovations into levels (draw, unit, year), given the `known` first ones."""
        from metapop.kernels.sampling.effects import correlate_draws

        values, (units, years) = innovations.copy(), known.shape[1:]
        values[:, :units, :years] = known
        if self.shape is None:
            return values
        shapes = np.log(shapes) if self.shape.logged else np.array(shapes, float)
        # New units come last, so that adding one leaves the others' levels as they were.
        parts = [(values[:, :units, years:], 0), (values, units)]
        for part, first in [(values.swapaxes(1, 2), years)] if self.effect.links_years else parts:
            if part[:, first:].size:
                ends = shapes.min(), shapes.max()
                tables = self.recursion(first, part.shape[1], *ends, jointly or not first)
                flat = part.reshape(len(part), -1).copy()
                effects = pack([(0, 0, 0, 0, part.shape[2], 0, tables)])
                correlate_draws(effects, shapes, flat, np.zeros(flat.shape[1]))
                part[:] = flat.reshape(part.shape)
        return values


Packing = tuple[int, int, int, int, int, int, tuple[np.ndarray, np.ndarray, np.ndarray] | None]


def pack(effects: Sequence[Packing]) -> layout.Effects:
    """Lay effects out for the kernels, given `layout.SD` to `layout.SKEWED` and a recursion."""
    none = np.empty((0, 0), np.int32), np.empty(0), np.empty(0, np.float32)
    tables = [*(effect[6] or none for effect in effects), none]
    starts = np.cumsum([(0, 0, 0), *([part.size for part in table] for table in tables)], axis=0)
    heads = [*(effect[:6] for effect in effects), (0,) * 6]
    table = np.column_stack([heads, [links.shape[1] for links, _, _ in tables], starts[:-1]])
    links, nodes, weights = (np.concatenate(x, axis=None) for x in zip(*tables, strict=True))
    return layout.Effects(np.ascontiguousarray(table, np.int64), links, nodes, weights)


def axis_of(
    names: Sequence[str], evaluator: Evaluator, known: dict[str, list[str]], extend: bool
) -> Axis:
    """Return the combinations of some covariates as labels, and each cell's index among them."""
    cells, key = evaluator.cells, ":".join(names)
    if not names:
        return ("",), _ONLY_LEVEL
    if key in known and not all(map(cells.has, names)):
        return tuple(known[key]), _NO_LEVEL
    columns = [evaluator.covariate(name) for name in names]
    for name, values in zip(names, columns, strict=True):
        is_new_number = key not in known and values.dtype.kind == "f"
        if is_new_number and np.any(values[np.isfinite(values)] % 1):
            raise InputError(
                f"{evaluator.context}: {name!r} holds measurements, not groups. "
                f"Write it without (1|...), or bin it into categories."
            )
    values = reduce(np.frompyfunc(_combination, 2, 1), columns)
    if extend or key not in known:
        seen = levels_of(values, cells.order(key))
        levels = list(dict.fromkeys([*known.setdefault(key, seen), *seen]))
    else:
        levels = known[key]
    return tuple(levels), evaluator.codes(values, levels, key)


def _combination(left: object, right: object) -> str | None:
    return None if pd.isna(left) or pd.isna(right) else f"{level_name(left)}:{level_name(right)}"
