"""What the text in a column means: numbers or detections."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metapop.io.tables.cells.words import GAP, NO, NO_VISIT, OUT_OF, SHORT_NO_VISIT, YES
from metapop.io.tables.table import Column, Table

_SPACING = r" '\x{a0}\x{2009}\x{202f}\x{2019}"  # what else may part the thousands
_OTHER_MARK = {".": ",", ",": "."}
NEEDS_VISITS = "Give each visit a row or a column with its 0, 1 or 2, or leave out states=."
_NO_DETECTION = "is not a detection. Use 1 or 0, yes or no, true or false, or a count."
MAX_COUNT = 10**7  # single precision holds every whole number up to here
_NO_COUNT = (
    "is not a count. Write the number of animals as a whole number from 0, or leave out counts= to "
    "read detections."
)
_NO_STATE = (
    "is not a state. Write 0 for nothing, 1 for present, or 2 for breeding or a pair; for counts, "
    "leave out states=."
)


def number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACING}]\d{{3}})+"
    return rf"[-+\x{{2212}}]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"


def try_numbers(table: Table, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return each text's number or NaN, and which texts are neither a number nor a gap."""
    if (plain := _plain_numbers(table, column)) is not None:
        return plain, np.isinf(plain)
    gaps = column.matches(GAP)
    valid = {mark: column.matches(number_pattern(mark)) for mark in ".,"}
    mark = table.decimal or _decimal_mark(table, column, valid)
    if mark == "," and not table.decimal:
        table.notes.add("the comma is the decimal mark.")
    texts = column.texts.filter(valid[mark])
    texts = pc.replace_substring_regex(texts, f"[+{_OTHER_MARK[mark]}{_SPACING}]", "")
    texts = pc.replace_substring(pc.replace_substring(texts, mark, "."), "\u2212", "-")
    values = np.full(len(gaps), np.nan)
    values[valid[mark]] = texts.cast(pa.float64()).to_numpy()
    return values, ~(valid[mark] | gaps) | np.isinf(values)


def numbers(table: Table, column: Column) -> np.ndarray:
    """Return each text's number, or NaN for a gap. Refuse any other text."""
    values, wrong = try_numbers(table, column)
    table.refuse(column, wrong, "is not a number. Write the number alone, or leave a gap blank.")
    return values


def whole_numbers(table: Table, column: Column, what: str, *, gaps: bool = False) -> np.ndarray:
    values, wrong = try_numbers(table, column)
    wrong |= (values < 0) | (values > np.floor(values)) | (np.isnan(values) & (not gaps))
    table.refuse(column, wrong, f"is not {what}. Write a whole number there.")
    return values


def own_no_visit(table: Table, column: Column) -> np.ndarray:
    """Flag the texts that the user has named with no_visit=."""
    words = pa.array([word.lower() for word in table.no_visit], column.texts.type)
    named = pc.is_in(pc.utf8_lower(column.texts), words).to_numpy(zero_copy_only=False)
    table.notes.heeded.update(["no_visit"] * bool(named.any()))
    return named


