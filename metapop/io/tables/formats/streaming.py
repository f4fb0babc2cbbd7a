"""Tables too large to hold as text. Only the columns in use are read, a block at a time."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from metapop.errors import InputError
from metapop.io import limits
from metapop.io.ledger import Ledger
from metapop.io.notes import Notes
from metapop.io.tables.cells import moments
from metapop.io.tables.formats.delimited import read_delimited, table_from_rows
from metapop.io.tables.formats.header import Header
from metapop.io.tables.raw.packed import File, unpacked
from metapop.io.tables.raw.text import as_utf8, encoding_of
from metapop.io.tables.table import Column, Table, cell_text, clean_heading, from_frame, with_r_gaps

SMALL_BYTES, SMALL_ROWS = 2**22, 50_000  # these are read whole, with all care for their form
_SAMPLE_BYTES, _SAMPLE_ROWS, _BLOCK_BYTES, _BLOCK_ROWS = 2**17, 500, 2**22, 2**18

Block = Mapping[str, pa.Array]


@dataclass(frozen=True)
class Dialect:
    """How a text table is written, where its format says so."""

    delimiter: str
    quote: str = '"'
    skipped: int = 1  # lines above the data
    names: Sequence[str] | None = None  # by position; by default in the last line skipped
    encoding: str | None = None


@dataclass(frozen=True)
class Stream:
    sample: Table  # the whole of a small table, and the first rows of a large one
    blocks: Callable[[list[str]], Iterable[Block]] | None = None
    defaults: Mapping[str, str] = field(default_factory=dict)  # for blanks and absent columns
    twins: Mapping[str, str] = field(default_factory=dict)  # further names, and whose they are
    stored: Collection[str] | None = None  # the names in the file, if there are others

    def with_defaults(self, defaults: Mapping[str, str], twins: Mapping[str, str]) -> "Stream":
        own = replace(self, defaults=defaults, twins=twins, stored=self.sample.names)
        return replace(own, sample=own._completed(self.sample))

    def read(self, names: Collection[str] | None = None, dated: Collection[str] = ()) -> Table:
        """The named columns, or all. The `dated` ones may come cut, for `read_moments`."""
        table, names = self.sample, self.sample.names if names is None else names
        if self.blocks is not None:
            needed = {self.twins.get(name, name) for name in names}
            stored = [name for name in self.stored or table.names if name in needed]
            kinds = {column.name: column.kind for column in table.columns}
            columns = gathered(self.blocks(stored), dated, table.source)
            columns = [
                replace(column, kind=kinds.get(column.name, "cells"), headings=(column.name,))
                for column in columns
            ]
            rows = np.arange(table.rows[0], table.rows[0] + len(columns[0].codes), dtype=np.int32)
            table = self._completed(replace(table, columns=columns, rows=rows))
            table.ledger.rows = len(rows)
        kept = [
            c
            for c in table.columns
            if c.name in names or c.name.removesuffix(moments.TAIL) in dated
        ]
        return replace(table, columns=kept)

    def _completed(self, table: Table) -> Table:
        columns = {column.name: column for column in table.columns}
        for name, text in self.defaults.items():
            own = columns.get(name) or constant(name, "", len(table))
            columns[name] = replace(own, texts=pc.if_else(own.blank, text, own.texts))
        columns |= {
            n: replace(columns[of], name=n) for n, of in self.twins.items() if of in columns
        }
        return replace(table, columns=list(columns.values()))


def stacked(streams: Sequence[Stream]) -> Stream:
    """One table in several files. A column that a file lacks is blank there."""
    if len(streams) == 1:
        return streams[0]

    def table(parts: Sequence[Table]) -> Table:
        named = [{column.name: column for column in part.columns} for part in parts]
        columns = [
            Column.stack(
                name,
                [
                    own.get(name) or constant(name, "", len(p))
                    for own, p in zip(named, parts, strict=True)
                ],
            )
            for name in dict.fromkeys(name for own in named for name in own)
        ]
        source = f"{parts[0].source} or a file after it"
        rows, ledger = np.concatenate([part.rows for part in parts]), Ledger(0)
        whole = replace(parts[0], source=source, columns=columns, rows=rows, ledger=ledger)
        return whole.open_ledger()

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for stream in streams:
            own = {column.name: column for column in stream.sample.columns if column.name in wanted}
            whole = [{name: column.texts.take(column.codes) for name, column in own.items()}]
            for block in stream.blocks(list(own)) if stream.blocks else whole:
                blank = pa.repeat("", len(next(iter(block.values()))))
                yield {name: block.get(name, blank) for name in wanted}

    is_small = all(stream.blocks is None for stream in streams)
    return Stream(table([stream.sample for stream in streams]), None if is_small else blocks)


def constant(name: str, text: str, count: int) -> Column:
    return Column(name, np.zeros(count, np.int32), pa.array([text]))


def gathered(blocks: Iterable[Block], dated: Collection[str], source: str) -> list[Column]:
    """Columns that hold a code for each row, and each block's distinct texts only once."""
    parts: dict[str, list[pa.Array]] = {}
    count = 0
    for block in blocks:
        count += len(next(iter(block.values())))
        if count > limits.MAX_RECORDS:
            raise InputError(
                f"{source} has over {limits.MAX_RECORDS:,} rows, the limit. Export a part of it."
            )
        for name, cells in block.items():
            texts = cells.cast(pa.string()).fill_null("")
            halves = moments.cut(texts) if name in dated else (texts,)
            for key, half in zip((name, name + moments.TAIL), halves, strict=False):
                parts.setdefault(key, []).append(half.dictionary_encode())
    columns = []
    for name in list(parts):
        columns.append(Column.of_blocks(name, pa.chunked_array(parts.pop(name))))
        pa.default_memory_pool().release_unused()  # or NumPy could not use it
    return columns


