"""Tables too large to hold as text. Only the columns in use are read, a block at a time."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metapop.errors import InputError
from metapop.io import limits
from metapop.io.ledger import Ledger
from metapop.io.notes import Notes
from metapop.io.tables.cells import moments
from metapop.io.tables.formats.delimited import Dialect, first_lines, read_delimited, sniff
from metapop.io.tables.raw.packed import File, unpacked
from metapop.io.tables.raw.text import as_utf8, encoding_of
from metapop.io.tables.table import Column, Table, cell_text, clean_heading, from_frame, with_r_gaps

SMALL_BYTES, SMALL_ROWS = 2**22, 50_000  # these are read whole, with all care for their form
_SAMPLE_BYTES, _SAMPLE_ROWS, _BLOCK_ROWS = 2**17, 500, 2**18

Block = Mapping[str, pa.Array]


@dataclass(frozen=True)
class Stream:
    """A table whose columns are read on request."""

    sample: Table  # the whole of a small table, and the first rows of a large one
    blocks: Callable[[list[str]], Iterable[Block]] | None = None  # of the named columns, if large
    defaults: Mapping[str, str] = field(default_factory=dict)  # for blanks and absent columns
    twins: Mapping[str, str] = field(default_factory=dict)  # further names, and whose they are

    def with_defaults(self, defaults: Mapping[str, str], twins: Mapping[str, str]) -> "Stream":
        stream = replace(self, defaults=defaults, twins=twins)
        return replace(stream, sample=stream._completed(self.sample))

    def read(self, names: Collection[str] | None = None, dated: Collection[str] = ()) -> Table:
        """Read the named columns, or all. The `dated` ones may come cut, for `read_moments`."""
        table, names = self.sample, self.sample.names if names is None else names
        if self.blocks is not None:
            needed = {self.twins.get(name, name) for name in names}
            blocks = self.blocks([name for name in table.names if name in needed])
            columns = [
                replace(column, kind=_column(table, column.name).kind, headings=(column.name,))
                for column in gathered(blocks, dated, table.source)
            ]
            rows = np.arange(table.rows[0], table.rows[0] + len(columns[0].codes), dtype=np.int32)
            table = self._completed(replace(table, columns=columns, rows=rows))
            table.ledger.rows = len(rows)
        kept = {*names, *dated, *(name + moments.TAIL for name in dated)}
        return replace(table, columns=[column for column in table.columns if column.name in kept])

    def _completed(self, table: Table) -> Table:
        columns = {column.name: column for column in table.columns}
        for name, text in self.defaults.items():
            column = _column(table, name)
            columns[name] = replace(column, texts=pc.if_else(column.blank, text, column.texts))
        for twin, name in self.twins.items():
            if name in columns:
                columns[twin] = replace(columns[name], name=twin)
        return replace(table, columns=list(columns.values()))


def stacked(streams: Sequence[Stream]) -> Stream:
    """Join the parts of a table in several files. A column that a file lacks is blank there."""
    if len(streams) == 1:
        return streams[0]

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for stream in streams:
            columns = [column for column in stream.sample.columns if column.name in wanted]
            whole = {column.name: column.texts.take(column.codes) for column in columns}
            for block in stream.blocks(list(whole)) if stream.blocks else [whole]:
                blank = pa.repeat("", len(next(iter(block.values()))))
                yield {name: block.get(name, blank) for name in wanted}

    parts = [stream.sample for stream in streams]
    names = dict.fromkeys(name for part in parts for name in part.names)
    sample = replace(
        parts[0],
        source=f"{parts[0].source} or a file after it",
        columns=[Column.stack(name, [_column(part, name) for part in parts]) for name in names],
        rows=np.concatenate([part.rows for part in parts]),
        ledger=Ledger(0),
    )
    return Stream(sample.open_ledger(), blocks if any(part.blocks for part in streams) else None)


def constant(name: str, text: str, count: int) -> Column:
    return Column(name, np.zeros(count, np.int32), pa.array([text]))


def _column(table: Table, name: str) -> Column:
    """Return the column of this name, or a blank one."""
    return (
        table.columns[table.names.index(name)]
        if name in table.names
        else constant(name, "", len(table))
    )


def gathered(blocks: Iterable[Block], dated: Collection[str], source: str) -> list[Column]:
    """Join blocks into columns, holding only each block's distinct texts on the way."""
    parts: dict[str, list[pa.Array]] = {}
    count = 0
    for block in blocks:
        count += len(next(iter(block.values())))
        if count > limits.MAX_RECORDS:
            raise InputError(
                f"{source} has over {limits.MAX_RECORDS:,} rows, the limit. Export a part of it."
            )
        for name, cells in block.items():
            halves = moments.cut(_texts(cells)) if name in dated else [_texts(cells)]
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
        return Stream(read_delimited(text, source, expected, notes, dialect))
    head = data[:_SAMPLE_BYTES]
    encoding = encoding_of(head[: max(head.rfind(b"\n"), head.rfind(b"\r"))], encoding, notes)
    text = as_utf8(head.decode(encoding, "replace").encode(), None, source, notes)
    text, dialect = (text, dialect) if dialect else sniff(text, expected, notes)
    # The sample ends before its last row, which may be cut short. The space makes sure of one.
    whole_lines = max(above for above, _ in dialect.rows(text.decode() + " "))
    text = first_lines(text, whole_lines).encode()
    sample = read_delimited(text, source, expected, notes, dialect)
    if not dialect.is_stated:  # Arrow would stop at a comment above the first row
        dialect = replace(dialect, skipped=int(sample.rows[0]) - 1)
    dialect = replace(dialect.naming_all(text), encoding=encoding)
    return Stream(sample, partial(_text_blocks, path, source, dialect))


