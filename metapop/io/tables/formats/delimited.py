"""CSV and its relatives, in a dialect that the format states or that the first lines show.

Arrow parses a regular file. The csv module takes any other, as it can tell each row's line.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from metapop.errors import InputError
from metapop.io.notes import Notes
from metapop.io.tables.formats.header import SAMPLE_ROWS, find_header
from metapop.io.tables.table import Column, Table, clean_heading, columns_of_rows, from_file

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class Dialect:
    """How a text table is written."""

    delimiter: str
    quote: str = '"'
    skipped: int = 1  # lines above the data
    names: Sequence[str] | None = None  # by position; by default in the last line skipped
    encoding: str | None = None
    is_stated: bool = True  # by a format, and not sniffed from the file

    def rows(self, text: str) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's cells, after the number of lines above the row."""
        csv.field_size_limit(max(csv.field_size_limit(), 2**30))  # a polygon may fill one cell
        reader = csv.reader(
            io.StringIO(text),
            delimiter=self.delimiter,
            quotechar=self.quote or None,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            skipinitialspace=not self.is_stated,
        )
        above = 0
        for cells in reader:
            yield above, cells
            above = reader.line_num

    def naming_all(self, data: bytes) -> "Dialect":
        """Return the dialect with a name, if only a blank, for each cell of the first row."""
        rows = dict(self.rows(first_lines(data, self.skipped + 1)))
        first = rows.pop(self.skipped, [])
        header = next((row for row in reversed(rows.values()) if any(row)), [])
        names = [*map(clean_heading, header)] if self.names is None else [*self.names]
        lacking = [""] * (len(first) - len(names))
        has_row_names = self.names is None and first and first[-1]  # which R gives no heading
        return replace(self, names=lacking + names if has_row_names else names + lacking)

    def batches(self, file: Any, wanted: Iterable[int], kind: pa.DataType, keep_empty: bool) -> Any:
        """Return Arrow's reader of the columns at the `wanted` indices."""
        names = [str(index) for index in range(len(self.names or ()))]
        types = {names[index]: kind for index in wanted}
        encoding = re.sub(r"(?i)^utf-?8(-sig)?$", "utf8", self.encoding or "utf8")
        return pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=_BLOCK_BYTES,
                skip_rows=self.skipped,
                column_names=names,
                encoding=encoding,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char=self.quote or False,
                newlines_in_values=bool(self.quote),
                ignore_empty_lines=not keep_empty,
            ),
            pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types),
        )


def read_delimited(
    data: bytes,
    source: str,
    expected: Collection[str],
    notes: Notes,
    dialect: Dialect | None = None,
) -> Table:
    """Read UTF-8 text as a table. The `expected` headings help to find the header."""
    data, dialect = (data, dialect) if dialect else sniff(data, expected, notes)
    dialect = dialect.naming_all(data) if dialect.is_stated else dialect
    columns, lines = _parse_regular(data, dialect) or _parse_any(data, dialect, source, notes)
    table = from_file(Table(source, columns, lines, notes, has_header=bool(dialect.names)))
    table.delimiter = None if dialect.is_stated else dialect.delimiter
    return table


def first_lines(data: bytes, count: int) -> str:
    return b"".join(islice(io.BytesIO(data), count)).decode()


def sniff(data: bytes, expected: Collection[str], notes: Notes) -> tuple[bytes, Dialect]:
    """Return the text with its markup blanked, and the dialect of its first lines."""
    if data.startswith(b"```"):  # pasted from Markdown
        data = re.sub(rb"(?m)^```.*", b"", data)
    if declared := re.match(rb'(?i)"?sep=([\t;|,])"?[;,\t]*(?=\n)', data):
        data = data[declared.end() :]
    delimiter = declared[1].decode() if declared else _delimiter(first_lines(data, SAMPLE_ROWS))
    notes.add(f"columns are separated by {_DELIMITERS[delimiter]}.")
    if delimiter == " ":
        data = re.sub(rb"(?m)^ +| +$", b"", data)
    dialect = Dialect(delimiter, is_stated=False)
    sample = dict(dialect.rows(first_lines(data, SAMPLE_ROWS)))
    rows = list(sample.values())
    header = find_header(rows, expected, notes)
    names, body = header.names or [], list(filter(None, rows[header.first_row :]))
    is_one_wider = {len(row) for row in body} == {len(names) + 1} and all(row[-1] for row in body)
    if names and delimiter in " \t" and is_one_wider:
        names = ["", *names]  # R's write.table has no heading over the row names
    skipped = [*sample, SAMPLE_ROWS][header.first_row]
    return data, replace(dialect, skipped=skipped, names=names)


