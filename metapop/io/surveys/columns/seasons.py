"""Seasons, which may span the new year: from their names, from dates, or from `season_start`."""

import re

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.tables.cells.dates import full_year
from metapop.io.tables.cells.values import try_numbers, whole_numbers
from metapop.io.tables.cells.words import GAP, YEAR
from metapop.io.tables.roles import lookup, plain
from metapop.io.tables.table import Column, Table

_HEADINGS = re.compile(
    r"(?:survey|field|breeding|sampling|study|primary)?(?:season|winter|period|session|campaign)"
    r"(?:id|no|number|name|label|year)?|(?:water|hydro|hydrological|bio|biological)year"
)
_NAMED = re.compile(
    rf"(\D*)(?:({YEAR}|\d\d(?=[/\u2013-])) ?[/_\u2013-] ?(\d{{4}}|\d\d)|({YEAR})|(?<=')(\d\d))(\D*)"
)
_NUMBERED = re.compile(r"(?i)(?:y|yr|year|s|season|winter)[\W_]*(\d\d?)")
_DAY = np.timedelta64(1, "D")


def season_column(table: Table) -> Column | None:
    seasons = (column for column in table.columns if _HEADINGS.fullmatch(plain(column.name)))
    return next((column for column in seasons if not column.blank.all()), None)


def _year_in(text: str) -> tuple[float, str]:
    """Return the year in which a season like "Winter 2019/20" starts, or NaN; and its words."""
    if numbered := _NUMBERED.fullmatch(text):
        return int(numbered[1]), ""
    match = _NAMED.fullmatch(text)
    if not match or (match[3] and (int(match[3]) - int(match[2])) % 100 != 1):
        return np.nan, ""
    return full_year(match[2] or match[4] or match[5]), plain(match[1] + match[6])


def _years_in(column: Column) -> np.ndarray:
    return np.array([_year_in(text)[0] for text in column.strings], float)


def _sharing_a_year(column: Column) -> list[str]:
    """Return any seasons, such as spring and fall, that would become one year."""
    by_year: dict[float, dict[str, str]] = {}
    for text in column.strings:
        year, words = _year_in(text)
        if words:
            by_year.setdefault(year, {})[words] = text
    return next((sorted(texts.values()) for texts in by_year.values() if len(texts) > 1), [])


def named_years(table: Table, column: Column) -> np.ndarray:
    """Return each text's year, whether it is a number or a season's name."""
    values, wrong = try_numbers(table, column)
    if not wrong.any():
        return whole_numbers(table, column, "a year")
    years = np.where(wrong, _years_in(column), values)
    fault = "is not a year. Write it like 2019, or a season like 2019/20."
    table.refuse(column, np.isnan(years), fault)
    if shared := _sharing_a_year(column):
        raise InputError(
            f"{table.source}: {listing(shared)} in {column.name!r} are seasons of one year, and a "
            "survey has one season a year. Number the seasons 1, 2, 3 in a column, or give them "
            "one year, and name that column with columns={'year': ...}."
        )
    table.notes.add(f"the seasons in {column.name!r} are labeled by their first year.")
    return years


def calendar_years(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("datetime64[Y]").astype(np.int64) + 1970).astype(np.int32)


def _day_of_year(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("datetime64[D]") - dates.astype("datetime64[Y]")) / _DAY + 1


def settle_seasons(layout: Layout, dates: np.ndarray | None, options: Options) -> None:
    """Give the role of year to whatever keeps the seasons whole."""
    table, parts = layout.table, layout.roles
    if options.season_start is not None:
        parts["year"] = _from_start(layout, dates, options.season_start)
        return
    season = None if "year" in options.columns else season_column(table)
    if season and options.visits_per_year is None:
        if "year" not in parts and dates is None:
            if not np.isnan(_years_in(season)).all():
                parts["year"] = season
                table.take_out("year", season)
            elif len(set(season.strings)) > 1:
                _say_unused(table, season)
        elif years := _from_season(layout, season, dates):
            parts["year"] = years
            table.use("year", season)
            return
    if dates is not None and "year" not in options.columns:
        _doubt_calendar(layout, dates[~np.isnat(dates)], ~np.isnat(dates))


def _say_unused(table: Table, season: Column) -> None:
    table.notes.warn(
        f"{season.name!r} does not give the years, and is only a covariate. If its seasons are "
        f"numbered in order, give columns={{'year': {season.name!r}}}."
    )


def _from_start(layout: Layout, dates: np.ndarray | None, start: tuple[int, int]) -> Column:
    table, parts = layout.table, layout.roles
    month, day = lookup(table, "month"), lookup(table, "day")
    if dates is not None:
        if (gaps := np.isnat(dates)).any():
            raise table.error(gaps.argmax(), "season_start= needs the visit's date. Fill it in.")
        days = pd.DatetimeIndex(dates)
        years, months, numbers = days.year, days.month, days.day
    elif month and "year" in parts and (day or start[1] == 1):
        years = whole_numbers(table, parts["year"], "a number")[parts["year"].codes]
        months = whole_numbers(table, month, "a number")[month.codes]
        numbers = whole_numbers(table, day, "a day")[day.codes] if day and start[1] > 1 else 1
    else:
        raise InputError(
            f"{table.source} has no dates for season_start= to divide. Leave it out, or name "
            "their column with columns={'date': ...}."
        )
    seasons = np.asarray(years - (100 * months + numbers < 100 * start[0] + start[1]), int)
    table.notes.add("each year starts on {:02}-{:02}, and is labeled by its start.".format(*start))
    return Column.of_series("season", pd.Series(seasons))