def of_text(
    path: File,
    source: str,
    notes: Notes,
    encoding: str | None,
    expected: Collection[str],
    dialect: Dialect | None = None,
) -> Stream:
    with unpacked(path) as file:
        data = file.read(max(SMALL_BYTES + 1, _SAMPLE_BYTES))
    encoding = encoding or (dialect.encoding if dialect else None)
    if len(data) <= SMALL_BYTES:
        text = as_utf8(data, encoding, source, notes)
        return Stream(_table(text, source, notes, expected, dialect))
    head = data[:_SAMPLE_BYTES]
    lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r"))]
    encoding = encoding_of(lines, encoding, notes)
    try:
        decoded = codecs.decode(head, encoding, "replace")
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from error
    text = as_utf8(decoded.encode(), None, source, notes).rpartition(b"\n")[0]
    while dialect is None and text.count(b'"') % 2:  # cut within a quoted cell
        text = text.rpartition(b"\n")[0]
    sample = _table(text, source, notes, expected, dialect)
    dialect = dialect or Dialect(sample.delimiter or ",", skipped=int(sample.rows[0]) - 1)
    dialect = replace(dialect, names=_names(text, dialect), encoding=encoding)
    return Stream(sample, partial(_text_blocks, path, source, dialect))


def _rows(lines: Iterable[str], dialect: Dialect) -> Iterator[list[str]]:
    if not dialect.quote:
        return (line.rstrip("\n").split(dialect.delimiter) for line in lines)
    return csv.reader(lines, delimiter=dialect.delimiter, quotechar=dialect.quote)


def _names(text: bytes, dialect: Dialect) -> list[str]:
    """One for each cell of the first row."""
    lines = text.decode().split("\n", dialect.skipped + 1)[: dialect.skipped + 1]
    *above, first = _rows(lines, dialect)
    header = next((row for row in reversed(above) if any(row)), [])
    names = list(dialect.names or map(clean_heading, header))
    lacking = [""] * (len(first) - len(names))
    # R's write.table has no heading over the row names.
    return lacking + names if dialect.names is None and first and first[-1] else names + lacking


