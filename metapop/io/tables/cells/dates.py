"""Dates, whose order of day and month is proved by the column or given by the user.

pandas parses each candidate format. Left to guess, it would take the order from the first date.
"""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.table import Column, Table

_FORMATS = [
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
]


def read_dates(
    table: Table, column: Column, date_format: str | None, witnesses: Sequence[str] = ()
) -> np.ndarray:
    """Return each text's date, or NaT for a gap. The `witnesses` must fit the same format."""
    gaps = column.matches(GAP)
    if date_format is not None:
        table.notes.heeded.add("date_format")
        dates = by_format(column.strings, date_format)
        wrong = np.isnat(dates) & ~gaps
        table.refuse(column, wrong, f"does not fit date_format={date_format!r}. Correct either.")
        return dates
    table.refuse(
        column,
        column.matches(r"[1-6]\d{4}(?:[.,]\d+)?"),
        "looks like a spreadsheet's count of days, whose start differs between workbooks. "
        "Format the column as dates and save it again.",
    )
    days = list(map(_spaced, column.strings))
    readings = {form: by_format(days, form) for form in _FORMATS}
    failures = {form: np.isnat(dates) & ~gaps for form, dates in readings.items()}
    uses = np.bincount(column.codes, minlength=len(gaps))
    fitting = [form for form in _FORMATS if not failures[form].any()]
    if witnesses and len(fitting) > 1:
        others = list(map(_spaced, witnesses))
        fitting = [f for f in fitting if not np.isnat(by_format(others, f)).any()] or fitting
    best = min(fitting or _FORMATS, key=lambda form: uses[failures[form]].sum())
    table.refuse(
        column,
        failures[best],
        "is not a date, or is not written like the others. Write dates as 2004-05-31, or say how "
        "they are written, as in date_format='%d/%m/%Y'.",
    )
    for form in fitting:
        table.refuse(
            column,
            (readings[form] != readings[best]) & ~gaps,
            f"may be {_in_words(best)} or {_in_words(form)}, and no other date settles it. "
            "Say which, as in date_format='%d/%m/%Y' or date_format='%m/%d/%Y'.",
        )
    table.notes.add(f"dates in {column.name!r} are {_in_words(best)}.")
    return readings[best]


def by_format(texts: list[str], date_format: str) -> np.ndarray:
    """Parse dates in one format, with NaT where it does not fit."""
    if not re.search("%[Yy]", date_format):
        raise InputError(f"date_format={date_format!r} has no year. Write it like '%d/%m/%Y'.")
    if date_format.endswith(("%m%d%y", "%d%m%y")):  # stored as a number, 070199 loses its zero
        texts = [re.sub(r"(?<!\d)\d{5}$", r"0\g<0>", text) for text in texts]
    try:
        dates = pd.to_datetime(pd.Series(texts, dtype=object), format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"date_format={date_format!r} is not a format: {error}") from error
    dates = dates.dt.tz_localize(None)
    if "%y" in date_format:
        ahead = dates.dt.year > datetime.date.today().year + 1
        dates = dates.mask(ahead, dates - pd.DateOffset(years=100))
    return dates.where(dates.dt.year.between(1700, 2250)).to_numpy("datetime64[ns]")


def full_year(digits: str) -> int:
    """Return a year with its century: 2019 for 19, and 1998 for 98."""
    year = int(digits) + 2000 * (len(digits) == 2)
    return year - 100 * (len(digits) == 2 and year > datetime.date.today().year + 1)


def _spaced(text: str) -> str:
    """Return a date with plain spaces between its parts, and without a weekday."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    return " ".join(
        part[:3] if part.isalpha() else part for part in re.findall(r"\d+|[^\W\d]+", text)
    )


def _in_words(form: str) -> str:
    words = {"Y": "year", "y": "year", "m": "month", "b": "month", "d": "day"}
    return "-".join(words[part[1]] for part in form.split())
