"""Read a square table of sites by sites, such as distances or barriers."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError, listing, warn
from metapop.io.location import Location
from metapop.io.notes import Notes
from metapop.io.tables.cells.values import numbers, try_numbers
from metapop.io.tables.files import TableLike, as_table, open_source
from metapop.io.tables.table import Column, Table, natural_key
from metapop.space.matrices import RESISTANCE, site_matrix
from metapop.survey import as_labels

MatrixLike: TypeAlias = TableLike | xr.DataArray
ENDLESS = "inf|infinity"  # between sites that no route joins


def read_matrix(
    source: TableLike,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a square table whose header and first column are the same site ids.

    A blank diagonal is 0, and a table with one triangle left blank is mirrored. A distance may be
    `inf`.

    Parameters
    ----------
    source
        A path or a DataFrame.
    layer
        The sheet of a workbook.
    encoding, decimal
        A text file's code page and decimal mark, where the file leaves them in doubt.

    Returns
    -------
    pandas.DataFrame
        Floats, with rows and columns in natural order of id, for `distances=` or `barriers=`.

    Examples
    --------
    >>> import metapop as mp
    >>> from pathlib import Path
    >>> _ = Path("km.csv").write_text("site;B;A\\nB;;1,5\\nA;1,5;")
    >>> mp.read_matrix("km.csv")
         A    B
    A  0.0  1.5
    B  1.5  0.0
    """
    notes = Notes("Matrix")
    opened, name = open_source(
        source, notes, layer=layer, encoding=encoding, sheet_titles=("distances",), expected=()
    )
    if isinstance(opened, pd.DataFrame) and opened.shape[0] == opened.shape[1]:
        opened = opened.rename(columns=str).rename_axis("").reset_index(names="site id")
    table, _ = as_table(opened, name, notes, decimal)
    headings = table.names[1:]
    if not table.has_header:  # ids that are numbers look like data
        if re.fullmatch(r"0([.,]0*)?", table.columns[0].text(0)):
            raise InputError(
                f"{table.source} has no labels. Give it a header and a first column with the "
                "same site ids."
            )
        headings = [column.text(0) for column in table.columns[1:]]
        table = table.take(np.arange(1, len(table)))
    table.sites = table.columns[0]
    ids = pd.Index(table.sites.by_row().tolist())
    if ids.has_duplicates:
        raise table.error(int(ids.duplicated().argmax()), "this site is repeated. Keep one row.")
    if len(headings) != len(ids) or set(headings) != set(ids) or ids.empty:
        odd = sorted(set(headings) ^ set(ids), key=natural_key)
        raise InputError(
            f"{table.source} has {len(ids)} rows and {len(headings)} columns of values"
            + (f", and {listing(odd)} on one side only" if odd else "")
            + ". Give the header and the first column the same site ids."
        )
    values = _filled(table, ids, _values(table)[:, pd.Index(headings).get_indexer(ids)])
    order = sorted(ids, key=natural_key)
    return pd.DataFrame(values, index=ids, columns=ids).loc[order, order]


def _values(table: Table) -> np.ndarray:
    """Return all the cells, parsed as one column so that they share a decimal mark."""
    columns = table.columns[1:]
    cells = Column.stack("any site", columns)
    stacked = replace(table, columns=[cells], rows=np.tile(table.rows, len(columns)), sites=None)
    values, wrong = try_numbers(stacked, cells)
    endless = cells.matches(ENDLESS)
    if (wrong := wrong & ~endless).any():
        column, row = divmod(cells.first_row(wrong), len(table))
        numbers(table.take(np.array([row])), columns[column].take(np.array([row])))  # to name it
        numbers(stacked, cells)
    return np.where(endless, np.inf, values)[cells.codes].reshape(len(columns), -1).T


def _filled(table: Table, ids: pd.Index, values: np.ndarray) -> np.ndarray:
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    gaps, upper = np.isnan(values), np.triu(np.ones(values.shape, bool), 1)
    if gaps.any() and ((gaps == upper).all() or (gaps == upper.T).all()):
        table.notes.warn("one triangle is blank, and was mirrored from the other.")
        return np.where(gaps, values.T, values)
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise table.error(row, f"there is no value for site {ids[column]!r}. Fill it in.")
    return _without_zero_triangle(values, "Matrix", are_distances=values.max() > 1)


