"""A workbook's table: which sheet, and whether its formulas can be trusted."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.notes import Notes
from metapop.io.tables.formats.header import SAMPLE_ROWS, find_header
from metapop.io.tables.formats.sheets import Sheet, read_sheets
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Table, cell_text, columns_of_rows, from_file

_CALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it again."


def read_workbook(
    path: Path, layer: str | None, titles: Collection[str], expected: Collection[str], notes: Notes
) -> Table:
    """Read one sheet: the one asked for, the one with a telling title, or the only table."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            sheets = read_sheets(path.read_bytes())
        grids = {name: sheet.grid() for name, sheet in sheets.items() if sheet.rows}
    except OverflowError as error:
        raise InputError(f"{path.name} is too large: {error}. Save the table as CSV.") from error
    except Exception as error:  # a damaged workbook fails in as many ways as it has parts
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). If it has a password or is "
            "damaged, save it again as xlsx or CSV."
        ) from error
    if not grids:
        raise InputError(f"{path.name} has no rows of data. Is it the right file?")
    samples = {name: _as_text(grid[:SAMPLE_ROWS]) for name, (grid, _) in grids.items()}
    name = _choose(samples, path.name, layer, titles, expected, notes)
    sheet, source = sheets[name], f"{path.name}, sheet {name!r}"
    header = find_header(samples[name], expected, notes)
    grid, numbers = grids[name]
    _require_results(sheet, numbers[max(header.first_row - 2, 0)], source, notes)
    if sheet.merged_down and header.first_row < len(numbers):
        sheet.fill_merged(numbers[header.first_row])
        grid, _ = sheet.grid()
    body, numbers = grid[header.first_row :], numbers[header.first_row :]
    columns = columns_of_rows(header.names or [], _as_text(body))
    worded = {
        at
        for row in body
        for at, cell in enumerate(row)
        if not isinstance(cell, int | float | None)
    }
    for at, name in enumerate(header.names or []):
        if name and at not in worded:
            columns[at] = replace(columns[at], kind="numbers")
    return from_file(Table(source, columns, np.array(numbers), notes, bool(header.names)))


def _as_text(grid: list[list[object]]) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in grid]


def _require_results(sheet: Sheet, first_row: int, source: str, notes: Notes) -> None:
    """Refuse formulas without results. A program that cannot calculate saves none, or 0."""
    results = {place: result for place, result in sheet.formulas.items() if place[0] >= first_row}
    for (row, _), result in results.items():
        if result is None:
            raise InputError(f"{source}, row {row}: a formula has no saved result. {_CALCULATE}")
    if not (sheet.is_stale and results):
        return
    if not any(results.values()):
        raise InputError(
            f"{source}, row {min(results)[0]}: the formulas were never calculated, and hold 0 in "
            f"place of their results. {_CALCULATE}"
        )
    calculated = {column for (_, column), result in results.items() if result}
    for _, column in results:
        if column not in calculated:
            notes.warn(
                f"the formulas in column {column} are all 0, and may never have been calculated. "
                f"{_CALCULATE}"
            )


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
