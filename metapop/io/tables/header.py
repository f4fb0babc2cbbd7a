"""Find the header among a file's first rows, or find that there is none."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from metapop.io.notes import Notes
from metapop.io.tables.roles import KNOWN, plain
from metapop.io.tables.table import SPACES, clean_heading

SAMPLE_ROWS = 200
_BINARY = re.compile(r"(?i)[01]([.,]0+)?|yes|no|y|n|t|f|true|false|present|absent|na|nan|n/a|[-.]|")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Header:
    names: list[str] | None
    first_row: int  # of the data, from 0
    known: bool = False  # whether a name in it means something to the readers


def find_header(sample: Sequence[Sequence[str]], expected: Collection[str], notes: Notes) -> Header:
    rows = [[cell.strip(SPACES) for cell in row] for row in sample[:SAMPLE_ROWS]]
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        return Header(None, len(rows))
    widest = max(count * (not _is_remark(row)) for count, row in zip(filled, rows, strict=True))
    widest = widest or max(filled)
    known = [
        _known_names(row, expected) if 2 * count > widest else 0
        for row, count in zip(rows, filled, strict=True)
    ]
    at = max(range(len(rows)), key=lambda row: (known[row], filled[row], -row))
    start = next(
        row
        for row, cells in enumerate(rows)
        if filled[row]
        and (3 * filled[row] >= 2 * widest or _is_history(cells))
        and (not _is_remark(cells) or filled[row] == widest)
    )
    # One familiar word among the data, such as a habitat called "plot", is not a header.
    leads = at <= start or filled[at] > filled[start]
    is_header = known[at] > 1 or (known[at] == 1 and leads and not _is_history(rows[at]))
    if not is_header:
        at = start
        is_header = _heads(rows[at], rows[at + 1 :])
    names = [clean_heading(cell) for cell in rows[at]] if is_header else None
    above = at
    if names and at and (grouped := _under_groups(rows[at - 1], names)):
        names, above = grouped, at - 1
        notes.add("the header has two rows, of which the upper names groups of columns.")
    if skipped := sum(map(bool, filled[:above])):
        report = notes.add if known[at] else notes.warn
        report(f"{skipped} title row{'s' * (skipped > 1)} above the table skipped.")
    return Header(names, at + is_header, bool(known[at]))


def _known_names(row: list[str], expected: Collection[str]) -> int:
    names = {
        plain(cell)
        for cell in row
        if cell and not cell.endswith(":") and not _NUMBER.fullmatch(cell)
    }
    if len(row) > 2 and _is_history(row):  # "y" and "present" are detections as well as names
        return 0
    return sum(name in KNOWN or name in expected for name in names)


def _is_remark(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#")


def _is_history(row: list[str]) -> bool:
    """Whether a row is detections, after an id or not."""
    cells = [cell for cell in row[1:] if cell] or row[:1]
    return bool(cells) and all(map(_BINARY.fullmatch, cells))


def _heads(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is unlike those below it in the way of a header."""
    columns = list(zip_longest(*[cells for cells in below if any(cells)], fillvalue=""))
    pairs = [(cell, column) for cell, column in zip(row, columns, strict=False) if cell]
    if not pairs:
        return not _is_history(row)
    tail = [cell for cell, _ in pairs[1:]] or [pairs[0][0]]
    if all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in tail):
        numbers = [int(cell) for cell in tail]
        if all(1700 < number < 2250 for number in numbers) and all(
            cell not in column for cell, column in pairs[1:]
        ):
            return True
        counting = all(after == before + 1 for before, after in pairwise(numbers))
        binary_below = all(_BINARY.fullmatch(cell) for _, column in pairs[1:] for cell in column)
        if counting and len(pairs) > 1 and numbers[-1] > 1 and binary_below:
            return True
    words = [not _is_value(cell) for cell, _ in pairs]
    over_values = [
        word and 2 * sum(map(_is_value, column)) > len(column)
        for word, (_, column) in zip(words, pairs, strict=True)
    ]
    if _is_history(row) and not over_values[0]:
        return False
    return all(words) or (
        any(over_values) and 2 * sum(bool(_BINARY.fullmatch(cell)) for cell in tail) <= len(tail)
    )


def _is_value(cell: str) -> bool:
    return bool(_BINARY.fullmatch(cell) or _NUMBER.fullmatch(cell))


def _under_groups(upper: list[str], names: list[str]) -> list[str] | None:
    """Join a row like `2001, , 2002, ` to one like `1, 2, 1, 2`."""
    joined, group = [], ""
    for label, name in zip_longest(upper, names, fillvalue=""):
        numbered = re.fullmatch(r"\D*(\d+)", name)
        group = (label or group) if numbered else ""
        joined.append(f"{clean_heading(group)}.{numbered[1]}" if numbered and group else name)
    before, after = [name for name in names if name], [name for name in joined if name]
    return joined if len(set(before)) < len(before) and len(set(after)) == len(after) else None
