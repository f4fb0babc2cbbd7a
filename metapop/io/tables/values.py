"""What the text in a column means: numbers, detections or a covariate."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metapop.io.tables.table import Column, Table

GAP = r"|na|n/a|n\.a\.|nan|<na>|#n/a|null|\.|-|--|\x{2013}|\x{2014}"
YES, NO = "yes|y|true|t|present|detected", "no|n|false|f|absent|not detected"
_SPACING = r" '\x{a0}\x{2009}\x{202f}\x{2019}"  # what else may part the thousands
_SHEET_ERROR = r"#(?:div/0|ref|value|num|null|name)[!?]"
_OTHER_MARK = {".": ",", ",": "."}


def number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACING}]\d{{3}})+"
    return rf"[-+\x{{2212}}]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"


def try_numbers(table: Table, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each text's number, NaN where it has none, and which texts are neither number nor gap."""
    if table.decimal != "," or column.kind == "numbers":
        plain = _plain_numbers(column)
        if plain is not None and (table.delimiter in (",", None) or _dots_are_sure(column)):
            return plain, np.isinf(plain)
    gaps = column.matches(GAP)
    valid = {mark: column.matches(number_pattern(mark)) for mark in ".,"}
    mark = table.decimal or _decimal_mark(table, column, valid)
    texts = column.texts.filter(valid[mark])
    texts = pc.replace_substring_regex(texts, f"[+{_OTHER_MARK[mark]}{_SPACING}]", "")
    texts = pc.replace_substring(pc.replace_substring(texts, mark, "."), "\u2212", "-")
    values = np.full(len(gaps), np.nan)
    values[valid[mark]] = texts.cast(pa.float64()).to_numpy()
    return values, ~(valid[mark] | gaps) | np.isinf(values)


def numbers(table: Table, column: Column) -> np.ndarray:
    """Each text's number, or NaN for a gap."""
    values, wrong = try_numbers(table, column)
    table.refuse(column, wrong, "is not a number. Write the number alone, or leave a gap blank.")
    return values


def whole_numbers(table: Table, column: Column, what: str, *, gaps: bool = False) -> np.ndarray:
    values, wrong = try_numbers(table, column)
    wrong |= (values < 0) | (values > np.floor(values)) | (np.isnan(values) & (not gaps))
    table.refuse(column, wrong, f"is not {what}. Write a whole number there.")
    return values


def try_detections(table: Table, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each text's count, NaN for no visit, and which texts are no detection at all."""
    values, wrong = try_numbers(table, column)
    yes, no = column.matches(YES), column.matches(NO)
    values = np.where(yes, 1, np.where(no, 0, values))
    return values, (wrong & ~yes & ~no) | (values < 0) | (values > np.floor(values))


def detection_counts(table: Table, column: Column) -> np.ndarray:
    values, wrong = try_detections(table, column)
    table.refuse(
        column,
        wrong,
        "is not a detection. Use 1 or 0, yes or no, true or false, or a count, and a blank, NA, "
        "'-' or '.' for no visit.",
    )
    return values


def detections(table: Table, column: Column) -> np.ndarray:
    """Each row's 1, 0 or NaN."""
    counts = detection_counts(table, column)
    if (counts > 1).any():
        table.notes.warn(
            f"counts in {column.name!r}, up to {np.nanmax(counts):g}, were reduced to 1 (detected)."
        )
    return np.minimum(counts, 1).astype(np.float32)[column.codes]


def covariate(table: Table, column: Column) -> np.ndarray:
    """Each text as a float or a date if the whole column is one, or else as text."""
    if column.kind == "categories":
        return np.array(column.strings, dtype=object)
    if column.kind == "cells" and column.matches("|'.*").all() and not column.blank.all():
        return np.array([text[1:] for text in column.strings], dtype=object)
    values, wrong = try_numbers(table, column)
    if wrong.any() and (column.matches(_SHEET_ERROR) == wrong).all():
        table.notes.warn(
            f"spreadsheet errors in {column.name!r}, such as #REF!, were read as gaps."
        )
        return values
    if not wrong.any() and not column.matches(r"0\d+").any():  # 007 is a code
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
        return values
    gaps = column.matches(GAP)
    if (gaps | column.matches("true|false")).all():
        return np.where(gaps, np.nan, column.matches("true"))
    if (gaps | column.matches(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")).all():
        written = np.where(gaps, "", np.array(column.strings, dtype=object))
        dates = pd.to_datetime(written, format="ISO8601", errors="coerce")
        if (dates.isna() == gaps).all() and 1700 < dates.min().year <= dates.max().year < 2250:
            return dates.to_numpy("datetime64[ns]")
    if wrong.any() and wrong[column.codes].sum() <= (~wrong & ~gaps)[column.codes].sum():
        table.notes.warn(
            f"{column.name!r} was read as categories, not as numbers, because it holds "
            f"{min(column.texts.filter(wrong).to_pylist())!r}."
        )
    return np.where(gaps, "", np.array(column.strings, dtype=object))


def _plain_numbers(column: Column) -> np.ndarray | None:
    """The quick way, for a column with nothing but numbers as programs write them."""
    gaps = pc.is_in(column.texts, pa.array(["", "NA"]))
    try:
        values = pc.if_else(gaps, "nan", column.texts).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return values.to_numpy() + 0.0  # a copy, and without negative zeros


def _dots_are_sure(column: Column) -> bool:
    return column.kind == "numbers" or not pc.any(pc.match_substring(column.texts, ".")).as_py()


def _decimal_mark(table: Table, column: Column, valid: dict[str, np.ndarray]) -> str:
    only = {mark: valid[mark] & ~valid[_OTHER_MARK[mark]] for mark in ".,"}
    if only["."].any() and only[","].any():
        if (valid["."] | valid[","] | column.matches(GAP)).all():
            rare = min(".,", key=lambda mark: only[mark][column.codes].sum())
            table.refuse(
                column, only[rare], "has another decimal mark than other rows. Use one throughout."
            )
        return "."
    if only["."].any():
        return "."
    if only[","].any():
        table.notes.add("the comma is the decimal mark.")
        return ","
    # What is left, such as 1.234 or 1,234, is a number under either mark.
    doubtful = valid["."] & column.matches(".*[.,].*")
    if not doubtful.any() or not (valid["."] | column.matches(GAP)).all():
        return "."
    mark = "," if column.matches(".*,.*").any() else "."
    seen = _marks_in_use(table)
    customary = table.delimiter == ";" if mark == "," else table.delimiter != ";"
    if _OTHER_MARK[mark] in seen or not (mark in seen or customary):
        table.refuse(
            column,
            doubtful,
            "may have decimals or thousands. Give the decimal mark: decimal='.' or decimal=','.",
        )
    if mark == ",":
        table.notes.add("the comma is the decimal mark.")
    return mark


def _marks_in_use(table: Table) -> set[str]:
    """The decimal marks that the table's columns of numbers leave in no doubt."""
    marks = set()
    for column in table.columns:
        valid = {mark: column.matches(number_pattern(mark)) | column.matches(GAP) for mark in ".,"}
        marks |= {mark for mark in ".," if valid[mark].all() and not valid[_OTHER_MARK[mark]].all()}
    return marks