def _delimiter(text: str) -> str:
    """Return the delimiter that splits the longest run of lines, as a decimal comma does not.

    DuckDB's sniffer trips on stray lines, and CleverCSV's on the spaces and commas within cells.
    """

    def score(delimiter: str) -> tuple[int, int]:
        rows = Dialect(delimiter, is_stated=False).rows("\n".join(filled))
        widths = [len(cells) for _, cells in rows]
        runs = [len(list(run)) for split, run in groupby(widths, lambda width: width > 1) if split]
        agreeing = Counter(width for width in widths if width > 1).values()
        return max(runs, default=0), max(agreeing, default=0)

    filled = [line.strip(" ") for line in text.split("\n") if line.strip() and line[0] != "#"]
    best = max("\t;|,", key=score)
    if 2 * score(best)[0] >= len(filled):
        return best
    if score(" ")[1] > max(score(best)[0], 0.8 * len(filled)):
        return " "
    return best if score(best)[0] else ","


def _parse_regular(data: bytes, dialect: Dialect) -> tuple[list[Column], np.ndarray] | None:
    """Return the columns and line numbers, or None unless each line is one full row."""
    start = len(first_lines(data, dialect.skipped).encode())
    quotes = data.count(dialect.quote.encode(), start) if dialect.quote else 0
    is_padded = quotes and f'{dialect.delimiter} "'.encode() in data
    if dialect.delimiter == " " or quotes % 2 or is_padded or start == len(data):
        return None
    names = dialect.names or dialect.naming_all(data).names or [""]
    body = Dialect(dialect.delimiter, dialect.quote if quotes else "", 0, names)
    file, kind = pa.BufferReader(pa.py_buffer(data)[start:]), pa.dictionary(pa.int32(), pa.string())
    try:
        cells = body.batches(file, range(len(names)), kind, keep_empty=True).read_all()
    except pa.ArrowInvalid:
        return None
    if quotes and len(cells) != data.count(b"\n", start) + (not data.endswith(b"\n")):
        return None
    lines = np.arange(dialect.skipped + 1, dialect.skipped + 1 + len(cells), dtype=np.int32)
    return list(map(Column.of_blocks, names, cells.columns)), lines


def _parse_any(
    data: bytes, dialect: Dialect, source: str, notes: Notes
) -> tuple[list[Column], np.ndarray]:
    """Return the columns and line numbers, without comments. Refuse rows that do not fit."""
    names, rows = dialect.names or [], {}
    text = data.decode().removeprefix(first_lines(data, dialect.skipped))
    # The extra line is swallowed, and so gives itself away, if a quotation mark is left open.
    for above, cells in dialect.rows(text.removesuffix("\n") + "\n\0"):
        line = dialect.skipped + above + 1
        if "\n" in "".join(cells) and _swallows_rows(cells, dialect.delimiter):
            raise InputError(
                f"{source}, row {line}: a quotation mark is not closed, and takes in the rows "
                "below. Close it or remove it."
            )
        if cells and cells[0].startswith("#") and len(cells) != len(names):
            notes.add("lines that start with # were skipped.")
        elif cells and cells != ["\0"]:
            rows[line] = cells
    _check_widths(rows, names, source, notes)
    return columns_of_rows(names, list(rows.values())), np.array(list(rows))


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Return whether a cell of several lines holds the file's end, or a line like a row."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    least = max(len(cells) - 1, 2)
    return any(
        "\0" in line or (line.count(delimiter) >= least and ", " not in line) for line in later
    )


def _check_widths(
    rows: dict[int, list[str]], names: Sequence[str], source: str, notes: Notes
) -> None:
    width = len(names) or Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0
    named = max((at + 1 for at, name in enumerate(names) if name), default=width)
    short = []
    for line, row in rows.items():
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, row {line}: there are {len(row)} cells where {width} belong, ending "
                f"in {row[-1][:40]!r}. Quote any text or decimal comma that holds the separator, "
                "or give the column a heading."
            )
        if len(row) < named and any(cell.strip() for cell in row):
            short.append(line)
    if short:
        notes.warn(
            f"{len(short):,} row(s) have too few cells, the first being row {short[0]}. "
            "Their last columns were read as blank."
        )
