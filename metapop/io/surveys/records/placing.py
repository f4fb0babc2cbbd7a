"""In which watch each record falls."""

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.records.model import Effort, Records
from metapop.io.surveys.records.watches import Watches, day_keys
from metapop.io.tables.cells.moments import DAY, Moments
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column

# What stands for a watch where a record has none. Unusable effort counts on from the last.
UNKNOWN, UNDATED, OUTSIDE, UNUSABLE = -1, -2, -3, -4
_SECONDS, _BLOCK = 2**36, 2**19


def place(records: Records, effort: Effort, watches: Watches, by_day: bool) -> np.ndarray:
    """With `by_day`, any visit of the right day will do."""
    role, theirs, ours = link(records, effort)
    if effort.end is None and role == "event" and not _repeats(effort, theirs):
        rows = _last_rows(theirs)[ours]
        return np.where(ours < 0, UNKNOWN, _watch_of_rows(effort, watches)[rows])
    if effort.end is None:
        return _in_visits(records, effort, watches, theirs, ours, by_day)
    if records.when is None:
        raise InputError(
            f"{records.table.source} has no column of dates, which deployments need. Name it with "
            "columns={'date': ...}."
        )
    if role == "event" and "site" in records.links:
        theirs, ours = _within_sites(records, effort, theirs, ours)
    finder = _DayFinder(effort, watches, theirs)
    starts = range(0, len(ours), _BLOCK)  # which bounds the memory of each step
    blocks = (np.arange(start, min(start + _BLOCK, len(ours))) for start in starts)
    return np.concatenate([finder.find(ours[at], records.when.take(at)) for at in blocks])


def link(records: Records, effort: Effort) -> tuple[str, np.ndarray, np.ndarray]:
    """The role that ties the tables, and its codes in the effort and in the records."""
    tried = [role for role in ("event", "site", "device") if role in records.links]
    for role in tried:
        theirs, ours = shared_codes(effort.links[role], records.links[role])
        if (ours >= 0).any():
            return role, theirs, ours
    own, other = records.links[tried[0]], effort.links[tried[0]]
    raise InputError(
        f"No record of {records.table.source} belongs to {effort.table.source}: {own.name!r} holds "
        f"{listing(own.strings, 3)}, and {other.name!r} {listing(other.strings, 3)}. Write the ids "
        "alike, or name other columns with columns= and effort_columns=."
    )