def _text_blocks(path: File, source: str, dialect: Dialect, wanted: list[str]) -> Iterator[Block]:
    names = dialect.names or ()
    indices = {name: names.index(name) for name in wanted if name in names}
    with unpacked(path, limits.MAX_STREAMED_BYTES) as file:
        try:
            with dialect.batches(file, indices.values(), pa.string(), keep_empty=False) as batches:
                for batch in batches:
                    yield dict(zip(indices, batch.columns, strict=True))
        except (pa.ArrowInvalid, UnicodeError) as error:
            is_text = isinstance(error, UnicodeError) or "UTF8" in str(error)
            remedy = "Name its code page with encoding=" if is_text else "Correct that row"
            raise InputError(f"{source} cannot be read ({str(error)[:200]}). {remedy}.") from error


def of_frame(frame: pd.DataFrame, source: str, notes: Notes) -> Stream:
    is_small = len(frame) <= SMALL_ROWS
    if not is_small:
        frame = frame.reset_index(drop=frame.index.names == [None] or frame.index.name in frame)
    indices = {clean_heading(cell_text(name)): at for at, name in enumerate(frame)}

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for start in range(0, len(frame), _BLOCK_ROWS):
            part = frame.iloc[start : start + _BLOCK_ROWS]
            yield {name: _arrow(part.iloc[:, indices[name]]) for name in wanted if name in indices}

    sample = (frame if is_small else frame[:_SAMPLE_ROWS]).copy()
    for name, times in sample.select_dtypes(["datetime", "datetimetz"]).items():
        # As text, they keep their offsets, and a midnight among other times stays a time.
        if times.dt.tz or (times.dt.normalize() < times).any():
            sample[name] = _texts(_arrow(times)).to_numpy(False)
    return Stream(from_frame(sample, source, notes), None if is_small else blocks)


def of_parquet(path: Path, notes: Notes) -> Stream | None:
    """Return a large Parquet file as a stream, or None for one that is better read whole."""
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(path)
    except (pa.ArrowException, OSError):
        return None
    if file.metadata.num_rows <= SMALL_ROWS or b"geo" in (file.schema_arrow.metadata or {}):
        return None
    stored = {clean_heading(name): name for name in file.schema_arrow.names}

    def blocks(wanted: list[str]) -> Iterator[Block]:
        for batch in file.iter_batches(_BLOCK_ROWS, columns=[stored[name] for name in wanted]):
            yield {name: batch[stored[name]] for name in wanted}

    first = next(file.iter_batches(_SAMPLE_ROWS)).to_pandas(ignore_metadata=True)
    return Stream(of_frame(first, path.name, notes).sample, blocks)


def _arrow(series: pd.Series) -> pa.Array:
    try:
        cells = pa.array(with_r_gaps(series), from_pandas=True)
    except pa.ArrowException:  # of mixed types
        cells = pa.array(series.map(cell_text), pa.string())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _texts(cells: pa.Array) -> pa.Array:
    """Return typed cells as text, with times to the second and gaps as blanks."""
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("s", cells.type.tz), safe=False)
    return cells.cast(pa.string()).fill_null("")
