"""Sites' areas: measured on sound polygons, or taken from a column in its unit."""

import re
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from metapop.common.projections import plane_around, to_km
from metapop.errors import InputError, listing
from metapop.io.tables import roles
from metapop.io.tables.cells import units
from metapop.io.tables.cells.values import numbers, try_numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column, Table

HECTARES = {"ha": 1, "m2": 1e-4, "km2": 100, "acre": 0.40468564224, "cm2": 1e-8, "ft2": 9.290304e-6}
_SPELLINGS = {unit: unit for unit in HECTARES}
_SPELLINGS |= {"hectare": "ha", "hectares": "ha", "acres": "acre", "ac": "acre"}
_SPELLINGS |= {"sqm": "m2", "sqkm": "km2", "sqft": "ft2", "squarefeet": "ft2"}
_SPELLINGS |= {
    f"{square}{kilo}{meters}": f"{kilo[:1]}m2"
    for square in ("sq", "square")
    for kilo in ("", "kilo")
    for meters in ("meter", "meters", "metre", "metres")
}


def check_unit(unit: str) -> str:
    if roles.plain(str(unit)) not in _SPELLINGS:
        raise InputError(f"area_unit={unit!r} is not one of {listing(HECTARES, 9)}.")
    return _SPELLINGS[roles.plain(unit)]


def find_area_column(table: Table) -> Column | None:
    names = [f"{word}{unit}" for word in ("area", "patcharea") for unit in ("ha", "", *_SPELLINGS)]
    names += ["hectares", "acres"]
    return next(filter(None, (roles.lookup(table, name) for name in names)), None)


def given_areas(table: Table, column: Column, unit: str) -> tuple[np.ndarray, str]:
    """Return each row's area in ha, and the unit that was named for all, or "".

    A heading such as `area_m2`, a cell such as `2 ha` and a column of units each state their own.
    """
    heading = roles.plain(column.name)
    table.use("area", column)
    stated = _SPELLINGS.get(heading.rpartition("area")[2].removeprefix("in"))
    stated = stated or _SPELLINGS.get(roles.plain(re.split(r"[(\[_ ]", column.name)[-1]))
    if stated and unit not in ("ha", stated):
        raise InputError(
            f"{table.source}: the column {column.name!r} is in {stated}, but area_unit={unit!r}. "
            "Leave out area_unit=, or rename the column."
        )
    named = stated or unit * (unit != "ha")
    unit_cells: Column | None
    if parted := units.split(table, column):
        values, unit_cells = parted[0], replace(column, texts=pa.array(parted[1], pa.string()))
    else:
        values = numbers(table, column)
        unit_cells = None if heading == "areaha" else unit_column(table, column)
    table.refuse(column, values < 0, "is a negative area. Correct it, or leave it blank.")
    values = values[column.codes]
    if unit_cells is None:
        table.notes.add(f"areas are from {column.name!r}, in {named or 'ha'}.")
        return values * HECTARES[named or "ha"], named
    by_row = _row_units(table, unit_cells, named, values > 0)
    used = sorted(set(by_row[values > 0]))
    table.notes.add(f"areas are from {column.name!r}, in {' and '.join(used)}.")
    table.take_out("unit of area", unit_cells)
    factors = pd.Series(by_row).map(HECTARES).fillna(1).to_numpy(float)
    return values * factors, used[0] if len(used) == 1 else "ha"


def unit_column(table: Table, areas: Column) -> Column | None:
    loose = (roles.lookup(table, name) for name in ("unit", "units", "uom"))
    fitting = (c for c in loose if c and set(map(roles.plain, c.strings)) & set(_SPELLINGS))
    return units.unit_column(table, areas.name, "area", "size") or next(fitting, None)


def _row_units(table: Table, column: Column, named: str, needed: np.ndarray) -> np.ndarray:
    spelled = np.array([_SPELLINGS.get(roles.plain(text), "") for text in column.strings], object)
    gaps, used = column.matches(GAP), np.bincount(column.codes[needed], minlength=len(spelled)) > 0
    unknown = used & ~gaps & (spelled == "")
    table.refuse(column, unknown, f"is no unit of area. Use {listing(HECTARES, 9)}.")
    if not named and (used & ~gaps).any():
        table.refuse(column, used & gaps, "leaves the area without a unit. Give area_unit=.")
    elif named and not (used & gaps).any():
        fault = f"is not {named}, as the heading or area_unit= says. Correct either."
        table.refuse(column, used & (spelled != named), fault)
    return np.where(gaps, named or "ha", spelled)[column.codes]


def contradicts(table: Table, column: Column, measured: np.ndarray) -> bool:
    """Return whether a column of areas differs from the polygons' in every common unit."""
    given = try_numbers(table, column)[0][column.codes]
    in_ha = np.outer(list(HECTARES.values()), given)
    return not np.isclose(in_ha, measured, rtol=0.05, equal_nan=True).all(axis=1).any()


def measured_areas(shapes: gpd.GeoSeries) -> np.ndarray:
    """Return each polygon's area in ha on the ellipsoid, and NaN for any other shape."""
    flat = shapes.to_numpy()
    polygons = shapely.get_dimensions(flat) == 2
    if shapes.crs is None or not polygons.any():
        return np.where(polygons, shapely.area(flat) / 1e4, np.nan)
    flat = to_km(flat, shapes.crs, plane_around(flat, shapes.crs, "laea"))
    return np.where(polygons, shapely.area(flat) * 100, np.nan)


def repaired(shapes: gpd.GeoSeries, ids: np.ndarray, table: Table) -> gpd.GeoSeries:
    """Return valid shapes, each in one piece across the antimeridian."""
    result = shapes.to_numpy().copy()
    sound = np.zeros(len(result), bool)
    if shapes.crs is not None and shapes.crs.is_geographic:
        west, _, east, _ = shapely.bounds(result).T
        across = east - west > 180
        # Halves that were cut at the antimeridian come to touch, which is no fault of the file.
        sound = across & shapely.is_valid(result)
        result[across] = shapely.transform(
            result[across], lambda points: points + (points[:, :1] < 0) * [360, 0]
        )
        if across.any():
            table.notes.add(f"site {listing(sorted(ids[across]))} lies across the antimeridian.")
    invalid = ~shapely.is_valid(result) & ~shapely.is_missing(result)
    result[invalid] = shapely.make_valid(result[invalid], method="structure")
    if faulty := sorted(ids[invalid & ~sound]):
        table.notes.warn(f"the invalid outline of site {listing(faulty)} was repaired.")
    return gpd.GeoSeries(result, crs=shapes.crs)


def doubt_unit(areas: np.ndarray, shapes: gpd.GeoSeries, table: Table) -> None:
    """Warn where the patches would not fit in the land between them, as when m2 pass for ha."""
    located = shapes.notna().to_numpy() & (areas > 0)
    if located.sum() < 5:
        return
    km = shapely.get_coordinates(to_km(shapes.to_numpy()[located], shapes.crs))
    room = 100 * np.ptp(km, axis=0).max() ** 2
    if 0 < 3 * room < areas[located].sum():
        table.notes.warn(
            f"the areas add up to {areas[located].sum():,.0f} ha, but the sites lie within "
            f"{room:,.4g} ha. If the areas are not in ha, give area_unit=."
        )
