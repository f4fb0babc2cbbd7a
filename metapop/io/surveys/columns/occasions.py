"""Each row's year and visit: from their own columns, from dates, or from the order of rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.limits import MAX_VISITS, MAX_YEARS
from metapop.io.surveys.columns.seasons import calendar_years, named_years
from metapop.io.surveys.keys import combined, ordinals
from metapop.io.surveys.layout import Layout, seasons
from metapop.io.surveys.options import Options
from metapop.io.tables.cells.moments import clock_seconds, read_moments
from metapop.io.tables.cells.values import try_numbers, whole_numbers
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import lookup
from metapop.io.tables.table import Column, Table

_DATE_LIKE = r"\d+[-/.]\w+[-/.]\d+.*"
_LONG_GAP = 15  # years without a survey, beyond which a year may be mistyped


def settle_dates(
    layout: Layout, options: Options
) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
    """Return each row's date if that gives its year or visit, and the dates as a covariate."""
    table, parts = layout.table, layout.roles
    if "date" not in parts and "visit" in parts and parts["visit"].matches(_DATE_LIKE).all():
        parts["date"] = replace(parts.pop("visit"), name="date")
    # A wide table's headings have placed its visits, and its dates only describe them.
    column = parts.get("date") or parts.get("visit_date")
    if column is None:
        return None, {}
    needed = "date" in parts and not ("year" in parts and {"visit", "visits"} & set(parts))
    (values, wrong), dates = try_numbers(table, column), None
    # Small numbers are days of the season, or standardized ones.
    if wrong.any() or options.date_format is not None or (values > 999).any():
        # Dates from the headings were parsed already, and so have no use for the user's format.
        form = None if column.kind == "numbers" and wrong.any() else options.date_format
        try:
            dates = read_moments(table, column, form).local.astype("datetime64[ns]")
        except InputError:
            if needed or options.date_format:
                raise
            table.notes.warn(f"{column.name!r} was not read as dates; date_format= says how to.")
    if dates is None:
        table.columns.append(column)
        return None, {}
    covariates = {column.name: dates}
    if not needed:
        years = np.unique(calendar_years(dates[~np.isnat(dates)]))
        if "year" not in parts and len(years) > 1 and not options.season_start:
            table.notes.warn("the dates are of several years. Give visits_per_year= to part them.")
        return None, covariates
    if (time := lookup(table, "time")) and time.matches(r"\d\d?:\d\d(?::\d\d)?").all():
        table.use("time", time)
        dates = dates.astype("datetime64[D]") + clock_seconds(table, time).astype("timedelta64[s]")
    return dates, covariates


def row_years(layout: Layout, dates: np.ndarray | None, options: Options) -> np.ndarray:
    table = layout.table
    if column := layout.roles.get("year"):
        values = named_years(table, column)
        table.refuse(column, values > 9999, "is not a year. Correct it.")
        years = values.astype(np.int32)[column.codes]
    elif dates is not None:
        column = layout.roles["date"]
        table.refuse(column, column.matches(GAP), "leaves the visit without a year. Fill it in.")
        years = calendar_years(dates)
        table.notes.add("years are the calendar years of the dates.")
    else:
        if options.visits_per_year is None:
            table.notes.warn("no years are named, so the survey is one season, year 1.")
        return np.ones(len(table), np.int32)
    _check_span(table, column, years)
    return years


def row_visits(
    layout: Layout, codes: dict[str, np.ndarray], dates: np.ndarray | None
) -> np.ndarray:
    """Return each row's visit. `codes` has its site and year, and perhaps its species."""
    table = layout.table
    if column := layout.roles.get("visit"):
        table.refuse(column, column.matches(GAP), "leaves the row without a visit. Fill it in.")
        if try_numbers(table, column)[1].all():
            labels, ranks = column.labels()
            table.notes.warn(f"the visits {listing(labels)} are numbered in that order.")
            visits = ranks + 1
        else:
            numbers = whole_numbers(table, column, "a visit's number")
            if numbers.max() <= MAX_VISITS:  # spares a float for each row
                return numbers.astype(np.int32)[column.codes]
            visits = numbers[column.codes]
    elif dates is not None:
        column = layout.roles["date"]
        table.refuse(column, column.matches(GAP), "leaves the visit's order unknown. Fill it in.")
        visits = _by_date(layout, codes, dates)
        table.notes.add("a site's visits in a year are numbered by date.")
    else:
        visits = ordinals(*codes.values())
        report = table.notes.warn if visits.max() > 1 else table.notes.add
        report("there is no visit column, so a site's rows in a year are its visits in order.")
    check_visits(table, visits)
    return visits.astype(np.int32)


