"""A column as a covariate: numbers, dates or categories."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from metapop.errors import listing
from metapop.io.ledger import COVARIATE
from metapop.io.tables.cells import units
from metapop.io.tables.cells.values import own_no_visit, try_numbers
from metapop.io.tables.cells.words import GAP, NO_VISIT
from metapop.io.tables.table import Column, Table

_SHEET_ERROR = r"#(?:div/0|ref|value|num|null|name)[!?]"
_ROUGH_NUMBER = r"(?:[<>~\x{2264}\x{2265}]=?|ca?\.?|approx\.?|about) ?[\d.,]+.*|[\d.,]+ ?[+?*]"
_MOST_CATEGORIES = 1000  # more are remarks or ids
_KEEP = "as a pandas Categorical, or with an apostrophe before each cell"


def covariate(table: Table, column: Column) -> np.ndarray:
    """Return each text as a float or a date if the whole column is one, or else as text."""
    table.use(COVARIATE, column)
    if column.kind == "categories":
        if column.first_level not in (None, usual := min(filter(None, column.strings), default="")):
            table.notes.warn(
                f"the first level of {column.name!r} is {column.first_level!r}, but a formula "
                f"takes {usual!r} as the reference. To keep yours, write "
                f"relevel({column.name}, ref={column.first_level!r})."
            )
        return np.array(column.strings, dtype=object)
    if column.kind == "cells" and column.matches("|'.*").all() and not column.blank.all():
        return np.array([text[1:] for text in column.strings], dtype=object)
    if column.kind == "codes":
        measured = _with_unit(table, column)
        return _categories(table, column, column.blank) if measured is None else measured
    values, wrong = try_numbers(table, column)
    if wrong.any() and (column.matches(_SHEET_ERROR) == wrong).all():
        table.notes.warn(
            f"spreadsheet errors in {column.name!r}, such as #REF!, were read as gaps."
        )
        return values
    if wrong.any() and not np.isnan(values).all():
        unmeasured = column.matches(NO_VISIT) | own_no_visit(table, column)
        if not (wrong & ~unmeasured).any():
            table.notes.add(f"words for no visit in {column.name!r} were read as gaps.")
            return values
    if not wrong.any() and not column.matches(r"0\d+").any():  # 007 is a code
        _doubt_numbers(table, column, values)
        return values
    gaps = column.matches(GAP)
    if (gaps | column.matches("true|false")).all():
        return np.where(gaps, np.nan, column.matches("true"))
    if (gaps | column.matches(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")).all():
        written = np.where(gaps, "", np.array(column.strings, dtype=object))
        dates = pd.to_datetime(written, format="ISO8601", errors="coerce")
        if (dates.isna() == gaps).all() and 1700 < dates.min().year <= dates.max().year < 2250:
            return dates.to_numpy("datetime64[ns]")
    if (measured := _with_unit(table, column)) is not None:
        return measured
    if wrong.any() and _is_meant_as_numbers(column, values, wrong):
        table.notes.warn(
            f"{column.name!r} was read as categories, not as numbers, because it holds "
            f"{min(column.texts.filter(wrong).to_pylist())!r}. For numbers, write one alone in "
            "each cell, all in one unit."
        )
    return _categories(table, column, gaps)


def _doubt_numbers(table: Table, column: Column, values: np.ndarray) -> None:
    if column.kind == "strings" and not np.isnan(values).all():
        table.notes.warn(
            f"the text in {column.name!r} is all numbers, and was read as numbers. "
            "Make it a pandas Categorical to keep it as categories."
        )
    for sentinel in (-99, -999, -9999):
        if (values == sentinel).any() and not (values[values != sentinel] < -50).any():
            table.notes.warn(
                f"{sentinel} in {column.name!r} was read as a number. Leave a gap blank."
            )


def _with_unit(table: Table, column: Column) -> np.ndarray | None:
    """Return the numbers of cells like 12 m, where all have one unit. A zero needs none."""
    if (parted := units.split(table, column)) is None:
        return None
    values, named = parted
    used = set(named[np.nan_to_num(values) != 0]) or set(named) - {""}
    if len({unit.casefold() for unit in used}) > 1 or not units.is_known(unit := min(used)):
        return None
    table.notes.warn(
        f"{column.name!r} was read as numbers, without their unit {unit!r}. To keep it as text, "
        f"give it {_KEEP}."
    )
    return values


def _is_meant_as_numbers(column: Column, values: np.ndarray, wrong: np.ndarray) -> bool:
    is_number = ~np.isnan(values)
    if wrong[column.codes].sum() <= is_number[column.codes].sum():
        return True
    if len(column.texts) > 1 and units.mostly_measures(column):
        return True
    has_decimals = (values[is_number] % 1 != 0).any()
    return bool(is_number.any() and (has_decimals or column.matches(_ROUGH_NUMBER).any()))


def _categories(table: Table, column: Column, gaps: np.ndarray) -> np.ndarray:
    """Return the texts, in their commonest spelling where only case or spacing differs."""
    texts = np.where(gaps, "", np.array(column.strings, dtype=object))
    if len(texts) > _MOST_CATEGORIES:
        return texts
    uses = pd.Series(np.bincount(column.codes, minlength=len(texts))).groupby(texts).sum()
    alike = defaultdict(list)
    for text in uses.sort_values(ascending=False, kind="stable").index:
        alike[_without_accents(_folded(text))].append(text)
    joined, doubtful = {}, []
    for usual, *others in alike.values():
        for text in others:
            # In short codes such as Ba and BA, case often has a meaning.
            is_word = sum(map(str.isalpha, text)) > 2 or text.lower() == "no"
            if is_word and _folded(text) == _folded(usual):
                joined[text] = usual
            else:
                doubtful += [usual, text]
    if joined:
        table.notes.warn(
            f"in {column.name!r}, {listing(joined)} was read as {listing(joined.values())}. To "
            f"keep them apart, give the column {_KEEP}."
        )
    if doubtful:
        table.notes.warn(
            f"in {column.name!r}, {listing(dict.fromkeys(doubtful), 6)} look alike, and are "
            "different categories. If they are the same, spell them alike."
        )
    return np.array([joined.get(text, text) for text in texts], dtype=object)


def _folded(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    return re.sub(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])|(?<=[^\W\d_])\.$", "", text).casefold()


def _without_accents(text: str) -> str:
    if text.isascii() or len(text) < 4:
        return text
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
