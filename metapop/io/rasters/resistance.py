"""From a raster and `resistance=` to a surface, or to one for each value of unknown resistances."""

import itertools
import math
import os
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.rasters.read import crs_of, edge_and_step, one_layer
from metapop.io.tables.cells.values import numbers, try_numbers
from metapop.io.tables.files import read_table
from metapop.space.matrices import RESISTANCE
from metapop.space.routes.surface import Grid, Surface

NODE_RATIO = 2.0  # at most, from one value of an unknown resistance to the next
MOST_SURFACES = 1500
Nodes = dict[str, np.ndarray]  # the values at which each unknown resistance is tried


def read_surfaces(raster: object, resistance: object) -> tuple[list[Surface], Nodes]:
    """Return a surface for each combination of the nodes, with the last unknown varying fastest."""
    layer = one_layer(raster)
    (top, down), (left, across) = (edge_and_step(layer, str(dim)) for dim in layer.dims)
    grid = Grid((layer.shape[0], layer.shape[1]), (top, left), (down, across), crs_of(layer))
    if layer.dtype.kind not in "biuf":
        raise InputError(f"The raster holds {layer.dtype}. Give it numbers.")
    values = layer.astype(np.float32).values
    if np.isnan(values).all():
        raise InputError("The raster has no data at all. Check its no-data value.")
    low, high = np.nanmin(values), np.nanmax(values)
    if resistance is None:
        if low <= 0:
            raise InputError(
                f"The raster holds {low:g}, but a resistance is above 0, with 1 for open ground. "
                "Give classes their values with resistance=, and mark the impassable as no-data."
            )
        return [Surface(grid, values)], {}
    if not isinstance(resistance, tuple | list):
        return _by_class(grid, values, read_classes(resistance))
    if low < 0 or high > 1:
        raise InputError(
            f"The raster runs from {low:g} to {high:g}. For a range of resistance, scale it from 0 "
            "on open ground to 1 where that resistance applies."
        )
    bases = _nodes("resistance=", resistance)
    return [Surface(grid, values, base=base) for base in bases], {RESISTANCE: bases}


def _nodes(name: str, ends: tuple | list) -> np.ndarray:
    are_numbers = len(ends) == 2 and all(isinstance(end, Real) for end in ends)
    if not (are_numbers and 0 < ends[0] < ends[1] < math.inf):
        remedy = "A range is a lowest and a highest value, as in (1, 50)."
        raise InputError(f"{name} is {ends!r}. {remedy}")
    steps = math.ceil(math.log(ends[1] / ends[0], NODE_RATIO) - 1e-9)
    return np.geomspace(ends[0], ends[1], max(steps, 1) + 1)


def read_classes(given: object) -> dict[float, object]:
    """Return each class's resistance or range, from a dict or a table."""
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        pairs = _read_table(given)
    elif isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
    else:
        raise InputError(
            "resistance= is a dict or a table by class, as in {1: 1, 2: 10}, or a range."
        )
    codes = pd.to_numeric(pd.Series([code for code, _ in pairs], dtype=object), errors="coerce")
    for bad, fault in (codes.isna(), "is no number"), (codes.duplicated(), "is repeated"):
        if bad.any():
            raise InputError(
                f"In resistance=, the class {pairs[bad.argmax()][0]!r} {fault}. List each of the "
                "raster's codes once."
            )
    return dict(zip(codes.astype(np.float32), (value for _, value in pairs), strict=True))


def _read_table(source: str | os.PathLike | pd.DataFrame) -> list[tuple]:
    """Return each class and its resistance, which is a range where `highest` has a value."""
    table, _ = read_table(source, "Resistance")
    columns = {column.name.casefold(): column for column in table.columns}
    named = (columns[key] for key in ("class", "code", "value") if key in columns)
    codes = next(named, table.columns[0])
    costs = columns.get(RESISTANCE, table.columns[-1] if len(columns) == 2 else codes)
    if costs is codes:
        raise InputError(
            f"{table.source} needs a column `class` with the raster's codes, and `resistance`."
        )
    table.refuse(codes, np.isnan(numbers(table, codes)), "leaves the row without its class.")
    endless, remedy = costs.matches("inf|infinity|impassable"), "Write a number, or inf."
    table.refuse(costs, costs.blank, f"leaves the class without a resistance. {remedy}")
    values, wrong = try_numbers(table, costs)
    table.refuse(costs, wrong & ~endless, f"is no resistance. {remedy}")
    lows = np.where(endless, np.inf, values)[costs.codes]
    highs = numbers(table, top)[top.codes] if (top := columns.get("highest")) else lows * np.nan
    given = [low if np.isnan(high) else (low, high) for low, high in zip(lows, highs, strict=True)]
    return list(zip(codes.by_row(), given, strict=True))


def _by_class(
    grid: Grid, values: np.ndarray, classes: Mapping[float, object]
) -> tuple[list[Surface], Nodes]:
    codes, present = pd.factorize(values.ravel(), sort=True)
    if lacking := [f"{code:g}" for code in present if code not in classes]:
        raise InputError(
            f"The raster has the class {listing(lacking, 10)}, which resistance= lacks. Give every "
            "class a value: 1 for open ground, or inf for what is impassable."
        )
    nodes: Nodes = {}
    choices = []  # of each class's resistance
    for code in present:
        value, name = classes[code], f"The resistance of class {code:g}"
        if isinstance(value, tuple | list):
            choices.append(nodes.setdefault(f"{RESISTANCE}_{code:g}", _nodes(name, value)))
        elif value is None or (isinstance(value, Real) and float(value) > 0):
            choices.append(np.array([value or np.inf], float))
        else:
            raise InputError(f"{name} is {value!r}. Give a number above 0, inf, or a range.")
    if nodes and not any(len(choice) == 1 and choice[0] < np.inf for choice in choices):
        raise InputError(
            "Only ratios of resistance can be estimated. Give open ground the value 1."
        )
    if (count := math.prod(map(len, nodes.values()))) > MOST_SURFACES:
        raise InputError(
            f"These ranges need distances at {count:,} sets of resistances, and the limit is "
            f"{MOST_SURFACES:,}. Narrow them, or give some classes a value."
        )
    compact = codes.astype(np.min_scalar_type(-len(present) - 1)).reshape(values.shape)
    tables = itertools.product(*choices, [np.inf])  # the last is for no-data
    return [Surface(grid, compact, np.array(table)) for table in tables], nodes