def check_visits(table: Table, visits: np.ndarray) -> None:
    row = int(visits.argmax())
    if visits[row] > MAX_VISITS:
        raise table.error(
            row,
            f"visit {visits[row]:.0f} is past the limit of {MAX_VISITS:,} a year. Number each "
            "site's visits from 1 in each year.",
        )


def divide_into_years(
    table: Table, visits: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Return years and visits for a long table whose visits are numbered straight through."""
    if visits.min() < 1:
        raise table.error(int(visits.argmin()), "visits_per_year= needs visits numbered from 1.")
    count, each = int(visits.max()), options.visits_per_year
    if isinstance(each, int):
        count += -count % each
    elif each and sum(each) > count:
        count = sum(each)
    labels = seasons(count, each, table)
    return np.array(labels["year"])[visits - 1], np.array(labels["visit"])[visits - 1]


def _by_date(layout: Layout, codes: dict[str, np.ndarray], dates: np.ndarray) -> np.ndarray:
    """Number the visits by date. Rows of one date are further visits, unless they are copies."""
    table, moments = layout.table, pd.factorize(dates, sort=True)[0]
    if "species" in codes and (observer := observer_column(table)):
        # The species of one observer's visit stay together.
        moments = moments * len(observer.texts) + pd.factorize(observer.codes)[0]
    rounds = ordinals(*codes.values(), moments)
    if len(later := np.flatnonzero(rounds > 1)):
        firsts = np.flatnonzero(rounds == 1)[combined(*codes.values(), moments)[later]]
        columns = {c.name: c.labels()[1] for c in (*table.columns, layout.roles["detected"])}
        if differing := [name for name, at in columns.items() if (at[later] != at[firsts]).any()]:
            by_observer = (observer := observer_column(table)) and observer.name in differing
            (table.notes.add if by_observer else table.notes.warn)(
                f"{len(later):,} row(s) share a site and a date with an earlier one, such as row "
                f"{table.rows[later[0]]}, and were read as further visits. They differ in "
                f"{listing(differing, 3)}; if that is the species or part of the site's id, say so "
                "with columns=."
            )
            moments = moments * rounds.max() + rounds - 1
    return pd.Series(moments).groupby([codes["site"], codes["year"]]).rank("dense").to_numpy()


def observer_column(table: Table) -> Column | None:
    names = ("observer", "observers", "observer id", "surveyor", "recorded by", "recorder")
    return next(filter(None, (lookup(table, name) for name in names)), None)


def _check_span(table: Table, column: Column, years: np.ndarray) -> None:
    if np.ptp(years) <= _LONG_GAP:  # spares bincount's copy of the rows
        return
    rows = np.bincount(years)
    present = np.flatnonzero(rows)
    steps = np.diff(present)
    if steps.max() <= _LONG_GAP and present[-1] - present[0] < MAX_YEARS:
        return
    before, after = present[steps.argmax() :][:2]
    odd = before if rows[: before + 1].sum() < rows[after:].sum() else after
    row = int((years == odd).argmax())
    if present[-1] - present[0] >= MAX_YEARS:
        raise table.error(
            row,
            f"{column.text(row)!r} in column {column.name!r} makes the years run from "
            f"{present[0]} to {present[-1]}, past the limit of {MAX_YEARS} years. Is it mistyped?",
        )
    if present[-1] < 100 and steps.max() > 40:
        fault = f"the years jump from {before} to {after}. Write them with four digits."
        raise table.error(row, fault)
    table.notes.warn(f"there is no survey between {before} and {after}. Is {odd} mistyped?")
