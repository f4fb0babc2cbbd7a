"""Read a square table of sites by sites, such as distances or barriers."""

import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.files import as_table, open_source
from metapop.io.tables.table import Column, Table, natural_key
from metapop.io.tables.values import numbers, try_numbers


def read_matrix(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a square table whose header and first column are the same site ids.

    A blank diagonal is 0, and a table with one triangle left blank is mirrored. The options are
    those of `read_sites`. Returns floats, with rows and columns in natural order of id.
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
    labels = table.sites = table.columns[0]
    ids = pd.Index([labels.strings[code] for code in labels.codes])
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
    """All the cells, parsed as one column so that they share a decimal mark."""
    columns = table.columns[1:]
    cells = Column.stack("any site", columns)
    stacked = replace(table, columns=[cells], rows=np.tile(table.rows, len(columns)), sites=None)
    values, wrong = try_numbers(stacked, cells)
    if wrong.any():
        numbers(table, columns[cells.first_row(wrong) // len(table)])  # to name the column
        numbers(stacked, cells)
    return values[cells.codes].reshape(len(columns), -1).T


def _filled(table: Table, ids: pd.Index, values: np.ndarray) -> np.ndarray:
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    gaps, upper = np.isnan(values), np.triu(np.ones(values.shape, bool), 1)
    if gaps.any() and ((gaps == upper).all() or (gaps == upper.T).all()):
        table.notes.warn("one triangle is blank, and was mirrored from the other.")
        return np.where(gaps, values.T, values)
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise table.error(row, f"there is no value for site {ids[column]!r}. Fill it in.")
    return values
