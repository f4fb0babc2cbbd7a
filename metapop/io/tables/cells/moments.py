"""Dates with a time of day and a zone, of which a file may hold millions.

Each is cut at its first colon. The day with its hour, and the rest, then take few distinct values,
and each of those is parsed once. pandas would parse every row, and refuse mixed offsets.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metapop.io.tables.cells.dates import read_dates
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column, Table

TAIL = ":"  # ends the name of the column that holds what followed the colon
DAY = 86_400
_END = 2**31  # past the end of any text
_HEAD = re.compile(r"(.*?)[ T,_]+(\d\d?):|(\d{8})[ T_-]?(\d\d)([0-5]\d)([0-5]\d)?")
_TAIL = (
    r"(?i)^(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?)"
    r"(?: ?[a-z]{2,3}T)?$"
)
_CLOCK = re.compile(
    r"(?i)(?:\d{4}-\d\d-\d\d[ T])?([01]?\d|2[0-4])[:h]?([0-5]\d)(?::?([0-5]\d)(?:\.\d+)?)?"
    r" ?(?:([ap])\.?m\.?)?(?:Z|[+/-].*)?"
)


@dataclass(frozen=True)
class Moments:
    local: np.ndarray  # datetime64[s] as written, NaT for a gap
    timed: np.ndarray  # whether a time of day was given
    offset: np.ndarray | None = None  # seconds ahead of UTC, NaN where none was given

    @property
    def known(self) -> np.ndarray:
        return ~np.isnat(self.local)

    @property
    def seconds(self) -> np.ndarray:
        return self.local.view(np.int64)

    @property
    def days(self) -> np.ndarray:
        return self.seconds // DAY

    def take(self, rows: np.ndarray) -> "Moments":
        offset = None if self.offset is None else self.offset[rows]
        return Moments(self.local[rows], self.timed[rows], offset)


def cut(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split each text after its first colon."""
    colons = pc.find_substring(texts, ":").unique().to_pylist()
    if 4 in colons:  # as cameras write dates
        texts = pc.replace_substring_regex(texts, r"^(\d{4}):(\d\d):(\d\d)", r"\1-\2-\3")
    elif len(colons) == 1:  # as programs write them, which are cut several times as fast
        at = colons[0] + 1 or _END
        return pc.binary_replace_slice(texts, at, _END, ""), pc.binary_replace_slice(
            texts, 0, at, ""
        )
    marked = pc.replace_substring(texts, ":", ":\x01", max_replacements=1)
    parts = pc.split_pattern(pc.binary_join_element_wise(marked, "", "\x01"), "\x01")
    return pc.list_element(parts, 0), pc.list_element(parts, 1)


def read_moments(
    table: Table,
    column: Column,
    date_format: str | None,
    clock: Column | None = None,
    witnesses: Sequence[Column] = (),
) -> Moments:
    """Read each row's date and time.

    `clock` is a column of times of day. `witnesses` are the table's other dates, which may prove
    the order of day and month.
    """
    days, seconds, tail = _parts(table, column)
    is_iso = days.matches(rf"{GAP}|\d{{4}}-\d\d-\d\d").all()
    if date_format and is_iso and not date_format.startswith("%Y-"):
        date_format = None  # it is meant for the other table
    if date_format and not np.isnan(seconds).all():
        date_format = re.split(r"[ T,_]*%[HIXT]", date_format)[0]
    others = [_parts(table, witness)[0] for witness in witnesses]
    proofs = [text for c in others for text in c.texts.filter(~c.matches(GAP)).to_pylist()]
    local = read_dates(table, days, date_format, proofs).astype("datetime64[s]")[days.codes]
    offset = None
    if not tail.blank.all():
        seconds, offset = _with_tails(table, tail, seconds)
    if clock is not None:
        seconds = np.where(seconds > 0, seconds, np.fmax(seconds, clock_seconds(table, clock)))
    timed = ~np.isnan(seconds)
    local += np.nan_to_num(seconds, copy=False).astype("timedelta64[s]")
    return Moments(local, timed, offset)


def clock_seconds(table: Table, column: Column) -> np.ndarray:
    """Return each row's time of day in seconds, or NaN."""
    seconds = np.full(len(column.texts), np.nan, np.float32)
    for at, text in enumerate(column.strings):
        if match := _CLOCK.fullmatch(text):
            hour = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
            seconds[at] = 3600 * hour + 60 * int(match[2]) + int(match[3] or 0)
    if (wrong := np.isnan(seconds) & ~column.matches(GAP)).any():
        table.notes.warn(
            f"{column.text(column.first_row(wrong))[:30]!r} in {column.name!r} is no time of day, "
            "and was read as a gap. Write times like 21:30."
        )
    return seconds[column.codes]


def is_clock(column: Column) -> bool:
    """Return whether a column holds times of day, and no dates."""
    return bool(column.matches(rf"{GAP}|\d\d?[:h]?\d\d(?::\d\d)? ?(?:[ap]m)?").all())


def _parts(table: Table, column: Column) -> tuple[Column, np.ndarray, Column]:
    """Return the days, each row's seconds before the first colon or NaN, and the text after it."""
    if tail := next((c for c in table.columns if c.name == column.name + TAIL), None):
        head, tail = column, replace(tail, name=column.name)
    else:
        head, tail = map(column.recoded, cut(column.texts))
    days, seconds = list(head.strings), np.full(len(head.texts), np.nan, np.float32)
    for at, text in enumerate(days):
        if (match := _HEAD.fullmatch(text)) and (hour := int(match[2] or match[4])) <= 24:
            days[at] = match[1] or match[3] or text
            seconds[at] = 3600 * hour + 60 * int(match[5] or 0) + int(match[6] or 0)
    return head.recoded(days), seconds[head.codes], tail


def _with_tails(
    table: Table, tail: Column, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Add what follows the hour to each row's `seconds`; also return the offsets from UTC."""

    def number(group: str) -> np.ndarray:
        return pc.utf8_lpad(parts.field(group), 2, "0").cast(pa.float32()).to_numpy()

    def equals(group: str, text: str) -> np.ndarray:
        return pc.equal(pc.ascii_lower(parts.field(group)), text).to_numpy(False)

    parts = pc.extract_regex(tail.texts, _TAIL)
    wrong = parts.is_null().to_numpy(False) & ~tail.blank
    table.refuse(tail, wrong, "ends no time of day. Write it like 2004-05-31 21:30:00.")
    parts = parts.fill_null(dict.fromkeys(parts.type.names, ""))
    if (has_half := ~equals("half", "")).any():
        seconds = np.where(has_half[tail.codes], seconds % (DAY // 2), seconds)
    past = np.float32(DAY / 2) * equals("half", "p") + 60 * number("minute") + number("second")
    offsets = 3600 * number("hours") + 60 * number("minutes")
    offsets[equals("sign", "-")] *= -1
    offsets[equals("zone", "")] = np.nan
    return seconds + past[tail.codes], None if np.isnan(offsets).all() else offsets[tail.codes]
