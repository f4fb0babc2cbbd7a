"""Find each record's watch. Here `theirs` are the effort's codes, and `ours` the records'."""

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.keys import last_rows
from metapop.io.surveys.records.model import Effort, Records
from metapop.io.surveys.records.watches import Watches, day_keys
from metapop.io.tables.cells.moments import DAY, Moments
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column

# What stands for a watch where a record has none. Unusable effort counts on from the last.
UNKNOWN, UNDATED, OUTSIDE, UNUSABLE = -1, -2, -3, -4
_SECONDS = 2**36  # more than lie between any two times
_BLOCK = 2**19  # records placed at once, which bounds the memory


def place(records: Records, effort: Effort, watches: Watches, by_day: bool) -> np.ndarray:
    """Return each record's watch. With `by_day`, any visit of the right day will do."""
    role, theirs, ours = link(records, effort)
    if effort.end is None and role == "event" and not _repeats(effort, theirs):
        return np.where(ours < 0, UNKNOWN, _watch_of_rows(effort, watches)[last_rows(theirs)[ours]])
    if effort.end is None:
        return _in_visits(records, effort, watches, by_day)
    if records.when is None:
        raise InputError(
            f"{records.table.source} has no column of dates, which deployments need. Name it with "
            "columns={'date': ...}."
        )
    if role == "event" and "site" in records.links:
        theirs, ours = _within_sites(records, effort, theirs, ours)
    return _in_deployments(records.when, effort, watches, theirs, ours)


def link(records: Records, effort: Effort) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the role that ties the tables, and its codes in the effort and in the records."""
    tried = [role for role in ("event", "site", "device") if role in records.links]
    for role in tried:
        theirs, ours = shared_codes(effort.links[role], records.links[role])
        if (ours >= 0).any():
            return role, theirs, ours
    ids, other = records.links[tried[0]], effort.links[tried[0]]
    raise InputError(
        f"No record of {records.table.source} belongs to {effort.table.source}: {ids.name!r} holds "
        f"{listing(ids.strings, 3)}, and {other.name!r} {listing(other.strings, 3)}. Write the ids "
        "alike, or name other columns with columns= and effort_columns=."
    )


def _within_sites(
    records: Records, effort: Effort, theirs: np.ndarray, ours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Recode the deployments, so that each site's D1 differs from the other sites'."""
    their_sites, our_sites = shared_codes(effort.links["site"], records.links["site"])
    is_reused = np.zeros(theirs.max() + 1, bool)
    is_reused[theirs[their_sites != their_sites[last_rows(theirs)[theirs]]]] = True
    if not is_reused.any():
        return theirs, ours
    count = np.int64(their_sites.max() + 2)
    codes, keys = pd.factorize(theirs * count + (their_sites + 1) * is_reused[theirs])
    return codes, pd.Index(keys).get_indexer(ours * count + (our_sites + 1) * is_reused[ours])


def shared_codes(theirs: Column, ours: Column) -> tuple[np.ndarray, np.ndarray]:
    """Code the effort's texts, and the records' alike, with -1 for one that the effort lacks."""
    codes, labels = pd.factorize(theirs.texts.to_numpy(False))
    matches = pd.Index(labels).get_indexer(ours.texts.to_numpy(False))
    if (matches < 0).any() and "numbers" in (theirs.kind, ours.kind):  # 7 joins 007
        numbers = pd.to_numeric(pd.Series(labels), errors="coerce").dropna()
        numbers = numbers.drop_duplicates(keep=False)
        values = pd.to_numeric(pd.Series(ours.strings), errors="coerce")
        by_number = np.append(numbers.index, -1)[pd.Index(numbers).get_indexer(values)]
        matches = np.where(matches < 0, by_number, matches)
    matches[ours.blank] = -1
    return codes[theirs.codes], matches.astype(np.int32)[ours.codes]


def _repeats(effort: Effort, events: np.ndarray) -> bool:
    """Tell whether an id stands for several visits, as a file's name may at several sites."""
    named = ~effort.links["event"].matches(GAP)[effort.links["event"].codes]
    visits = np.arange(len(events)) if effort.same_as is None else effort.same_as
    return bool((visits != visits[last_rows(events)[events]])[named].any())


def _watch_of_rows(effort: Effort, watches: Watches) -> np.ndarray:
    """Return the watch of each row of visits, or the code of the reason why it has none."""
    codes = np.zeros(len(effort.table), np.int32)
    for at, rows in reversed(list(enumerate(effort.unusable.values()))):
        codes[rows] = UNUSABLE - at
    codes[watches.rows] = watches.parts
    if effort.same_as is None:
        return codes
    shared = pd.Index(effort.same_as[watches.rows]).get_indexer(effort.same_as)
    return np.where(shared < 0, codes, shared).astype(np.int32)


