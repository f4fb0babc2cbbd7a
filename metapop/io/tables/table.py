"""A table as written: every cell is text until a reader knows what its column means."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metapop.errors import InputError, listing
from metapop.io.ledger import Ledger
from metapop.io.notes import Notes
from metapop.io.tables.spreadsheet_text import FORMULA, unescaped

SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"

_LOOKALIKES = str.maketrans(
    {0xA0: " ", 0x202F: " ", 0xFF0D: "-", 0xFF0E: ".", **{0xFF10 + n: str(n) for n in range(10)}}
)

# What the source says of a column's type. A text file says nothing: its columns are "cells".
# "codes" are text in which digits are no numbers, and "categories" are not to be touched at all.
Kind = Literal["cells", "numbers", "strings", "codes", "categories"]


@dataclass(frozen=True)
class Column:
    """Row `i` holds `texts[codes[i]]`, so a value is parsed once however often it is repeated."""

    name: str
    codes: np.ndarray
    texts: pa.Array
    kind: Kind = "cells"
    is_index: bool = False  # of a DataFrame
    headings: tuple[str, ...] = ()  # of the source's columns from which it was made
    first_level: str | None = None  # of a factor

    @classmethod
    def of(cls, name: str, cells: Sequence[str] | pa.Array, kind: Kind = "cells") -> "Column":
        if not isinstance(cells, pa.Array):
            cells = pa.array(cells, pa.string())
        head = cells[:20_000]
        if len(cells) > len(head) and len(head.unique()) > 0.9 * len(head):
            codes, texts = np.arange(len(cells), dtype=np.int32), cells  # measurements
        else:
            encoded = cells.dictionary_encode()
            codes, texts = encoded.indices.to_numpy(), encoded.dictionary
        texts = pc.utf8_trim(texts, SPACES)
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            texts = pa.array([_normalized(text) for text in texts.to_pylist()])
        if kind == "cells" and pc.any(pc.starts_with(texts, "'")).as_py():
            texts = pc.replace_substring_regex(texts, f"^'({FORMULA})", r"\1")
        return cls(name, codes, texts, kind)

    @classmethod
    def of_blocks(cls, name: str, cells: pa.ChunkedArray) -> "Column":
        """Join blocks that have a dictionary each, without holding every cell's text."""
        blocks = cells.chunks
        texts = pa.chunked_array([block.dictionary for block in blocks], pa.string())
        distinct = cls.of(name, texts.combine_chunks())
        codes, row, first = np.empty(len(cells), np.int32), 0, 0
        for block in blocks:
            codes[row : row + len(block)] = distinct.codes[first:][block.indices.to_numpy()]
            row, first = row + len(block), first + len(block.dictionary)
        return replace(distinct, codes=codes)

    @classmethod
    def of_series(cls, name: str, series: pd.Series) -> "Column":
        series = with_r_gaps(series)
        try:
            codes, values = pd.factorize(series, use_na_sentinel=False)
        except TypeError:  # lists or the like, from a JSON property
            codes, values = pd.factorize(series.map(cell_text), use_na_sentinel=False)
        kind: Kind = "numbers" if series.dtype.kind in "iuf" else "strings"
        if isinstance(series.dtype, pd.CategoricalDtype):
            kind = "categories"
        elif series.dtype == object and pd.api.types.infer_dtype(values) != "string":
            kind = "cells"
        if kind == "numbers" and len(values) > 20_000 and series.dtype.kind == "f":
            texts = pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")
        else:
            texts = [cell_text(value) for value in values.array]
        distinct = cls.of(name, texts, kind)
        levels = values.dropna().sort_values() if kind == "categories" else []
        first = cell_text(levels[0]) if len(levels) else None
        return replace(distinct, codes=distinct.codes[codes], first_level=first)

    @classmethod
    def stack(cls, name: str, columns: Sequence["Column"]) -> "Column":
        starts = np.cumsum([0] + [len(column.texts) for column in columns])
        codes = [
            column.codes + np.int32(start) for column, start in zip(columns, starts, strict=False)
        ]
        texts = pa.concat_arrays([column.texts for column in columns])
        return cls(name, np.concatenate(codes), texts, columns[0].kind).made_from(*columns)

    def made_from(self, *columns: "Column | None") -> "Column":
        headings = (heading for column in filter(None, columns) for heading in column.headings)
        return replace(self, headings=tuple(dict.fromkeys(headings)))

    def recoded(self, texts: Sequence[str] | pa.Array, kind: Kind = "cells") -> "Column":
        """Return the column with one of these `texts` in place of each of its own."""
        distinct = Column.of(self.name, texts, kind)
        return replace(distinct, codes=distinct.codes[self.codes], headings=self.headings)

    @cached_property
    def strings(self) -> list[str]:
        return self.texts.to_pylist()

    @property
    def blank(self) -> np.ndarray:
        """Flag the texts that are empty."""
        return self.matches("")

    def matches(self, pattern: str) -> np.ndarray:
        fits = pc.match_substring_regex(self.texts, f"^(?:{pattern})$", ignore_case=True)
        return fits.to_numpy(zero_copy_only=False)

    def rows_like(self, pattern: str) -> np.ndarray:
        return self.matches(pattern)[self.codes]

    def by_row(self) -> np.ndarray:
        return np.array(self.strings, dtype=object)[self.codes]

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()

    def first_row(self, flagged_texts: np.ndarray) -> int:
        return int(flagged_texts[self.codes].argmax())

    def take(self, rows: np.ndarray) -> "Column":
        codes = self.codes[rows]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return replace(self, codes=renumbered[codes], texts=self.texts.filter(used))

    def rewritten(self, rows: np.ndarray, text: str) -> "Column":
        """Return the column with one text in all of these rows."""
        codes = self.codes.copy()
        codes[rows] = len(self.texts)
        texts = pa.concat_arrays([self.texts, pa.array([text], self.texts.type)])
        return replace(self, codes=codes, texts=texts).take(np.arange(len(codes)))

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct texts in natural order, and each row's index among them."""
        distinct = self.texts.dictionary_encode()
        order = natural_order(distinct.dictionary)
        rank = np.empty(len(order), np.int32)
        rank[order] = np.arange(len(order))
        ordered = distinct.dictionary.take(order).to_numpy(zero_copy_only=False)
        return ordered, rank[distinct.indices.to_numpy()][self.codes]

    def case_twins(self) -> list[str]:
        """Return the texts that differ from another only in case."""
        if self.texts.equals(pc.utf8_upper(self.texts)):
            return []
        distinct = self.texts.unique()
        folded = pc.utf8_lower(distinct).dictionary_encode().indices.to_numpy()
        return sorted(distinct.filter(np.bincount(folded)[folded] > 1).to_pylist())


