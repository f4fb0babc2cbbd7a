"""Excel workbooks, old and new."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.delimited import table_from_rows
from metapop.io.tables.header import find_header
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Table, cell_text

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell
    from xlrd.sheet import Cell

Sheet = list[list[object]]
_UNCALCULATED = "#FORMULA!"


def read_workbook(
    path: Path, layer: str | None, titles: Collection[str], expected: Collection[str], notes: Notes
) -> Table:
    """One sheet: the one asked for, the one with a telling title, or the only table."""
    data = path.read_bytes()
    try:
        sheets = _read_xlsx(data) if data.startswith(b"PK") else _read_xls(data)
    except Exception as error:  # a damaged workbook fails in as many ways as it has parts
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). If it has a password or is "
            "damaged, save it again as xlsx or CSV."
        ) from error
    texts = {name: [list(map(cell_text, row)) for row in rows] for name, rows in sheets.items()}
    texts = {name: rows for name, rows in texts.items() if any(map(any, rows))}
    if not texts:
        raise InputError(f"{path.name} has no rows of data. Is it the right file?")
    name = _choose(texts, path.name, layer, titles, expected, notes)
    rows, source = texts[name], f"{path.name}, sheet {name!r}"
    header = find_header(rows, expected, notes)
    for number, row in enumerate(rows[header.first_row :], header.first_row + 1):
        if _UNCALCULATED in row:
            raise InputError(
                f"{source}, row {number}: a formula has no saved result. Open the workbook in a "
                "spreadsheet program and save it again."
            )
    numbers = range(header.first_row + 1, len(rows) + 1)
    table = table_from_rows(rows[header.first_row :], numbers, header, source, notes, ragged=True)
    numeric = _numeric_columns(sheets[name][header.first_row :], header.names or [])
    table.columns = [
        replace(column, kind="numbers") if column.name in numeric else column
        for column in table.columns
    ]
    return table


def _choose(
    sheets: dict[str, list[list[str]]],
    source: str,
    layer: str | None,
    titles: Collection[str],
    expected: Collection[str],
    notes: Notes,
) -> str:
    if layer is not None:
        if layer not in sheets:
            raise InputError(
                f"{source} has no sheet {layer!r} with data, only {listing(sheets, 20)}."
            )
        return layer
    if len(sheets) == 1:
        return next(iter(sheets))
    discarded = Notes("", quiet=True)
    tables = [
        name
        for name, rows in sheets.items()
        if find_header(rows, expected, discarded).known
        and max(sum(map(bool, row)) for row in rows) > 1
    ]
    chosen = [name for name in sheets if plain(name) in titles] or tables
    if len(chosen) != 1:
        raise InputError(f"{source} has the sheets {listing(sheets, 20)}. Choose one with layer=.")
    others = listing(name for name in sheets if name != chosen[0])
    notes.warn(f"sheet {chosen[0]!r} was read, and not {others}. Choose another with layer=.")
    return chosen[0]


def _numeric_columns(rows: Sheet, names: Sequence[str]) -> set[str]:
    worded = {
        at
        for row in rows
        for at, cell in enumerate(row)
        if not isinstance(cell, int | float | None)
    }
    return {name for at, name in enumerate(names) if at not in worded}


def _read_xlsx(data: bytes) -> dict[str, Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        sheets = {}
        for sheet, written in zip(results.worksheets, formulas.worksheets, strict=True):
            sheet.reset_dimensions()  # some programs state them wrongly
            written.reset_dimensions()
            rows = zip(sheet.iter_rows(), written.iter_rows(), strict=True)
            sheets[sheet.title] = [list(map(_xlsx_value, *pair)) for pair in rows]
    return sheets


def _xlsx_value(cell: "ReadOnlyCell", written: "ReadOnlyCell") -> object:
    if cell.value is None:
        return _UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else None
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))  # shown as 007
    return cell.value


def _read_xls(data: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return None if cell.value == "" else cell.value

    return {
        sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in book.sheets()
    }