def _table(
    text: bytes, source: str, notes: Notes, expected: Collection[str], dialect: Dialect | None
) -> Table:
    if dialect is None:
        return read_delimited(text, source, expected, notes)
    body = list(io.StringIO(text.decode(), newline="\n"))[dialect.skipped :]
    try:
        rows = list(_rows(body, dialect))
        header = Header(_names(text, dialect), 0)
    except csv.Error as error:
        raise InputError(f"{source} cannot be read as a table: {error}.") from error
    numbers = range(dialect.skipped + 1, dialect.skipped + 1 + len(rows))
    return table_from_rows(rows, numbers, header, source, notes, ragged=False)


def _text_blocks(path: File, source: str, dialect: Dialect, wanted: list[str]) -> Iterator[Block]:
    names = list(dialect.names or ())
    places = {name: str(names.index(name)) for name in wanted if name in names}
    encoding = re.sub(r"(?i)^utf-?8(-sig)?$", "utf8", str(dialect.encoding))
    reading = pyarrow.csv.ReadOptions(
        use_threads=False,
        block_size=_BLOCK_BYTES,
        skip_rows=dialect.skipped,
        column_names=[str(at) for at in range(len(names))],
        encoding=encoding,
    )
    parsing = pyarrow.csv.ParseOptions(
        delimiter=dialect.delimiter,
        quote_char=dialect.quote or False,
        newlines_in_values=bool(dialect.quote),
    )
    converting = pyarrow.csv.ConvertOptions(
        include_columns=list(places.values()),
        column_types=dict.fromkeys(places.values(), pa.string()),
    )
    with unpacked(path, limits.MAX_STREAMED_BYTES) as file:
        try:
            with pyarrow.csv.open_csv(file, reading, parsing, converting) as batches:
                for batch in batches:
                    yield dict(zip(places, batch.columns, strict=True))
        except (pa.ArrowInvalid, UnicodeError) as error:
            is_text = isinstance(error, UnicodeError) or "UTF8" in str(error)
            remedy = "Name its code page with encoding=" if is_text else "Correct that row"
            raise InputError(f"{source} cannot be read ({str(error)[:200]}). {remedy}.") from error


def of_frame(frame: pd.DataFrame, source: str, notes: Notes) -> Stream:
    def table(rows: pd.DataFrame) -> Table:
        rows = rows.copy()
        for name, times in rows.select_dtypes(["datetime", "datetimetz"]).items():
            # As text, they keep their offsets, and a midnight among other times stays a time.
            if times.dt.tz or (times.dt.normalize() < times).any():
                rows[name] = _arrow(times).cast(pa.string()).to_numpy(False)
        return from_frame(rows, source, notes)

    if len(frame) <= SMALL_ROWS:
        return Stream(table(frame))
    frame = frame.reset_index(drop=frame.index.names == [None] or frame.index.name in frame)
    places = {clean_heading(cell_text(name)): at for at, name in enumerate(frame)}

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for start in range(0, len(frame), _BLOCK_ROWS):
            part = frame.iloc[start : start + _BLOCK_ROWS]
            yield {name: _arrow(part.iloc[:, places[name]]) for name in wanted if name in places}

    return Stream(table(frame[:_SAMPLE_ROWS]), blocks)


def of_parquet(path: Path, notes: Notes) -> Stream | None:
    """None for a file that is better read whole."""
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(path)
    except (pa.ArrowException, OSError):
        return None
    if file.metadata.num_rows <= SMALL_ROWS or b"geo" in (file.schema_arrow.metadata or {}):
        return None
    places = {clean_heading(name): name for name in file.schema_arrow.names}

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for batch in file.iter_batches(_BLOCK_ROWS, columns=[places[name] for name in wanted]):
            yield {name: _in_seconds(batch[places[name]]) for name in wanted}

    first = next(file.iter_batches(_SAMPLE_ROWS)).to_pandas(ignore_metadata=True)
    return Stream(of_frame(first, path.name, notes).sample, blocks)


def _arrow(series: pd.Series) -> pa.Array:
    try:
        cells = pa.array(with_r_gaps(series), from_pandas=True)
    except pa.ArrowException:  # of mixed types
        cells = pa.array(series.map(cell_text), pa.string())
    return _in_seconds(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)


def _in_seconds(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("s", cells.type.tz), safe=False)
    return cells