def _without_zero_triangle(values: np.ndarray, subject: str, are_distances: bool) -> np.ndarray:
    """Mirror distances whose one triangle is all zeros, in any order of sites. Doubt barriers."""
    pairs = ~np.eye(len(values), dtype=bool)
    one_zero = ((values == 0) | (values.T == 0))[pairs]
    if not (pairs.any() and one_zero.all() and (values + values.T > 0)[pairs].mean() > 0.5):
        return values
    if are_distances:
        warn(f"{subject}: one triangle is all zeros, and was mirrored from the other.")
        return np.maximum(values, values.T)
    if len(values) > 2:
        warn(
            f"{subject}: one triangle is all zeros, so as barriers it lets animals pass one way "
            "only. To mirror the other triangle, leave this one blank."
        )
    return values


def as_distances(given: MatrixLike | None) -> str | xr.DataArray:
    """Check a model's `distances`, and return "centroids", "edges" or a labeled matrix."""
    if given is None or (isinstance(given, str) and given in ("centroids", "edges")):
        return given or "centroids"
    if isinstance(given, str) and not Path(given).suffix:
        raise InputError(f"distances={given!r} is unknown. Use 'centroids', 'edges' or a matrix.")
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() in (".nc", ".zarr"):
        given = _stored(given)
    if isinstance(given, xr.DataArray) and given.ndim > 2:
        return _at_resistances(given)
    return labeled_matrix("distances", given, np.inf, "a distance in km, 0 or more")


def _stored(path: str | os.PathLike) -> xr.DataArray:
    from metapop.io.stores.read import open_groups

    stored = open_groups(Location(path))["/"]
    if "distance" not in stored:
        raise InputError(f"{path} holds no distances. Write what mp.least_cost returns to it.")
    return stored["distance"].compute()


def _at_resistances(given: xr.DataArray) -> xr.DataArray:
    """Check what `least_cost` gives for ranges of resistance, and put it in order of id."""
    nodes = {dim: given[dim].values for dim in given.dims if str(dim).startswith(RESISTANCE)}
    rising = all(len(v) > 1 and v[0] > 0 and (np.diff(v) > 0).all() for v in nodes.values())
    if {*given.dims} != {*nodes, "site", "source"} or not rising or not (given >= 0).all():
        raise InputError(
            f"distances= has the dimensions {listing(given.dims)}. Give a matrix of sites by "
            "sites, or what mp.least_cost returns for ranges of resistance."
        )
    given = given.transpose(*nodes, "site", "source").reset_coords(drop=True)
    ids = labeled_matrix("distances", given[(0,) * len(nodes)], np.inf, "")["site"].values
    labeled = given.assign_coords({dim: as_labels(given[dim].values) for dim in given.dims[-2:]})
    values = labeled.sel(site=ids, source=ids).values.astype(np.float32)
    return xr.DataArray(values, {**nodes, "site": ids, "source": ids}, given.dims)


def labeled_matrix(name: str, given: MatrixLike, most: float, meaning: str) -> xr.DataArray:
    """Return the argument `name` in order of id. Entries, from 0 to `most`, are its `meaning`."""
    is_table = isinstance(given, pd.DataFrame)  # a fit's own matrix comes back as an array
    if isinstance(given, str | os.PathLike):
        given = read_matrix(given)
    if isinstance(given, xr.DataArray) and given.ndim == 2 and set(given.dims) <= set(given.coords):
        given = given.to_pandas()
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"{name}= needs site ids on its rows and columns, since order alone is easy to get "
            "wrong. Give pd.DataFrame(matrix, index=ids, columns=ids) or a CSV file."
        )
    if "site" in given.columns and given.shape[1] == len(given) + 1:
        given = given.set_index("site")
    rows, columns = pd.Index(as_labels(given.index)), pd.Index(as_labels(given.columns))
    for labels in (rows, columns):
        if labels.has_duplicates:
            raise InputError(f"{name}= repeats site {listing(labels[labels.duplicated()])}.")
    if len(unmatched := rows.symmetric_difference(columns)):
        raise InputError(
            f"{name}= has site {listing(unmatched)} on one axis only. Rows and columns need the "
            "same ids; mp.read_matrix reads a file with its ids as written."
        )
    order = rows.sort_values()
    table = given.iloc[rows.get_indexer(order), columns.get_indexer(order)]
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
    np.fill_diagonal(values, 0)  # a site is no source of its own
    if len(wrong := np.argwhere(~((values >= 0) & (values <= most)))):
        row, column = wrong[0]
        raise InputError(
            f"{name}= has {str(table.iat[row, column])!r} in row {order[row]!r}, column "
            f"{order[column]!r}. Each entry must be {meaning}."
        )
    if most == np.inf or is_table:
        values = _without_zero_triangle(values, f"{name}=", are_distances=most == np.inf)
    return site_matrix(values, order.to_numpy(object))
