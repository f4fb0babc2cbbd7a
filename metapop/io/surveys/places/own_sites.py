"""The sites' areas and locations, where a survey's own table has them."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.sites import fixes
from metapop.io.sites.areas import find_area_column, unit_column
from metapop.io.sites.locations import LOCATION_ROLES
from metapop.io.sites.read import sites_from_table
from metapop.io.surveys.options import Options
from metapop.io.tables import roles
from metapop.io.tables.cells.values import numbers, try_numbers
from metapop.io.tables.table import Column, Table

Coords = dict[str, xr.Variable]


def _site_rows(column: Column, codes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return for each site a row with a value, if any has one; and the rows that differ."""
    rows = np.zeros(count, np.int64)
    rows[codes] = np.arange(len(codes))
    filled = np.flatnonzero(~column.blank[column.codes])
    rows[codes[filled]] = filled
    labels = pd.factorize(np.array(column.strings, dtype=object))[0][column.codes]
    return rows, filled[labels[filled] != labels[rows][codes[filled]]]


def restore(table: Table, codes: np.ndarray, count: int) -> Coords:
    """Take out the sites' columns that `mp.write` puts in a survey's table."""
    columns = {column.name: column for column in table.columns}
    if not {"x_km", "y_km", "projection"} <= set(columns):
        return {}
    systems = {}
    for name in {"crs", "projection"} & set(columns):
        text = max(columns[name].strings)
        systems[name] = {"crs": text} if text else {}
        table.take_out("crs", columns[name])
    attrs = {
        "area_ha": {"units": "ha"},
        "x_km": {"units": "km", **systems["projection"]},
        "y_km": {"units": "km", **systems["projection"]},
        "geometry": systems.get("crs", {}),
    }
    coords = {}
    for name in (name for name in attrs if name in columns):
        column = columns[name]
        rows, conflicts = _site_rows(column, codes, count)
        if len(conflicts):
            fault = f"{name!r} differs from the site's other rows. Give it one value."
            raise table.error(conflicts[0], fault)
        if name == "geometry":
            values = np.array(column.strings, dtype=object)
            shapes = shapely.from_wkb(values, on_invalid="ignore")
            fault = "is not a whole shape. Did a spreadsheet cut the cell short?"
            table.refuse(column, shapely.is_missing(shapes) & ~column.blank, fault)
        else:
            values = numbers(table, column)
        coords[name] = xr.Variable("site", values[column.codes[rows]], attrs[name])
        table.take_out(name, column)
    return coords


def sites_within(
    table: Table, ids: np.ndarray, codes: np.ndarray, options: Options
) -> gpd.GeoDataFrame | None:
    """Read areas and locations from the survey's own table, where each site has but one."""
    area = find_area_column(table)
    if area and not area.matches(r"[\d.,]+(?:e[-+]?\d+| ?(?:ha|ac|hect|sq|k?m[2²]).*)?").any():
        area = None  # the name of a region
    place = [roles.find(table, role, options.columns) for role in LOCATION_ROLES]
    if not (area or all(place[:2]) or all(place[2:4])) or len(np.unique(codes)) < len(ids):
        return None
    for pair, in_degrees in ((slice(2), False), (slice(2, 4), True)):
        x, y = place[pair]
        if x and y:
            place[pair] = _steadied(table, (x, y), ids, codes, in_degrees)
    columns = [Column.of("site", ids.tolist(), "strings")]
    for column in filter(None, [area, area and unit_column(table, area), *place]):
        rows, conflicts = _site_rows(column, codes, len(ids))
        if len(conflicts):
            table.notes.add(f"{column.name!r} varies within a site, and is only a covariate.")
        else:
            columns.append(column.take(rows))
    small = replace(table, columns=columns, rows=table.rows[rows], notes=Notes("Sites", quiet=True))
    mapping = {role: name for role, name in options.columns.items() if role in LOCATION_ROLES}
    try:
        sites = sites_from_table(small, None, mapping, None, "ha", options.crs, None)
    except InputError:
        table.notes.warn(
            "its columns of area and location leave a doubt, and are only covariates. "
            "To use them, read a table of the sites with mp.read_sites."
        )
        return None
    table.notes.heeded |= small.notes.heeded
    for line in small.notes.lines[1:]:
        needs_answer = line in small.notes.doubts and line.endswith(("?", "=."))
        (table.notes.warn if needs_answer else table.notes.add)(line.removeprefix("Sites: "))
    if area and area.name == "area_ha" and sites["area_ha"].notna().any():
        table.remove(area)
    return sites[["area_ha", "geometry"]]


def _steadied(
    table: Table, pair: tuple[Column, Column], ids: np.ndarray, codes: np.ndarray, in_degrees: bool
) -> list[Column]:
    """Put each site's median fix on all its rows, unless most sites' fixes lie too far apart."""
    if not any(len(_site_rows(column, codes, len(ids))[1]) for column in pair):
        return list(pair)
    values = [try_numbers(table, column) for column in pair]
    if any(wrong.any() for _, wrong in values):
        return list(pair)
    points = np.column_stack([xs[c.codes] for (xs, _), c in zip(values, pair, strict=True)])
    in_km = roles.plain(pair[0].name) == "xkm"
    in_degrees |= not in_km and not (np.abs(points) > [180, 90]).any()
    meters = fixes.in_meters(points, None if in_degrees else 1000 if in_km else 1)
    spread = fixes.drift(meters, codes)
    names = f"{pair[0].name!r} and {pair[1].name!r}"
    if not spread.median() <= 3 * fixes.DRIFT_M:
        table.notes.warn(
            f"{names} move by about {spread.median():,.0f} m within a site, so they give it no "
            "location. Give the sites' own with sites=."
        )
        return list(pair)
    table.notes.add(f"{names} drift within a site, whose location is their median.")
    if (far := spread > fixes.DRIFT_M).any():
        table.notes.warn(
            f"a row of site {listing(ids[spread.index[far]])} lies up to {spread.max():,.0f} m "
            "from the site's median location. Is it mistyped?"
        )
    middles = pd.DataFrame(points).groupby(codes).median()
    steady = [Column.of_series(c.name, middles[at]).made_from(c) for at, c in enumerate(pair)]
    return [replace(column, codes=column.codes[codes]) for column in steady]