def _within_sites(
    records: Records, effort: Effort, theirs: np.ndarray, ours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Codes of deployments that tell each site's D1 from the other sites'."""
    their_sites, our_sites = shared_codes(effort.links["site"], records.links["site"])
    is_reused = np.zeros(theirs.max() + 1, bool)
    is_reused[theirs[their_sites != their_sites[_last_rows(theirs)[theirs]]]] = True
    if not is_reused.any():
        return theirs, ours
    count = np.int64(their_sites.max() + 2)
    codes, keys = pd.factorize(theirs * count + (their_sites + 1) * is_reused[theirs])
    return codes, pd.Index(keys).get_indexer(ours * count + (our_sites + 1) * is_reused[ours])


def shared_codes(theirs: Column, ours: Column) -> tuple[np.ndarray, np.ndarray]:
    """Codes for the effort's texts, and the same for the records', with -1 for any other."""
    codes, labels = pd.factorize(theirs.texts.to_numpy(False))
    found = pd.Index(labels).get_indexer(ours.texts.to_numpy(False))
    if (found < 0).any() and "numbers" in (theirs.kind, ours.kind):  # 7 joins 007
        numbers = pd.to_numeric(pd.Series(labels), errors="coerce").dropna()
        numbers = numbers.drop_duplicates(keep=False)
        own = pd.to_numeric(pd.Series(ours.strings), errors="coerce")
        by_number = np.append(numbers.index, -1)[pd.Index(numbers).get_indexer(own)]
        found = np.where(found < 0, by_number, found)
    found[ours.blank] = -1
    return codes[theirs.codes], found.astype(np.int32)[ours.codes]


def _last_rows(codes: np.ndarray) -> np.ndarray:
    rows = np.zeros(codes.max() + 1, np.int32)
    rows[codes] = np.arange(len(codes))
    return rows


def _repeats(effort: Effort, events: np.ndarray) -> bool:
    """Whether an id stands for several visits, as a file's name may at several sites."""
    named = ~effort.links["event"].matches(GAP)[effort.links["event"].codes]
    visits = np.arange(len(events)) if effort.same_as is None else effort.same_as
    return bool((visits != visits[_last_rows(events)[events]])[named].any())


def _watch_of_rows(effort: Effort, watches: Watches) -> np.ndarray:
    found = np.zeros(len(effort.table), np.int32)
    for at, rows in reversed(list(enumerate(effort.unusable.values()))):
        found[rows] = UNUSABLE - at
    found[watches.rows] = watches.parts
    if effort.same_as is None:
        return found
    own = pd.Index(effort.same_as[watches.rows]).get_indexer(effort.same_as)
    return np.where(own < 0, found, own).astype(np.int32)


def _latest(units: np.ndarray, times: np.ndarray, own: np.ndarray, at: np.ndarray) -> np.ndarray:
    """For each of `own`, the row of that unit that began last by `at`, or else its first."""
    if units.max() + 1 == len(units):  # each has one row
        return _last_rows(units)[own]
    keys = units * _SECONDS + times.clip(-_SECONDS // 2, _SECONDS // 2 - 1)
    order, own = np.argsort(keys, kind="stable"), own.astype(np.int64)
    wanted = own * _SECONDS + at.clip(-_SECONDS // 2, _SECONDS // 2 - 1)
    first = np.searchsorted(units[order], np.arange(units.max() + 1))[own]
    return order[np.maximum(np.searchsorted(keys[order], wanted, "right") - 1, first)]


def _in_zone(when: Moments, start: Moments, rows: np.ndarray) -> np.ndarray:
    """Seconds on the clocks of these rows of effort. A time without a zone is on them already."""
    if when.offset is None or start.offset is None:
        return when.seconds
    shift = np.nan_to_num(start.offset[rows] - when.offset).astype(np.int64)
    return when.seconds + shift * when.known


class _DayFinder:
    def __init__(self, effort: Effort, watches: Watches, units: np.ndarray) -> None:
        assert effort.start is not None and effort.end is not None
        self.start, self.ends, self.units = effort.start, effort.end.days, units
        self.sites = effort.links["site"].labels()[1]
        # Watches are in order of site and day, so each run of days is a run of watches.
        self.keys = day_keys(watches.sites, watches.days)
        self.runs = np.flatnonzero(np.diff(self.keys, prepend=-2) != 1)
        self.moves = self.sites != self.sites[_last_rows(units)[units]]

    def find(self, units: np.ndarray, when: Moments) -> np.ndarray:
        rows = _latest(self.units, self.start.seconds, units.clip(0), when.seconds)
        if when.offset is not None:
            seconds = _in_zone(when, self.start, rows)
            rows = _latest(self.units, self.start.seconds, units.clip(0), seconds)
        days = _in_zone(when, self.start, rows) // DAY
        keys, openings = day_keys(self.sites[rows], days), self.keys[self.runs]
        runs = np.searchsorted(openings, keys, "right") - 1
        found = (self.runs[runs] + keys - openings[runs]).clip(0, len(self.keys) - 1)
        found = np.where(self.keys[found] == keys, found, -1).astype(np.int32)
        # A device that has left a site records nothing there, though another one may.
        found[(found < 0) | (self.moves[rows] & (days > self.ends[rows]))] = OUTSIDE
        found[~when.known] = UNDATED
        found[units < 0] = UNKNOWN
        return found


def _days_of_visits(
    records: Records, effort: Effort, theirs: np.ndarray, ours: np.ndarray, seconds: np.ndarray
) -> np.ndarray:
    """Each record's day, or that of a visit that began before midnight and still ran."""
    start, when, days = effort.start, records.when, seconds // DAY
    assert start is not None and when is not None
    if not (start.timed.any() and when.timed.any()):
        return days
    rows = _latest(theirs, start.seconds, ours.clip(0), seconds)
    since, lasts = (
        seconds - start.seconds[rows],
        np.nan if effort.lasts is None else effort.lasts[rows],
    )
    overnight = when.timed & (seconds % DAY > 0) & (ours >= 0) & (start.days[rows] == days - 1)
    if (unsure := overnight & start.timed[rows] & np.isnan(lasts) & (since < DAY / 2)).any():
        records.table.notes.warn(
            f"{unsure.sum():,} record(s) after midnight, such as row "
            f"{records.table.rows[unsure.argmax()]}, do not count for the visit of the evening "
            "before. If they should, give day_start=12."
        )
    return days - (overnight & (since <= lasts))


def _in_visits(
    records: Records,
    effort: Effort,
    watches: Watches,
    theirs: np.ndarray,
    ours: np.ndarray,
    by_day: bool,
) -> np.ndarray:
    """Narrow a site's visits down by whatever both tables have, and last by the time of day."""
    when, start, lost = records.when, effort.start, np.where(ours < 0, UNKNOWN, 0).astype(np.int32)
    seconds = None

    def narrow(their_part: np.ndarray, our_part: np.ndarray) -> None:
        nonlocal theirs, ours
        theirs, keys = pd.factorize(day_keys(theirs, their_part))
        ours = pd.Index(keys).get_indexer(day_keys(ours, our_part))

    if when is not None and start is not None:
        lost[(lost == 0) & ~when.known] = UNDATED
        seconds = _in_zone(when, start, _latest(theirs, start.seconds, ours.clip(0), when.seconds))
        narrow(start.days, _days_of_visits(records, effort, theirs, ours, seconds))
    elif "year" not in effort.links and start is not None and (year := records.links.get("year")):
        years = start.local.astype("datetime64[Y]").astype(str).tolist()
        narrow(*shared_codes(Column.of("year", years), year))
    for role in ("site", "year", "visit", "device", "observer"):
        is_needed = role in ("site", "year", "visit") and seconds is None
        is_needed |= bool(theirs.max() + 1 < len(theirs) and not by_day)
        if is_needed and role in records.links and role in effort.links:
            narrow(*shared_codes(effort.links[role], records.links[role]))
    rows = _last_rows(theirs)[ours]
    is_open = np.bincount(theirs, effort.usable)[ours] > 1
    if seconds is not None and when is not None and start is not None:
        rows = _latest(theirs, start.seconds, ours.clip(0), seconds)
        untimed = pd.DataFrame({"unit": theirs, "at": start.seconds}).duplicated() | ~start.timed
        is_open &= (~when.timed | (np.bincount(theirs, untimed)[ours] > 0)) & (not by_day)
    if (is_open := is_open & (ours >= 0) & (lost == 0)).any():
        raise records.table.error(
            int(is_open.argmax()),
            f"the record fits several visits in {effort.table.source}. Give both tables a date "
            "and a time, or the visit's number or id; or make each day one visit with "
            "occasion='1D'.",
        )
    of_rows = _watch_of_rows(effort, watches)
    only = np.full(theirs.max() + 1, OUTSIDE, np.int32)  # where just one of a unit's rows is usable
    only[theirs[effort.usable]] = of_rows[effort.usable]
    found = np.where(
        (of_rows[rows] < 0) & (only[ours] >= 0) & (seconds is None), only[ours], of_rows[rows]
    )
    return np.where(lost < 0, lost, np.where(ours < 0, OUTSIDE, found))
