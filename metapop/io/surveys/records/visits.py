"""Group watches into the survey's visits, each with its year, number and covariates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from metapop.errors import listing
from metapop.io.limits import MAX_VISITS
from metapop.io.surveys.columns.occasions import in_order, row_years
from metapop.io.surveys.columns.seasons import days_of_season, settle_seasons
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.model import Effort
from metapop.io.surveys.records.watches import Watches, day_keys
from metapop.io.tables.cells.values import try_numbers
from metapop.io.tables.formats.streaming import constant
from metapop.io.tables.table import Column, Table


@dataclass(frozen=True)
class Visits:
    layout: Layout  # with no detection yet
    of_watches: np.ndarray  # each watch's row in it
    own: dict[str, np.ndarray]  # the covariates that the reader makes


def visits_of(effort: Effort, watches: Watches, options: Options) -> Visits:
    dates = watches.moments.astype("datetime64[ns]")
    years = _years(effort, watches, dates, options)
    seasons = pd.factorize(day_keys(watches.sites, years))[0]
    length = options.occasion or (None if effort.end is None else 1)
    if length is None:
        numbers = _numbers(effort, watches, seasons)
    elif np.isnat(dates).any():
        row = watches.firsts[np.isnat(dates).argmax()]
        raise effort.table.error(row, "occasion= needs the visit's date. Fill it in.")
    else:
        opening = pd.Series(watches.days).groupby(seasons).transform("min").to_numpy()
        numbers = (watches.days - opening) // length + 1
        effort.table.notes.add(
            f"a visit is {length} day(s), counted from a site's first in a year."
        )
    if numbers.max() > MAX_VISITS:
        raise effort.table.error(
            watches.firsts[numbers.argmax()],
            f"the site has {numbers.max():,} visits in a year, past the limit of {MAX_VISITS:,}. "
            "Group them by day with occasion='1D'.",
        )
    order = np.lexsort((watches.days, numbers, seasons))
    is_new = np.diff(day_keys(seasons, numbers)[order], prepend=-1) != 0
    leading, visits = order[is_new], np.empty(len(order), np.int64)
    visits[order] = is_new.cumsum() - 1
    rows = watches.firsts[leading]
    table = _covariates(effort.table, rows, watches.rows, visits[watches.parts])
    parts = {"site": effort.links["site"].take(rows), "detected": constant("", "0", len(rows))}
    for role, values in (("year", years), ("visit", numbers)):
        parts[role] = Column.of_series(role, pd.Series(values[leading]))
    own, days = {}, days_of_season(dates, years)[leading] if not np.isnat(dates).all() else None
    if effort.start is not None and effort.end is None:  # back on the user's clock
        dates = dates + np.timedelta64(effort.day_start, "s") * effort.start.timed[watches.firsts]
    if days is not None:
        own = {"date": dates[leading], "day": days}
    if length is not None:
        is_new_day = is_new | (np.diff(watches.days[order], prepend=0) != 0)
        own["effort"] = np.bincount(visits[order], is_new_day)
    elif effort.start is not None and effort.start.timed.any():
        hours = (dates - dates.astype("datetime64[D]"))[leading] / np.timedelta64(1, "h")
        own["hour"] = np.where(effort.start.timed[rows], hours, np.nan)
    return Visits(Layout(table, parts, visits_counted=True), visits, own)


def _years(effort: Effort, watches: Watches, dates: np.ndarray, options: Options) -> np.ndarray:
    """By the rules for any table of dated visits."""
    table, known = effort.table.take(watches.firsts), ~np.isnat(dates)
    parts = {"year": effort.links["year"].take(watches.firsts)} if "year" in effort.links else {}
    if known.any():
        codes, days = pd.factorize(watches.days)
        texts = np.datetime_as_string(days.clip(-(2**20)).astype("datetime64[D]")).tolist()
        written = Column.of("date", texts)
        parts["date"] = replace(written, codes=written.codes[codes])
    layout, own = Layout(table, parts), replace(options, columns=options.effort_columns)
    settle_seasons(layout, dates if known.any() else None, own)
    return row_years(layout, dates if known.any() else None, own)


def _numbers(effort: Effort, watches: Watches, seasons: np.ndarray) -> np.ndarray:
    """The visits' own numbers, or else their order in time."""
    ranks = np.zeros(len(watches))
    if column := effort.links.get("visit"):
        ranks = column.labels()[1][watches.firsts]
    order = np.lexsort((ranks, watches.moments))
    numbers = np.empty(len(order), np.int64)
    numbers[order] = in_order(seasons[order])
    if column:
        own = try_numbers(effort.table.quiet(), column)[0][column.codes][watches.firsts]
        counts_up = ((own >= 1) & (own <= 3 * numbers.max()) & (own == np.floor(own))).all()
        if counts_up and pd.Index(day_keys(seasons, own.astype(np.int64))).is_unique:
            return own.astype(np.int64)
    _doubt_copies(effort, watches)
    return numbers


def _doubt_copies(effort: Effort, watches: Watches) -> None:
    parts = [column.labels()[1] for column in (*effort.links.values(), *effort.table.columns)]
    cells = pd.DataFrame({at: codes[watches.firsts] for at, codes in enumerate(parts)})
    if (copies := cells.assign(moment=watches.moments).duplicated()).any():
        effort.table.notes.warn(
            f"{copies.sum():,} row(s) of effort repeat an earlier one, such as row "
            f"{effort.table.rows[watches.firsts[copies.argmax()]]}, and count as further visits."
        )


def _covariates(table: Table, firsts: np.ndarray, rows: np.ndarray, visits: np.ndarray) -> Table:
    """Where a visit's rows of effort disagree, numbers are averaged and text is a gap."""
    own, averaged, blanked = table.take(firsts), [], []
    for at, column in enumerate(table.columns if len(rows) > len(firsts) else ()):
        codes = column.labels()[1]
        if not (differs := codes[rows] != codes[firsts][visits]).any():
            continue
        values, wrong = try_numbers(table.quiet(), column)
        if wrong.any() or column.kind == "categories" or column.name.lower().endswith("id"):
            own.columns[at] = own.columns[at].rewritten(np.unique(visits[differs]), "")
            blanked.append(column.name)
        else:
            means = pd.Series(values[column.codes[rows]]).groupby(visits).mean().round(10)
            own.columns[at] = Column.of_series(column.name, means).made_from(column)
            averaged.append(column.name)
    for names, fate in ((averaged, "their mean"), (blanked, "a gap")):
        if names:
            table.notes.add(f"where a visit's rows of effort differ, {listing(names)} is {fate}.")
    return own