def try_detections(table: Table, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return each text's count, or NaN for no visit, and which texts are no detection at all."""
    values, wrong = try_numbers(table, column)
    if wrong.any():
        yes, no = column.matches(YES), column.matches(NO)
        values = np.where(yes, 1, np.where(no, 0, values))
        wrong = wrong & ~(yes | no | column.matches(f"{NO_VISIT}|{SHORT_NO_VISIT}"))
    if table.no_visit:
        unvisited = own_no_visit(table, column)
        values, wrong = np.where(unvisited, np.nan, values), wrong & ~unvisited
    return values, wrong | (values < 0) | (values > np.floor(values))


def detection_counts(table: Table, column: Column, *, fractions: bool = False) -> np.ndarray:
    """Return each text's count or NaN. With `fractions`, a cell like 2/3 passes, for `out_of`."""
    values, wrong = try_detections(table, column)
    if table.counts:
        wrong = wrong | (column.matches(f"{YES}|{NO}") & ~np.isnan(values)) | (values > MAX_COUNT)
    if (wrong := wrong | (table.states & (values > 2))).any():
        sums_up = wrong & column.matches(OUT_OF)
        if table.states:
            table.refuse(column, sums_up, f"sums up visits. {NEEDS_VISITS}")
        wrong &= ~sums_up | (not fractions) | table.counts
        word = column.text(column.first_row(wrong))[:20]
        remedy = f"If it stands for a visit that was not made, give no_visit={word!r}."
        fault = _NO_STATE if table.states else _NO_COUNT if table.counts else _NO_DETECTION
        table.refuse(column, wrong, f"{fault} {remedy}")
    if (short := column.matches(SHORT_NO_VISIT) & ~own_no_visit(table, column)).any():
        word = min(column.texts.filter(short).to_pylist())
        table.notes.warn(
            f"{word!r} was read as no visit; no_visit={word!r} confirms that. If it means not "
            "seen, write 0."
        )
    elif column.matches(NO_VISIT).any():
        table.notes.add("words such as 'not surveyed' were read as no visit.")
    return values


def detections(table: Table, column: Column) -> np.ndarray:
    """Return each row's 1, 0 or NaN, or 2 among states, or its count if those are kept."""
    counts = detection_counts(table, column)
    if table.counts:
        return counts.astype(np.float32)[column.codes]
    if (counts > table.highest).any():
        most = f"{np.nanmax(counts):g}"
        table.notes.warn(
            f"counts in {column.name!r}, up to {most}, were reduced to 1 (detected)."
            + f" If {most} stands for no visit, give no_visit='{most}'." * (set(most) == {"9"})
            + " If 2 is a state, such as breeding, states=True keeps it." * (most == "2")
        )
    return np.minimum(counts, table.highest).astype(np.float32)[column.codes]


def out_of(table: Table, column: Column) -> tuple[Column, Column] | None:
    """Return the detections and the visits in cells like 2/3, if the column has any."""
    is_fraction = column.matches(OUT_OF) & ~own_no_visit(table, column)
    if not is_fraction.any():
        return None
    table.refuse(
        column,
        ~np.isnan(detection_counts(table, column, fractions=True)),
        "does not say out of how many visits, as other cells do. Write it like 2/3.",
    )
    pairs = [
        re.findall(r"\d+", text) if fits else ["", ""]
        for text, fits in zip(column.strings, is_fraction, strict=True)
    ]
    hits, visits = map(column.recoded, zip(*pairs, strict=True))
    return hits, visits


def _plain_numbers(table: Table, column: Column) -> np.ndarray | None:
    """Parse numbers quickly if all are as programs write them, and a dot cannot part thousands."""
    if column.kind != "numbers":
        has_dots = pc.any(pc.match_substring(column.texts, ".")).as_py()
        if table.decimal == "," or (has_dots and table.delimiter not in (",", None)):
            return None
    gaps = pc.is_in(column.texts, pa.array(["", "NA"]))
    try:
        values = pc.if_else(gaps, "nan", column.texts).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return values.to_numpy() + 0.0  # a copy, and without negative zeros


def _decimal_mark(table: Table, column: Column, valid: dict[str, np.ndarray]) -> str:
    """Return the decimal mark, given which texts are `valid` numbers under each."""
    only = {mark: valid[mark] & ~valid[_OTHER_MARK[mark]] for mark in ".,"}
    if only["."].any():
        if only[","].any() and (valid["."] | valid[","] | column.matches(GAP)).all():
            rare = min(".,", key=lambda mark: only[mark][column.codes].sum())
            table.refuse(
                column, only[rare], "has another decimal mark than other rows. Use one throughout."
            )
        return "."
    if only[","].any():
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
    return mark


def _marks_in_use(table: Table) -> set[str]:
    """Return the decimal marks that the table's columns of numbers leave in no doubt."""
    marks = set()
    for column in table.columns:
        valid = {mark: column.matches(number_pattern(mark)) | column.matches(GAP) for mark in ".,"}
        marks |= {mark for mark in ".," if valid[mark].all() and not valid[_OTHER_MARK[mark]].all()}
    return marks