@dataclass
class Table:
    source: str  # how messages name the file
    columns: list[Column]
    rows: np.ndarray  # each row's number in the source
    notes: Notes
    has_header: bool = True
    delimiter: str | None = None
    decimal: str | None = None  # the mark, if the user gave one
    no_visit: Sequence[str] = ()  # the user's own words for a visit that was not made
    sites: Column | None = field(default=None, repr=False)  # once known, errors name the site
    states: bool = False  # whether its detections are the states 0, 1 and 2
    counts: bool = False  # whether they are counts, to be kept
    ledger: Ledger = field(default_factory=lambda: Ledger(0))

    def __post_init__(self) -> None:
        self.ledger.rows = self.ledger.rows or len(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def highest(self) -> int:
        """Return the highest detection that is no count."""
        return 2 if self.states else 1

    def remove(self, *columns: Column | None) -> None:
        gone = {id(column) for column in columns}
        self.columns = [column for column in self.columns if id(column) not in gone]

    def open_ledger(self) -> "Table":
        """Begin the account of the columns, as they stand in the source."""
        self.columns = [replace(column, headings=(column.name,)) for column in self.columns]
        self.ledger.uses = {name: [] for name in self.names}
        return self

    def use(self, role: str, *columns: Column | None) -> None:
        """Enter in the ledger what the columns were used as."""
        for column in filter(None, columns):
            for heading in column.headings:
                self.ledger.uses.get(heading, []).append(role)

    def take_out(self, role: str, *columns: Column | None) -> None:
        self.use(role, *columns)
        self.remove(*columns)

    def leave_out(self, rows: np.ndarray, reason: str) -> np.ndarray:
        """Enter the flagged rows in the ledger, and return the indices of the others."""
        self.ledger.rows_left_out[reason] += len(pd.unique(self.rows[rows]))
        return np.flatnonzero(~rows)

    def take(self, rows: np.ndarray) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            rows=self.rows[rows],
            sites=self.sites and self.sites.take(rows),
        )

    def quiet(self) -> "Table":
        """Return a copy that records and warns of nothing, for a trial reading."""
        return replace(self, notes=Notes("", quiet=True), ledger=Ledger(0))

    def where(self, row: int) -> str:
        site = self.sites.text(row) if self.sites else ""
        return f"{self.source}, row {self.rows[row]}" + (f" (site {site!r})" if site else "")

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.where(row)}: {message}")

    def refuse(self, column: Column, flagged_texts: np.ndarray, reason: str) -> None:
        """Raise at the first row that holds a flagged text, if there is one."""
        if flagged_texts.any():
            row = column.first_row(flagged_texts)
            text = column.text(row)
            value = repr(text if len(text) <= 60 else f"{text[:57]}...") if text else "a blank"
            raise self.error(row, f"{value} in column {column.name!r} {reason}")


def with_r_gaps(series: pd.Series) -> pd.Series:
    """Restore R's integer NA, which reticulate hands over as the lowest 32-bit integer."""
    if series.dtype == np.int32 and (gaps := series == -(2**31)).any():
        return series.astype("Int32").mask(gaps)
    return series


