"""Dates with a time of day and a zone, of which a file may hold millions.

Each is cut at its first colon. The day with its hour, and the rest, then take few distinct values,
and each of those is parsed once.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metapop.io.tables.cells.dates import read_dates
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column, Table

TAIL = ":"  # ends the name of the column that holds what followed the colon
DAY = 86_400
_HEAD = re.compile(r"(.*?)[ T,_]+(\d\d?):|(\d{8})[ T_-]?(\d\d)([0-5]\d)([0-5]\d)?")
_TAIL = (
    r"(?i)^(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d)(?:[.,]\d+)?)? ?(?:(?P<half>[ap])\.?m\.?)? ?"
    r"(?P<zone>(?:Z|UTC|GMT)?(?:[+-]\d\d?(?::?\d\d)?)?)(?: ?[a-z]{2,3}T)?$"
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
    """Each text up to and with its first colon, and the rest."""
    if halves := _cut_evenly(texts):
        return halves
    if pc.any(pc.equal(pc.find_substring(texts, ":"), 4)).as_py():  # as cameras write dates
        texts = pc.replace_substring_regex(texts, r"^(\d{4}):(\d\d):(\d\d)", r"\1-\2-\3")
    marked = pc.replace_substring(texts, ":", ":\x01", max_replacements=1)
    parts = pc.split_pattern(pc.binary_join_element_wise(marked, "", "\x01"), "\x01")
    return pc.list_element(parts, 0), pc.list_element(parts, 1)


def _cut_evenly(texts: pa.Array) -> tuple[pa.Array, pa.Array] | None:
    """The quick way, for texts of one length and shape, as programs write them."""
    ends = np.frombuffer(texts.buffers()[1], np.int32)[texts.offset :][: len(texts) + 1]
    if not len(texts) or texts.type != pa.string() or np.ptp(np.diff(ends)) or ends[0] == ends[1]:
        return None
    rows = np.frombuffer(texts.buffers()[2], np.uint8)[ends[0] : ends[-1]].reshape(len(texts), -1)
    at = rows[0].tobytes().find(b":") + 1
    if at == 5 or np.count_nonzero(rows[:, : at or None] == ord(":")) != len(rows) * bool(at):
        return None
    if at and (rows[:, at - 1] != ord(":")).any():
        return None

    def strings(part: np.ndarray) -> pa.Array:
        starts = np.arange(len(part) + 1, dtype=np.int32) * part.shape[1]
        return pa.StringArray.from_buffers(
            len(part), pa.py_buffer(starts), pa.py_buffer(part.tobytes())
        )

    return strings(rows[:, : at or None]), strings(rows[:, at or rows.shape[1] :])


def read_moments(
    table: Table,
    column: Column,
    date_format: str | None,
    clock: Column | None = None,
    witnesses: Sequence[Column] = (),
) -> Moments:
    """`clock` is a column of times of day, and `witnesses` are the table's other dates."""
    head, tail = _halves(table, column)
    texts, hours = _days_and_times(head)
    days = head.recoded(texts)
    if days.matches(rf"{GAP}|\d{{4}}-\d\d-\d\d").all() and not (date_format or "").startswith(
        "%Y-"
    ):
        date_format = None  # it is meant for the other table
    if date_format and not np.isnan(hours).all():
        date_format = re.split(r"[ T,_]*%[HIXT]", date_format)[0]
    others = [(own := _halves(table, c)[0]).recoded(_days_and_times(own)[0]) for c in witnesses]
    proofs = [text for c in others for text in c.texts.filter(~c.matches(GAP)).to_pylist()]
    local = read_dates(table, days, date_format, proofs).astype("datetime64[s]")[days.codes]
    seconds, offset = hours[head.codes], None
    if not tail.blank.all():
        seconds, offset = _with_tails(table, tail, seconds)
    if clock is not None:
        seconds = np.where(seconds > 0, seconds, np.fmax(seconds, clock_seconds(table, clock)))
    timed = ~np.isnan(seconds)
    local += np.nan_to_num(seconds, copy=False).astype("timedelta64[s]")
    return Moments(local, timed, offset)


def clock_seconds(table: Table, column: Column) -> np.ndarray:
    """Each row's time of day in seconds, or NaN."""
    seconds = np.full(len(column.texts), np.nan, np.float32)
    for at, text in enumerate(column.strings):
        if found := _CLOCK.fullmatch(text):
            hour = int(found[1]) % 12 + 12 * (found[4] in "pP") if found[4] else int(found[1])
            seconds[at] = 3600 * hour + 60 * int(found[2]) + int(found[3] or 0)
    if (wrong := np.isnan(seconds) & ~column.matches(GAP)).any():
        table.notes.warn(
            f"{column.text(column.first_row(wrong))[:30]!r} in {column.name!r} is no time of day, "
            "and was read as a gap. Write times like 21:30."
        )
    return seconds[column.codes]


def is_clock(column: Column) -> bool:
    """Whether a column holds times of day, and no dates."""
    return bool(column.matches(rf"{GAP}|\d\d?[:h]?\d\d(?::\d\d)? ?(?:[ap]m)?").all())


def _halves(table: Table, column: Column) -> tuple[Column, Column]:
    if tail := next((c for c in table.columns if c.name == column.name + TAIL), None):
        return column, replace(tail, name=column.name)
    head, rest = cut(column.texts)
    return column.recoded(head), column.recoded(rest)


def _days_and_times(head: Column) -> tuple[list[str], np.ndarray]:
    days, seconds = list(head.strings), np.full(len(head.texts), np.nan, np.float32)
    for at, text in enumerate(days):
        if (found := _HEAD.fullmatch(text)) and int(found[2] or found[4]) <= 24:
            days[at] = found[1] or found[3] or text
            hour, minute, second = (
                int(part or 0) for part in (found[2] or found[4], *found.groups()[4:])
            )
            seconds[at] = 3600 * hour + 60 * minute + second
    return days, seconds


def _with_tails(
    table: Table, tail: Column, hours: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    parts = pc.extract_regex(tail.texts, _TAIL)
    table.refuse(
        tail,
        parts.is_null().to_numpy(False) & ~tail.blank,
        "ends no time of day. Write it like 2004-05-31 21:30:00.",
    )
    minute, second, half, zone = (part.fill_null("") for part in parts.flatten())
    minutes, seconds = (pc.utf8_lpad(p, 2, "0").cast(pa.float32()) for p in (minute, second))
    past = 60 * minutes.to_numpy() + seconds.to_numpy()
    half = pc.utf8_lower(half).to_numpy(False)
    if (half != "").any():
        noon = np.float32(DAY / 2) * (half == "p")[tail.codes]
        hours = np.where((half != "")[tail.codes], hours % (DAY // 2) + noon, hours)
    codes, zones = pd.factorize(zone.to_numpy(False))
    offsets = np.array([_offset(text) for text in zones], np.float32)[codes]
    return hours + past[tail.codes], None if np.isnan(offsets).all() else offsets[tail.codes]


def _offset(zone: str) -> float:
    if not (found := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)):
        return 0 if zone else np.nan
    return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
