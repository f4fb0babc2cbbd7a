"""Effort that looks false, and whose zeros would pass for absences."""

import numpy as np
import pandas as pd

from metapop.errors import listing
from metapop.io.surveys.records.model import Effort, Records
from metapop.io.surveys.records.placing import shared_codes
from metapop.io.surveys.records.watches import Watches

_FACTORY_YEARS = (1900, 1970, 1980, 2000)
_LONG_DAYS, _FEWEST_WATCHES, _UNLIKELY = 14, 5, 1e-3


def doubt_clocks(effort: Effort) -> None:
    """A clock that was never set starts on a 1 January, long before the study."""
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
