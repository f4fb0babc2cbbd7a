"""Put the records and the effort on one clock, on which a day begins when the user says."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Effort, Records
from metapop.io.tables.cells.moments import DAY, Moments

_FACTORY_YEARS = (1900, 1970, 1980, 2000)


def set_clock(records: Records, effort: Effort, options: Options) -> None:
    """Shift the times of both tables, so that the calendar's days are the survey's."""
    if effort.day_start and options.day_start not in (None, effort.day_start):
        raise InputError(f"{effort.table.source} has its own start of a day. Leave out day_start=.")
    effort.day_start = effort.day_start or options.day_start or 0
    _doubt_clock(records, effort, options)

    def shifted(times: Moments) -> Moments:
        times = _in_zone(times, options.time_zone)
        if not (effort.day_start and _has_times(times)):
            return times
        return replace(times, local=times.local - effort.day_start * times.timed)

    start, end = effort.start, effort.end
    if start and end and start.offset is not None and end.offset is not None:
        behind = np.nan_to_num(start.offset - end.offset).astype(np.int64)
        end = end if options.time_zone else Moments(end.local + behind, end.timed, start.offset)
    records.when, effort.start = records.when and shifted(records.when), start and shifted(start)
    effort.outages = [(shifted(since), shifted(until)) for since, until in effort.outages]
    if effort.start and end:
        # A device that was taken down by the start of a day did not watch that day.
        end = shifted(end)
        last = np.maximum(end.local - bool(effort.day_start), effort.start.local)
        effort.end = replace(end, local=last)


def _has_times(times: Moments) -> bool:
    """Tell whether there are times of day. A column of nothing but midnights holds dates."""
    return bool((times.seconds[times.known] % DAY).any())


def _in_zone(times: Moments, zone: str | None) -> Moments:
    if zone is None or times.offset is None:
        return times
    utc = pd.DatetimeIndex(times.local - np.nan_to_num(times.offset).astype(np.int64), tz="UTC")
    local = utc.tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
    return Moments(np.where(np.isnan(times.offset), times.local, local), times.timed)


def _doubt_clock(records: Records, effort: Effort, options: Options) -> None:
    notes, when, start, end = records.table.notes, records.when, effort.start, effort.end
    columns = list(filter(None, (when, start, end)))
    if options.time_zone and all(times.offset is None for times in columns):
        notes.warn("no time has an offset from UTC, such as Z, so time_zone= has no effect.")
    if effort.day_start and not any(map(_has_times, columns)):
        notes.warn("there are no times of day, so the start of a day moves no record.")
    elif effort.day_start and when and (count := np.count_nonzero(when.known & ~when.timed)):
        notes.warn(f"{count:,} record(s) have no time, and count for the day of their date.")
    if start and end and not effort.day_start and _has_times(start):
        is_night = (end.days > start.days) & (end.seconds - start.seconds < 0.75 * DAY)
        if 2 * is_night.sum() > len(is_night):
            notes.warn("midnight cuts each night's effort in two. Keep it whole with day_start=12.")


def doubt_unset_clocks(effort: Effort) -> None:
    """Warn of effort in the future, or from a 1 January long before the study."""
    if effort.start is None:
        return
    rows = np.flatnonzero(effort.usable & effort.start.known)
    starts = pd.DatetimeIndex(effort.start.local[rows])
    early = np.asarray(starts.day_of_year <= 10)
    unset = early & starts.year.isin(_FACTORY_YEARS) & (starts.day_of_year <= 2)
    if len(rows) and not early.all():
        unset = early & (starts < starts[~early].min() - pd.Timedelta(days=366))
    ends = (effort.end or effort.start).local[rows]
    for wrong, fault in [
        (unset, "begins on {}, as on a clock that was never set"),
        (ends > np.datetime64("today") + 2, "from {} runs into the future"),
    ]:
        if wrong.any():
            sites = [effort.links["site"].text(row) for row in rows[wrong][:100]]
            effort.table.notes.warn(
                f"effort at site {listing(dict.fromkeys(sites))} "
                f"{fault.format(starts[wrong][0].date())} (row {effort.table.rows[rows[wrong][0]]})"
                ". It counts as written, so correct or remove it."
            )
