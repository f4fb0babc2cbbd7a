"""CSV and its relatives.

Arrow parses a regular file. The csv module takes any other, as it can tell each row's line. No
library's sniffer copes with a title above a header, or with a decimal comma beside semicolons.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from metapop.errors import InputError
from metapop.io.notes import Notes
from metapop.io.tables.formats.header import SAMPLE_ROWS, Header, find_header
from metapop.io.tables.table import Column, Table, tidy

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def read_delimited(data: bytes, source: str, expected: Collection[str], notes: Notes) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), 2**30))  # a polygon may fill one cell
    if data.startswith(b"```"):  # pasted from Markdown
        data = re.sub(rb"(?m)^```.*", b"", data)
    declared = re.match(rb'(?i)"?sep=([\t;|,])"?[;,\t]*(?=\n)', data)
    if declared:
        data = data[declared.end() :]
    head = [line.decode() for line in islice(io.BytesIO(data), SAMPLE_ROWS)]
    delimiter = declared[1].decode() if declared else _find_delimiter(head)
    notes.add(f"columns are separated by {_DELIMITERS[delimiter]}.")
    if delimiter == " ":
        data = re.sub(rb"(?m)^ +| +$", b"", data)
        head = [line.strip(" \n") + "\n" for line in head]
    reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
    sample, ends = [], [0]
    for cells in reader:
        sample.append(cells)
        ends.append(reader.line_num)
    header = find_header(sample, expected, notes)
    skipped = ends[header.first_row]
    body = sample[header.first_row :]
    names = header.names
    if (
        names
        and delimiter in " \t"
        and {len(row) for row in body if row} == {len(names) + 1}
        and all(row[-1] for row in body if row)
    ):
        names = ["", *names]  # R's write.table has no heading over the row names
    width = len(names) if names else max(map(len, body), default=1)
    offset = sum(map(len, islice(io.BytesIO(data), skipped)))
    parsed = _parse_quickly(data, offset, delimiter, width)
    if parsed is None:
        rows, numbers = _parse_carefully(data[offset:].decode(), delimiter, skipped, source)
        table = table_from_rows(rows, numbers, Header(names, 0), source, notes, ragged=False)
    else:
        lines = np.arange(skipped + 1, skipped + 1 + parsed.num_rows, dtype=np.int32)
        columns = [
            Column.of_blocks(name, parsed[at]) for at, name in enumerate(names or [""] * width)
        ]
        table = finish(Table(source, columns, lines, notes, has_header=names is not None))
    table.delimiter = delimiter
    return table


def table_from_rows(
    rows: Sequence[Sequence[str]],
    numbers: Sequence[int],
    header: Header,
    source: str,
    notes: Notes,
    *,
    ragged: bool,
) -> Table:
    """Columns from rows of cells. Only a spreadsheet's rows are `ragged` as a matter of course."""
    names = header.names or []
    if not ragged:
        kept = [
            at
            for at, row in enumerate(rows)
            if row and not (row[0].startswith("#") and len(row) != len(names))
        ]
        if len(kept) < sum(map(bool, rows)):
            notes.add("lines that start with # were skipped.")
        rows, numbers = [rows[at] for at in kept], [numbers[at] for at in kept]
        _check_widths(rows, numbers, names, source, notes)
    cells = list(zip_longest(*rows, fillvalue=""))
    columns = [
        Column.of(name or "", column or [""] * len(rows))
        for name, column in zip_longest(names, cells)
    ]
    return finish(Table(source, columns, np.array(numbers), notes, has_header=bool(names)))


def finish(table: Table) -> Table:
    """Tidy a file's table, and leave out the remarks that stand apart below it."""
    table = tidy(table)
    if table.has_header and len(table.columns) > 2:
        end = len(table)
        while end > 1 and not any(column.text(end - 1) for column in table.columns[1:]):
            end -= 1
        for start in range(end, len(table)):
            remark = table.columns[0].text(start)
            apart = table.rows[start] > table.rows[start - 1] + 1
            if remark.startswith("#") or (apart and " " in remark):
                table.notes.warn(f"the text below the table, from {remark[:40]!r}, was skipped.")
                return table.take(table.leave_out(np.arange(len(table)) >= start, "remarks"))
    return table


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits the longest run of lines; a decimal comma fails at the header."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = csv.reader(filled, delimiter=delimiter, skipinitialspace=True)
        widths = [len(row) for row in rows]
        runs = [len(list(run)) for split, run in groupby(widths, lambda width: width > 1) if split]
        agreeing = Counter(width for width in widths if width > 1).values()
        return max(runs, default=0), max(agreeing, default=0)

    filled = [line.strip(" \n") for line in lines if line.strip() and not line.startswith("#")]
    best = max("\t;|,", key=score)
    if 2 * score(best)[0] >= len(filled):
        return best
    if score(" ")[1] > max(score(best)[0], 0.8 * len(filled)):
        return " "
    return best if score(best)[0] else ","


def _parse_quickly(data: bytes, offset: int, delimiter: str, width: int) -> pa.Table | None:
    """The cells of a regular file, with a row on each line, or None for any other."""
    quoted = data.find(b'"', offset) >= 0
    if delimiter == " " or (
        quoted and (f'{delimiter} "'.encode() in data or data.count(b'"', offset) % 2)
    ):
        return None
    names = [str(at) for at in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[offset:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string())),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and cells.num_rows != data.count(b"\n", offset) + (not data.endswith(b"\n")):
        return None
    return cells


def _parse_carefully(
    text: str, delimiter: str, skipped: int, source: str
) -> tuple[list[list[str]], list[int]]:
    # The extra line is swallowed, and so gives itself away, if a quotation mark is left open.
    lines = io.StringIO(text.removesuffix("\n") + "\n\0")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, numbers, line = [], [], 0
    for row in reader:
        if reader.line_num > line + 1 and any(
            _holds_rows(cell, delimiter, len(row)) for cell in row
        ):
            raise InputError(
                f"{source}, row {skipped + line + 1}: a quotation mark is not closed, and takes in "
                "the rows below. Close it or remove it."
            )
        rows.append(row)
        numbers.append(skipped + line + 1)
        line = reader.line_num
    return rows[:-1], numbers[:-1]


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    later = cell.split("\n")[1:]
    return "\0" in cell or any(
        line.count(delimiter) >= max(width - 1, 2) and ", " not in line for line in later
    )


def _check_widths(
    rows: Sequence[Sequence[str]],
    numbers: Sequence[int],
    names: list[str],
    source: str,
    notes: Notes,
) -> None:
    width = len(names) or Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    named = max((at + 1 for at, name in enumerate(names) if name), default=width)
    short = []
    for row, number in zip(rows, numbers, strict=True):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, row {number}: there are {len(row)} cells where {width} belong, ending "
                f"in {row[-1][:40]!r}. Quote any text or decimal comma that holds the separator, "
                "or give the column a heading."
            )
        if len(row) < named and any(cell.strip() for cell in row):
            short.append(number)
    if short:
        notes.warn(
            f"{len(short):,} row(s) have too few cells, the first being row {short[0]}. "
            "Their last columns were read as blank."
        )
