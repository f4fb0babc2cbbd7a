"""Find the header among a file's first rows, or find that there is none."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from metapop.io.notes import Notes
from metapop.io.tables.cells.words import NO, NO_VISIT, SHORT_NO_VISIT
from metapop.io.tables.formats.header_groups import joined_names
from metapop.io.tables.roles import KNOWN, plain
from metapop.io.tables.table import SPACES, clean_heading

SAMPLE_ROWS = 200
_BINARY = re.compile(
    rf"(?i)[01]([.,]0+)?|yes|y|t|true|present|{NO}|{NO_VISIT}|{SHORT_NO_VISIT}|na|nan|n/a|[-.]|"
)
_STATE = re.compile(rf"{_BINARY.pattern}|2([.,]0+)?")
# Among the expected headings, this says that a 2 is as usual a cell as a 1. No heading is like it.
STATE_CELLS = "<states>"
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Header:
    names: list[str] | None
    first_row: int  # of the data, from 0
    known: bool = False  # whether a name in it means something to the readers


def find_header(sample: Sequence[Sequence[str]], expected: Collection[str], notes: Notes) -> Header:
    """Return the row with the most known headings, or else the first full row if it is no data."""
    rows = [[cell.strip(SPACES) for cell in row] for row in sample[:SAMPLE_ROWS]]
    detection = _STATE if STATE_CELLS in expected else _BINARY
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        return Header(None, len(rows))
    widest = max(count * (not _is_remark(row)) for count, row in zip(filled, rows, strict=True))
    widest = widest or max(filled)
    known = [
        _known_names(row, expected, detection) if 2 * count > widest else 0
        for row, count in zip(rows, filled, strict=True)
    ]
    at = max(range(len(rows)), key=lambda row: (known[row], filled[row], -row))
    start = next(
        row
        for row, cells in enumerate(rows)
        if filled[row]
        and (3 * filled[row] >= 2 * widest or _is_history(cells, detection))
        and (not _is_remark(cells) or filled[row] == widest)
    )
    # One familiar word among the data, such as a habitat called "plot", is not a header.
    leads = at <= start or filled[at] > filled[start]
    is_header = known[at] > 1 or (known[at] == 1 and leads and not _is_history(rows[at], detection))
    if not is_header:
        at = start
        is_header = _heads(rows[at], rows[at + 1 :], detection)
        if detection is _STATE and not is_header and _may_number_visits(rows[at]):
            notes.warn(
                f"the first row, {' '.join(rows[at])[:40]!r}, was read as a site's states. If it "
                "is a header, head the visits y.1, y.2 and so on."
            )
    names = [clean_heading(cell) for cell in rows[at]] if is_header else None
    above = at
    if grouped := _two_rows(rows, at, is_header, expected):
        names, above = grouped
        at, is_header, known[above + 1] = above + 1, True, _known_names(names, expected, detection)
        notes.add("the header has two rows, of which the upper names groups of columns.")
    if skipped := sum(map(bool, filled[:above])):
        report = notes.add if known[at] else notes.warn
        report(f"{skipped} title row{'s' * (skipped > 1)} above the table skipped.")
    return Header(names, at + is_header, bool(known[at]))


def _known_names(row: list[str], expected: Collection[str], detection: re.Pattern[str]) -> int:
    names = {
        plain(cell)
        for cell in row
        if cell and not cell.endswith(":") and not _NUMBER.fullmatch(cell)
    }
    if len(row) > 2 and _is_history(row, detection):  # "y" and "present" may be either
        return 0
    return sum(name in KNOWN or name in expected for name in names)


def _is_remark(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#")


def _is_history(row: list[str], detection: re.Pattern[str]) -> bool:
    """Return whether a row is detections, after an id or not."""
    cells = [cell for cell in row[1:] if cell] or row[:1]
    return bool(cells) and all(map(detection.fullmatch, cells))


def _may_number_visits(row: list[str]) -> bool:
    numbers = row if _NUMBER.fullmatch(row[0]) else row[1:]
    return numbers in (["1", "2"], ["0", "1", "2"])


def _heads(row: list[str], below: list[list[str]], detection: re.Pattern[str]) -> bool:
    """Return whether a row is unlike those below it in the way of a header."""
    columns = list(zip_longest(*[cells for cells in below if any(cells)], fillvalue=""))
    pairs = [(cell, column) for cell, column in zip(row, columns, strict=False) if cell]
    if not pairs:
        return not _is_history(row, detection)
    tail = [cell for cell, _ in pairs[1:]] or [pairs[0][0]]
    if all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in tail):
        numbers = [int(cell) for cell in tail]
        are_years = all(1700 < number < 2250 for number in numbers) and all(
            cell not in column for cell, column in pairs[1:]
        )
        # A history of states, such as 2010, stands above others of its length.
        if are_years and not (detection is _STATE and {*map(len, pairs[-1][1])} == {4}):
            return True
        counting = all(after == before + 1 for before, after in pairwise(numbers))
        fits_below = all(detection.fullmatch(cell) for _, column in pairs[1:] for cell in column)
        if counting and len(pairs) > 1 and numbers[-1] > 1 + (detection is _STATE) and fits_below:
            return True
    words = [not _is_value(cell) for cell, _ in pairs]
    over_values = [
        word and 2 * sum(map(_is_value, column)) > len(column)
        for word, (_, column) in zip(words, pairs, strict=True)
    ]
    if _is_history(row, detection) and not over_values[0]:
        return False
    return all(words) or (
        any(over_values) and 2 * sum(bool(_BINARY.fullmatch(cell)) for cell in tail) <= len(tail)
    )


def _is_value(cell: str) -> bool:
    return bool(_BINARY.fullmatch(cell) or _NUMBER.fullmatch(cell))


def _two_rows(
    rows: list[list[str]], at: int, is_header: bool, expected: Collection[str]
) -> tuple[list[str], int] | None:
    """Return the names in a header of two rows about row `at`, and the upper row's index."""
    for top in (at - 1, at, at - 2):
        if not 0 <= top < len(rows) - 1:
            continue
        upper, lower = rows[top : top + 2]
        # The heading of the sites may be merged down, which leaves it in the upper row.
        alone = [label for label, name in zip_longest(upper, lower, fillvalue="") if not name]
        is_merged = any(plain(label) in KNOWN or plain(label) in expected for label in alone)
        is_merged |= (
            bool(upper and upper[0] and lower and not lower[0]) and sum(map(bool, upper)) > 2
        )
        if not (is_merged or (is_header and top == at - 1)):
            continue
        if names := joined_names(upper, lower, surely=is_merged):
            return names, top
    return None