def _latest(theirs: np.ndarray, start: Moments, ours: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return for each record its unit's row that began last by the second `at`, or its first."""
    ours = ours.clip(0).astype(np.int64)
    if theirs.max() + 1 == len(theirs):  # each has one row
        return last_rows(theirs)[ours]
    keys = theirs * _SECONDS + start.seconds.clip(-_SECONDS // 2, _SECONDS // 2 - 1)
    order = np.argsort(keys, kind="stable")
    wanted = ours * _SECONDS + at.clip(-_SECONDS // 2, _SECONDS // 2 - 1)
    first = np.searchsorted(theirs[order], np.arange(theirs.max() + 1))[ours]
    return order[np.maximum(np.searchsorted(keys[order], wanted, "right") - 1, first)]


def _in_zone(when: Moments, start: Moments, rows: np.ndarray) -> np.ndarray:
    """Return seconds on the clocks of these rows of effort. A time without a zone is on them."""
    if when.offset is None or start.offset is None:
        return when.seconds
    shift = np.nan_to_num(start.offset[rows] - when.offset).astype(np.int64)
    return when.seconds + shift * when.known


def _in_deployments(
    when: Moments, effort: Effort, watches: Watches, theirs: np.ndarray, ours: np.ndarray
) -> np.ndarray:
    start, end, sites = effort.start, effort.end, effort.links["site"].labels()[1]
    assert start is not None and end is not None
    active = pd.Index(day_keys(watches.sites, watches.days))
    moves, placed = sites != sites[last_rows(theirs)[theirs]], []
    for first in range(0, len(ours), _BLOCK):
        block = np.arange(first, min(first + _BLOCK, len(ours)))
        units, times = ours[block], when.take(block)
        rows = _latest(theirs, start, units, times.seconds)
        if times.offset is not None:
            rows = _latest(theirs, start, units, _in_zone(times, start, rows))
        days = _in_zone(times, start, rows) // DAY
        codes = active.get_indexer(day_keys(sites[rows], days)).astype(np.int32)
        # A device that has left a site records nothing there, though another one may.
        codes[(codes < 0) | (moves[rows] & (days > end.days[rows]))] = OUTSIDE
        codes[~times.known] = UNDATED
        placed.append(np.where(units < 0, UNKNOWN, codes))
    return np.concatenate(placed)


def _days_of_visits(
    records: Records, effort: Effort, theirs: np.ndarray, ours: np.ndarray, seconds: np.ndarray
) -> np.ndarray:
    """Return each record's day, or that of a visit that began before midnight and still ran."""
    start, when, days = effort.start, records.when, seconds // DAY
    assert start is not None and when is not None
    if not (start.timed.any() and when.timed.any()):
        return days
    rows = _latest(theirs, start, ours, seconds)
    since = seconds - start.seconds[rows]
    lasts = np.nan if effort.lasts is None else effort.lasts[rows]
    overnight = when.timed & (seconds % DAY > 0) & (ours >= 0) & (start.days[rows] == days - 1)
    if (unsure := overnight & start.timed[rows] & np.isnan(lasts) & (since < DAY / 2)).any():
        records.table.notes.warn(
            f"{unsure.sum():,} record(s) after midnight, such as row "
            f"{records.table.rows[unsure.argmax()]}, do not count for the visit of the evening "
            "before. If they should, give day_start=12."
        )
    return days - (overnight & (since <= lasts))


def _in_visits(records: Records, effort: Effort, watches: Watches, by_day: bool) -> np.ndarray:
    """Narrow a site's visits down by whatever both tables have, and last by the time of day."""
    _, theirs, ours = link(records, effort)
    when, start, seconds = records.when, effort.start, None
    lost = np.where(ours < 0, UNKNOWN, 0).astype(np.int32)

    def narrow(their_part: np.ndarray, our_part: np.ndarray) -> None:
        nonlocal theirs, ours
        theirs, keys = pd.factorize(day_keys(theirs, their_part))
        ours = pd.Index(keys).get_indexer(day_keys(ours, our_part))

    if when is not None and start is not None:
        lost[(lost == 0) & ~when.known] = UNDATED
        seconds = _in_zone(when, start, _latest(theirs, start, ours, when.seconds))
        narrow(start.days, _days_of_visits(records, effort, theirs, ours, seconds))
    elif "year" not in effort.links and start is not None and (year := records.links.get("year")):
        years = start.local.astype("datetime64[Y]").astype(str).tolist()
        narrow(*shared_codes(Column.of("year", years), year))
    for role in ("site", "year", "visit", "device", "observer"):
        is_needed = role in ("site", "year", "visit") and seconds is None
        is_needed |= bool(theirs.max() + 1 < len(theirs) and not by_day)
        if is_needed and role in records.links and role in effort.links:
            narrow(*shared_codes(effort.links[role], records.links[role]))
    rows = last_rows(theirs)[ours]
    is_open = np.bincount(theirs, effort.usable)[ours] > 1
    if seconds is not None and when is not None and start is not None:
        rows = _latest(theirs, start, ours, seconds)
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
    is_replaced = (of_rows[rows] < 0) & (only[ours] >= 0) & (seconds is None)
    return np.select([lost < 0, ours < 0, is_replaced], [lost, OUTSIDE, only[ours]], of_rows[rows])


def doubt_keys(records: Records, effort: Effort, rows: np.ndarray, watched: np.ndarray) -> None:
    """Warn where these `rows` of records differ from their rows of effort in site or in date."""
    differing = {}
    if "site" in records.links:
        theirs, ours = shared_codes(effort.links["site"], records.links["site"])
        differing["site"] = (ours[rows] >= 0) & (ours[rows] != theirs[watched])
    if records.when and effort.start and effort.end is None:
        apart = np.abs(records.when.local[rows] - effort.start.local[watched])
        differing["date"] = apart > np.timedelta64(2, "D")
    for key, wrong in differing.items():
        if wrong.any():
            records.table.notes.warn(
                f"{wrong.sum():,} record(s) have another {key} than their {effort.unit}, such as "
                f"row {records.table.rows[rows[wrong][0]]}. The effort's holds; correct either."
            )
