"""Group watches into the survey's visits, each with its year, number and covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import listing
from metapop.io.limits import MAX_VISITS
from metapop.io.surveys.assemble import lay_out
from metapop.io.surveys.columns.occasions import row_years
from metapop.io.surveys.columns.seasons import days_of_season, settle_seasons
from metapop.io.surveys.keys import combined, ordinals
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.records.effort import effort_columns
from metapop.io.surveys.records.model import Effort
from metapop.io.surveys.records.roles import PLACE
from metapop.io.surveys.records.watches import Watches, day_keys
from metapop.io.tables.cells.values import try_numbers
from metapop.io.tables.formats.streaming import constant
from metapop.io.tables.table import Column, Table
from metapop.survey import DIMS


def visits_of(
    effort: Effort, watches: Watches, options: Options
) -> tuple[xr.DataArray, np.ndarray]:
    """Return a survey with a 0 for each visit and with the covariates, and each watch's cell."""
    dates = watches.moments.astype("datetime64[ns]")
    years = _years(effort, watches, dates, options)
    seasons = combined(watches.sites, years)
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
    by_visit = pd.Series(watches.days).groupby(day_keys(seasons, numbers))
    visits, leading = by_visit.ngroup().to_numpy(), by_visit.idxmin().to_numpy()
    rows, made = watches.firsts[leading], {}
    if not np.isnat(dates).all():
        made = {"date": dates[leading], "day": days_of_season(dates, years)[leading]}
        if effort.start and effort.end is None:  # back on the user's clock
            made["date"] += np.timedelta64(effort.day_start, "s") * effort.start.timed[rows]
    if length is not None:
        made["effort"] = by_visit.nunique().to_numpy(float)
    elif effort.start and effort.start.timed.any():
        starts = made.get("date", dates[leading])
        hours = (starts - starts.astype("datetime64[D]")) / np.timedelta64(1, "h")
        made["hour"] = np.where(effort.start.timed[rows], hours, np.nan)
    parts = {"site": effort.links["site"].take(rows), "detected": constant("", "0", len(rows))}
    for role, values in (("year", years), ("visit", numbers)):
        parts[role] = Column.of_series(role, pd.Series(values[leading]))
    table = _covariates(effort.table, rows, watches.rows, visits[watches.parts])
    survey, cells = _laid_out(Layout(table, parts, visits_counted=True), made, options)
    return survey, cells[visits]


def _laid_out(
    layout: Layout, made: dict[str, np.ndarray], options: Options
) -> tuple[xr.DataArray, np.ndarray]:
    """Lay out the visits with the covariates that the reader `made`; return each one's cell too."""
    table, given = layout.table, effort_columns(layout.table, options)
    for at, column in enumerate(table.columns):
        if column.name in made:
            table.columns[at] = replace(column, name=f"{column.name}_given")
            table.notes.add(f"the effort's column {column.name!r} is '{column.name}_given'.")
    columns = {role: given[role] for role in PLACE if role in given} | {"year": None}
    wanted = options.covariates and [name for name in options.covariates if name not in made]
    settled = replace(options, columns=columns, species=[], season_start=None, covariates=wanted)
    survey, codes = lay_out(layout, settled)
    cells = np.ravel_multi_index([codes[dim] for dim in DIMS[1:]], survey.shape)
    if "effort" not in survey.coords:
        made = {"effort": np.ones(len(cells))} | made
    for name, values in made.items():
        spread = np.full(survey.size, "NaT" if values.dtype.kind == "M" else np.nan, values.dtype)
        spread[cells] = values
        attrs = {"units": "days"} if name == "effort" else {}
        survey.coords[name] = (survey.dims, spread.reshape(survey.shape), attrs)
    return survey, cells


def _years(effort: Effort, watches: Watches, dates: np.ndarray, options: Options) -> np.ndarray:
    """Return each watch's year, by the rules for any table of dated visits."""
    parts = {"date": Column.of_series("date", pd.Series(watches.moments).dt.normalize())}
    parts |= {"year": effort.links["year"].take(watches.firsts)} if "year" in effort.links else {}
    layout = Layout(effort.table.take(watches.firsts), parts)
    known = None if np.isnat(dates).all() else dates
    options = replace(options, columns=options.effort_columns)
    settle_seasons(layout, known, options)
    return row_years(layout, known, options)


def _numbers(effort: Effort, watches: Watches, seasons: np.ndarray) -> np.ndarray:
    """Return the visits' own numbers, or else their order in time."""
    ranks = np.zeros(len(watches))
    if column := effort.links.get("visit"):
        ranks = column.labels()[1][watches.firsts]
    order = np.lexsort((ranks, watches.moments))
    numbers = np.empty(len(order), np.int64)
    numbers[order] = ordinals(seasons[order])
    if column:
        given = try_numbers(effort.table.quiet(), column)[0][column.codes][watches.firsts]
        counts_up = ((given >= 1) & (given <= 3 * numbers.max()) & (given == np.floor(given))).all()
        if counts_up and pd.Index(day_keys(seasons, given.astype(np.int64))).is_unique:
            return given.astype(np.int64)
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
    """Merge each visit's rows of effort. Where they differ, numbers are averaged; text is a gap."""
    merged, averaged, blanked = table.take(firsts), [], []
    for at, column in enumerate(table.columns if len(rows) > len(firsts) else ()):
        codes = column.labels()[1]
        if not (differs := codes[rows] != codes[firsts][visits]).any():
            continue
        values, wrong = try_numbers(table.quiet(), column)
        if wrong.any() or column.kind == "categories" or column.name.lower().endswith("id"):
            merged.columns[at] = merged.columns[at].rewritten(np.unique(visits[differs]), "")
            blanked.append(column.name)
        else:
            means = pd.Series(values[column.codes[rows]]).groupby(visits).mean().round(10)
            merged.columns[at] = Column.of_series(column.name, means).made_from(column)
            averaged.append(column.name)
    for names, fate in ((averaged, "their mean"), (blanked, "a gap")):
        if names:
            table.notes.add(f"where a visit's rows of effort differ, {listing(names)} is {fate}.")
    return merged