def _from_season(layout: Layout, season: Column, dates: np.ndarray | None) -> Column | None:
    """Return the years by a column of seasons, where those differ from the calendar's."""
    table, year = layout.table, layout.roles.get("year")
    if season.matches(GAP).any():
        return None
    named, codes = _years_in(season), season.labels()[1]
    if year is not None:
        calendar = try_numbers(table.quiet(), year)[0][year.codes]
    elif dates is not None and not np.isnat(dates).any():
        calendar = calendar_years(dates)
    else:
        return None
    span = pd.Series(calendar).groupby(codes).agg(["min", "max"])
    if (span["max"] == span["min"]).all():
        if year is None and _sharing_a_year(season):
            _say_unused(table, season)
        return None
    if (named > 1700).all() and not _sharing_a_year(season):
        years = named[season.codes].astype(int)
        if not (np.abs(calendar - years) <= 1).all():
            return None
    elif dates is not None and _are_consecutive(dates, codes):
        # A season in which only the months after the new year were surveyed began before it.
        starts = pd.Series(_origins(dates, codes)).groupby(codes).min()
        if starts.duplicated().any():
            _say_unused(table, season)
            return None
        years = starts.to_numpy()[codes]
    else:
        return None
    note = f"the years are the seasons in {season.name!r}, which span the new year."
    if year:
        table.notes.warn(f"{note} To follow {year.name!r}, give columns={{'year': {year.name!r}}}.")
    else:
        table.notes.add(note)
    return Column.of_series(season.name, pd.Series(years))


def _are_consecutive(dates: np.ndarray, seasons: np.ndarray) -> bool:
    """Tell whether each season lasts under a year, and ends before the next begins."""
    span = pd.Series(dates).groupby(seasons).agg(["min", "max"]).sort_values("min")
    first, last = span["min"].to_numpy(), span["max"].to_numpy()
    return bool((last - first < 366 * _DAY).all() and (first[1:] > last[:-1]).all())


def _doubt_calendar(layout: Layout, dates: np.ndarray, rows: np.ndarray) -> None:
    """Warn where calendar years cut through the months in which the visits fall."""
    table, year = layout.table, layout.roles.get("year")
    days = np.unique(dates.astype("datetime64[D]"))
    if len(days) < 2 or (year is None and "date" not in layout.roles):
        return
    of_year = np.unique(_day_of_year(days))
    gaps = np.diff(of_year, append=of_year[0] + 365)
    opening = of_year[(gaps.argmax() + 1) % len(gaps)]
    first, last = _day_of_year(days[[0, -1]])
    crosses = np.diff(calendar_years(days)) == 1
    is_near = (crosses & (np.diff(days) < 62 * _DAY)).any()
    is_winter = gaps.argmax() < len(gaps) - 1 and crosses.any() and last < opening <= first
    is_winter |= bool(is_near and gaps.max() > 62)
    if year is not None:  # a table that names its years may well be of whole calendar years
        given = try_numbers(table.quiet(), year)[0][year.codes[rows]]
        if not is_winter or (given != calendar_years(dates)).any():
            return
    if is_winter or is_near:
        month = int((opening - 1) // 30.5) + 1 if is_winter else 7
        table.notes.warn(
            "visits before and after the new year, as in December and in January, fall in "
            f"different years. To keep such seasons whole, give season_start='{month:02}-01'."
        )


def _origins(dates: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """Return for each date the calendar year in which its season began."""
    years, days = calendar_years(dates), _day_of_year(dates)
    grouped = pd.Series(dates).groupby(seasons)
    first, last = (grouped.transform(end).to_numpy() for end in ("min", "max"))
    spans = (calendar_years(last) > calendar_years(first)) & (last - first < 366 * _DAY)
    if not spans.any():
        return years
    after = spans & (years > calendar_years(first)) & ~np.isnat(dates)
    turn = (np.nanmin(days[spans & ~after]) + days[after].max()) / 2
    return np.where(spans, calendar_years(first), years - (_day_of_year(last) < turn))


def days_of_season(dates: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Return the day of the year, which counts on where a season runs into the next year."""
    calendar = calendar_years(dates)
    origins = np.where(calendar == years + 1, years, calendar)
    if (calendar != years).any() and not (calendar == years + 1).any():
        origins = _origins(dates, years)
    new_year = np.where(np.isnat(dates), 0, origins - 1970).astype("datetime64[Y]")
    return (dates.astype("datetime64[D]") - new_year) / _DAY + 1