def from_frame(frame: pd.DataFrame, source: str, notes: Notes, *, keep_rows: bool = False) -> Table:
    """Return a DataFrame as text. `keep_rows` keeps blank rows, which may still have a shape."""
    numbered = frame.index.dtype.kind in "iu" and frame.index.is_unique
    rows = frame.index.to_numpy() if numbered else np.arange(len(frame))
    named = keep_rows or not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_data = values.dtype.kind == "O" if name is None else name not in frame.columns
        if is_data:
            column = Column.of_series(_heading(name), values.to_series())
            columns.append(replace(column, is_index=frame.index.nlevels == 1))
    for name, series in frame.items():
        columns.append(Column.of_series(_heading(name) if named else "", series))
    table = Table(source, columns, rows, notes, has_header=named)
    return _tidy(table, keep_rows=keep_rows or not named)


def columns_of_rows(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Column]:
    """Turn rows into columns. Missing names and the ends of short rows are blank."""
    pairs = zip_longest(names, zip_longest(*rows, fillvalue=""))
    return [Column.of(name or "", cells or [""] * len(rows)) for name, cells in pairs]


def from_file(table: Table) -> Table:
    """Tidy a file's table, and leave out the remarks that stand apart below it."""
    table = _tidy(table)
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


def _tidy(table: Table, *, keep_rows: bool = False) -> Table:
    """Drop what is empty and any repeat of the header, and give each column a name of its own."""
    filled = np.full(len(table), keep_rows)
    for column in table.columns:
        if not filled.all():
            filled |= ~column.blank[column.codes]
    if not filled.any():
        raise InputError(f"{table.source} has no rows of data. Is it the right file?")
    if not table.has_header and (np.diff(np.flatnonzero(filled)) > 1).any():
        table.notes.warn("empty rows were skipped. Write NA in them if they stand for sites.")
    if table.has_header and not keep_rows:
        named = [column for column in table.columns if column.name]
        echo = np.full(len(table), len(named) > 1)
        for column in named:
            if echo.any():
                echo &= pc.equal(column.texts, column.name).to_numpy(False)[column.codes]
        if echo.any():
            table.notes.add("repeats of the header among the rows were skipped.")
        filled &= ~echo
    if not filled.any():
        raise InputError(f"{table.source} has a header but no rows of data.")
    if not filled.all():
        table = table.take(table.leave_out(~filled, "empty, or a repeat of the header"))
    used = [at for at, column in enumerate(table.columns) if column.name or not column.blank.all()]
    # In a bare matrix, a column of blanks may be a visit without data.
    kept = used if table.has_header or not used else range(used[0], used[-1] + 1)
    table.columns = [
        replace(table.columns[at], name=table.columns[at].name or f"column_{at + 1}") for at in kept
    ]
    names = pd.Index(table.names)
    if names.has_duplicates:
        raise InputError(
            f"{table.source} has more than one column named "
            f"{listing(names[names.duplicated()].unique())}. Give each its own name."
        )
    return table


def drop_row_numbers(table: Table) -> None:
    """Leave out the row numbers that R and pandas write under no heading."""
    for first in table.columns[:1]:
        if is_unnamed(first) and first.matches(r"\d+").all() and len(first.texts) == len(table):
            table.notes.add("the unnamed first column holds row numbers, and was left out.")
            table.take_out("left out: row numbers", first)


def is_unnamed(column: Column) -> bool:
    return re.fullmatch(r"column_\d+", column.name) is not None


def cell_text(value: object) -> str:
    """Return a typed value as the text that means the same."""
    if isinstance(value, str):
        return value
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 1e18:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def clean_heading(text: str) -> str:
    return unescaped(" ".join(unicodedata.normalize("NFC", text).strip(SPACES).split()))


_DIGITS = re.compile(r"[0-9]+")


def natural_key(label: str) -> tuple[str, str]:
    """Return a key that sorts W2 before W10, by leading each number with its length."""
    return _DIGITS.sub(_led_by_length, label).casefold(), label


def natural_order(labels: pa.Array | pd.Index) -> np.ndarray:
    """Return the indices that sort labels by `natural_key`, quickly for those like W17."""
    texts = pa.array(labels.tolist(), pa.string()) if isinstance(labels, pd.Index) else labels
    parts = pc.extract_regex(texts, r"^(?P<word>[ -/:-~]*)(?:0*(?P<digits>[1-9][0-9]*)|0+)$")
    if parts.null_count:
        keys = [natural_key(label) for label in texts.to_pylist()]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    word, digits = parts.flatten()
    length = pc.utf8_lpad(pc.binary_length(digits).cast(pa.string()), 4, "0")
    key = pc.binary_join_element_wise(pc.ascii_lower(word), length, digits, "")
    by = [("key", "ascending"), ("text", "ascending")]
    return pc.sort_indices(pa.table({"key": key, "text": texts}), by).to_numpy().astype(np.int64)


def _led_by_length(number: re.Match[str]) -> str:
    digits = number[0].lstrip("0")
    return f"0{len(digits):03d}{digits}"


def _normalized(text: str) -> str:
    """Return one spelling for what looks the same on the screen."""
    return unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def _heading(name: object) -> str:
    text = ".".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else clean_heading(text)
