"""A workbook's table: which sheet, and whether its formulas can be trusted."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from metapop.errors import InputError, listing
from metapop.io.limits import MAX_UNPACKED_BYTES
from metapop.io.notes import Notes
from metapop.io.tables.formats.delimited import table_from_rows
from metapop.io.tables.formats.header import SAMPLE_ROWS, find_header
from metapop.io.tables.formats.sheets.sheet import Sheet
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Table, cell_text

_CALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it again."


def read_workbook(
    path: Path, layer: str | None, titles: Collection[str], expected: Collection[str], notes: Notes
) -> Table:
    """One sheet: the one asked for, the one with a telling title, or the only table."""
    try:
        sheets = {name: sheet for name, sheet in _sheets(path.read_bytes()).items() if sheet.rows}
        grids = {name: sheet.grid() for name, sheet in sheets.items()}
    except OverflowError as error:
        raise InputError(f"{path.name} is too large: {error}. Save the table as CSV.") from error
    except Exception as error:  # a damaged workbook fails in as many ways as it has parts
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). If it has a password or is "
            "damaged, save it again as xlsx or CSV."
        ) from error
    if not sheets:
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
    table = table_from_rows(_as_text(body), numbers, header, source, notes, ragged=True)
    numeric = _numeric_columns(body, header.names or [])
    table.columns = [
        replace(column, kind="numbers") if column.name in numeric else column
        for column in table.columns
    ]
    return table


def _sheets(data: bytes) -> dict[str, Sheet]:
    kind = "xls"
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise OverflowError(f"it unpacks to over {MAX_UNPACKED_BYTES / 1e9:g} GB")
            kind = "ods" if "content.xml" in archive.namelist() else "xlsx"
    return import_module(f"metapop.io.tables.formats.sheets.{kind}").read(data)


def _as_text(grid: list[list[object]]) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in grid]


def _require_results(sheet: Sheet, first_row: int, source: str, notes: Notes) -> None:
    """A program that cannot calculate leaves a formula's result out, or saves 0 in its place."""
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
    by_column = defaultdict(list)
    for (_, column), result in results.items():
        by_column[column].append(result)
    for column, own in by_column.items():
        if not any(own):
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


def _numeric_columns(rows: list[list[object]], names: Sequence[str]) -> set[str]:
    worded = {
        at
        for row in rows
        for at, cell in enumerate(row)
        if not isinstance(cell, int | float | None)
    }
    return {name for at, name in enumerate(names) if at not in worded}
