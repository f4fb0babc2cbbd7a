"""The smallest units of effort: a site's active day, or a visit. Each record falls in one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.surveys.records.model import Effort
from metapop.io.tables.cells.moments import DAY

_DAYS = 2**20  # more than lie between any two dates
_LONG_DAYS, _FEWEST_WATCHES, _UNLIKELY = 14, 5, 1e-3


@dataclass(frozen=True)
class Watches:
    """Effort row `rows[k]` takes part in watch `parts[k]`, and `firsts` has a row for each."""

    sites: np.ndarray  # as codes of the effort's labels
    moments: np.ndarray  # datetime64[s], and NaT for a visit without a date
    firsts: np.ndarray
    rows: np.ndarray
    parts: np.ndarray
    days_out: int = 0  # lost to problems

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def days(self) -> np.ndarray:
        return self.moments.view(np.int64) // DAY


def day_keys(units: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return one number for a unit's day, which sorts by both."""
    return units.astype(np.int64) * _DAYS + (days.clip(-_DAYS // 2, _DAYS // 2 - 1) + _DAYS // 2)


def watches_of(effort: Effort) -> Watches:
    table, sites = effort.table, effort.links["site"].labels()[1]
    rows = np.flatnonzero(effort.usable)
    if not len(rows):
        reasons = " or ".join(
            reason for reason, flagged in effort.unusable.items() if flagged.any()
        )
        raise InputError(f"{table.source}: every {effort.unit} is one {reasons}, so none is left.")
    if effort.end is not None:
        return _active_days(effort, sites, rows)
    if effort.stands_in is not None:
        rows = rows[~effort.stands_in[rows]]
    if effort.same_as is not None:
        rows = rows[~pd.Index(effort.same_as[rows]).duplicated()]
    undated = np.full(len(rows), "NaT", "datetime64[s]")
    moments = undated if effort.start is None else effort.start.local[rows]
    return Watches(sites[rows], moments, rows, rows, np.arange(len(rows)))


def _active_days(effort: Effort, sites: np.ndarray, usable: np.ndarray) -> Watches:
    start, end = effort.start, effort.end
    assert start is not None and end is not None
    first, lengths = start.days[usable], (end.days - start.days + 1)[usable]
    check_cells(
        10 * int(lengths.sum()),
        effort.table.where(int(usable[lengths.argmax()])),
        f"{lengths.sum():,} days of effort",
        "This row has the most. Correct any mistyped date, or read a part of the study.",
    )
    rows = np.repeat(usable, lengths)
    days = np.repeat(first - (lengths.cumsum() - lengths), lengths) + np.arange(len(rows))
    is_out = np.zeros(len(rows), bool)
    for since, until in effort.outages:
        # A problem with a time spares its first or last day, if the device ran in the rest of it.
        spares_first = (since.seconds % DAY > 0) & (since.seconds > start.seconds)
        outlasts = (until.seconds >= end.seconds) & (end.seconds % DAY > 0)
        spares_last = (until.seconds % DAY > 0) & (until.seconds % DAY < DAY - 60) & ~outlasts
        opens, closes = since.days + spares_first, until.days - spares_last
        is_out |= since.known[rows] & (days >= opens[rows]) & (days <= closes[rows])
    if is_out.all():
        raise InputError(f"{effort.table.source}: its problems leave no active day. Correct them.")
    rows, days = rows[~is_out], days[~is_out]
    _, firsts, parts = np.unique(day_keys(sites[rows], days), True, True)
    moments = (days[firsts] * DAY).astype("datetime64[s]")
    return Watches(sites[rows[firsts]], moments, rows[firsts], rows, parts, int(is_out.sum()))


def doubt_silence(effort: Effort, watches: Watches, heard: np.ndarray, of_any_kind: bool) -> None:
    """Name a long end without any record, where the rate before it makes that unlikely.

    A file that holds records `of_any_kind` should also have some from each deployment.
    """
    dated = ~np.isnat(watches.moments[watches.parts])
    rows, parts = watches.rows[dated], watches.parts[dated]
    years = watches.moments[parts].astype("datetime64[Y]").astype(np.int64)
    runs = rows if effort.end is not None else watches.sites[parts] * np.int64(1000) + years
    days = pd.Series(watches.days[parts])
    last = days.where(heard[parts]).groupby(runs).transform("max")
    is_silent = ~(days <= last)
    totals = pd.DataFrame({"silent": is_silent, "before": ~is_silent, "heard": heard[parts]})
    totals = totals.groupby(runs).sum()
    rates = totals["heard"] / (totals["before"] + 2)
    rates = rates.mask(rates == 0, rates[rates > 0].quantile(0.25) * of_any_kind)
    span = days[is_silent].groupby(runs[is_silent]).agg(["min", "max"]).reindex(totals.index)
    is_long = (span["max"] - span["min"] + 1 >= _LONG_DAYS) & (totals["silent"] >= _FEWEST_WATCHES)
    doubtful = totals.index[is_long & ((1 - rates) ** totals["silent"] < _UNLIKELY)]
    if not len(doubtful):
        return
    flagged = np.flatnonzero(is_silent & np.isin(runs, doubtful))
    ids = effort.links["site"].labels()[0][watches.sites[parts[flagged]]]
    since = watches.moments[parts[flagged][ids == ids[0]]].min().astype("datetime64[D]")
    effort.table.notes.warn(
        f"effort at site {listing(pd.unique(ids))} ends with a long silence: "
        f"{len(np.unique(parts[flagged])):,} {'visit' if effort.end is None else 'day'}s with no "
        f"record of any kind, at {ids[0]!r} from {since}. They count as zeros. If a device had "
        "stopped, or its files were not examined, end its effort earlier."
    )
