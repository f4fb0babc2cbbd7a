"""Headings that differ only in their numbers, and those that nearly fit such a pattern."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from metapop.errors import InputError, listing
from metapop.io.tables import roles
from metapop.io.tables.cells.dates import full_year
from metapop.io.tables.cells.values import try_detections
from metapop.io.tables.cells.words import OUT_OF, PART_OF_YEAR, YEAR
from metapop.io.tables.table import Column, Table

_NUMBERED = re.compile(
    r"(.*?)[\W_]*(?<![0-9])([0-9]{1,8})(?:(?:[\W_]*[^\W\d_]{1,8}[\W_]*|[\W_]+)([0-9]{1,4}))?\)?"
)
_NUMBER_FIRST = re.compile(r"([0-9]{1,4})(?:[\W_]+([0-9]{1,4}))?[\W_]+([^\W\d_]+)")
_LETTERED = re.compile(rf"(?<!\d)({YEAR})([a-hA-H])$")
_SPAN = re.compile(rf"(?<!\d)({YEAR}|^\d\d(?=/)) ?[/_.\u2013-] ?(\d{{4}}|\d\d)(?!\d)")
_REMARK = re.compile(r"(?<=\w)(?: ?[(\[].*[)\]]| ?[*†‡§#?!+^¹²³⁴]+| [-\u2013] [^\W\d].*)+$")
_LONGEST = 100
_SETTLE = "columns={'detected': [...]} lists the visits' columns"

Index = tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """Columns whose headings differ only in their numbers, such as date.1 and date.2."""

    stem: str
    columns: dict[Index, Column]

    @property
    def has_years(self) -> bool:
        return all(1700 < index[0] < 2250 for index in self.columns)


def without_remark(heading: str) -> str:
    """Return 2020 for 2020* or 2020 (drought)."""
    return _REMARK.sub("", heading) if len(heading) < _LONGEST else heading


def _parse(heading: str) -> tuple[str, Index] | None:
    heading = _LETTERED.sub(lambda at: f"{at[1]}.{ord(at[2].lower()) - ord('a') + 1}", heading)
    if match := _NUMBER_FIRST.fullmatch(heading):
        *numbers, stem = match.groups()
    elif len(heading) < _LONGEST and (match := _NUMBERED.fullmatch(heading)):
        stem, *numbers = match.groups()
    else:
        return None
    return stem, tuple(int(number) for number in numbers if number)


def _by_starting_year(headings: list[str]) -> list[str]:
    """Write 2019 for 2019/20, if that is how all headings of this shape run."""
    spans = [span for heading in headings if (span := _SPAN.search(heading))]
    is_clear = len({span[1] for span in spans}) > 1 or any("/" in span[0] for span in spans)
    if not is_clear or any((int(span[2]) - int(span[1])) % 100 != 1 for span in spans):
        return headings
    return [_SPAN.sub(lambda span: str(full_year(span[1])), heading, 1) for heading in headings]


def find_groups(table: Table) -> list[Group]:
    groups: dict[tuple[str, int], dict[Index, Column]] = defaultdict(dict)
    stems: dict[tuple[str, int], str] = {}
    for column, heading in zip(table.columns, _by_starting_year(table.names), strict=True):
        if (parsed := _parse(heading)) is None:
            continue
        stem, index = parsed
        key = (roles.plain(stem), len(index))
        if index in groups[key]:
            raise InputError(
                f"{table.source}: the columns {groups[key][index].name!r} and {column.name!r} "
                "name the same visit. Rename one."
            )
        groups[key][index] = column
        stems.setdefault(key, stem)
    return [Group(stems[key], columns) for key, columns in groups.items() if key[0] != "column"]


def with_near_fits(table: Table, group: Group) -> Group:
    """Add to a group the columns that a remark, or a year's second round, kept out of it."""
    columns, members = dict(group.columns), set(map(id, group.columns.values()))
    for column, heading in zip(table.columns, _by_starting_year(table.names), strict=True):
        parsed = _parse(bare := without_remark(heading))
        if id(column) in members or not parsed or roles.plain(parsed[0]) != roles.plain(group.stem):
            continue
        index, places = parsed[1], len(next(iter(columns)))
        is_near = 1700 < index[0] < 2250 if group.has_years else index[0] <= max(columns)[0] + 3
        if not is_near or (len(index) != places and not group.has_years):
            continue
        lifted = {(*key, 1)[: max(places, len(index))]: value for key, value in columns.items()}
        is_taken = any(key[: len(index)] == index for key in lifted)
        if not is_taken and looks_like(table, column, [*group.columns.values()]):
            columns = lifted | {(*index, 1)[: max(places, len(index))]: column}
            if bare != heading:
                say_remark_ignored(table, column)
    return Group(group.stem, columns)


def say_remark_ignored(table: Table, column: Column) -> None:
    table.notes.warn(
        f"{column.name!r} was read as {without_remark(column.name)!r}. If it holds no detections, "
        f"{_SETTLE}."
    )


def looks_like(table: Table, column: Column, detections: Sequence[Column]) -> bool:
    """Tell whether a column holds what the columns of detections do."""

    quiet, usual = table.quiet(), table.highest
    try:
        counts, wrong = try_detections(quiet, column)
    except InputError:
        return False
    wrong &= ~column.matches(OUT_OF)
    if wrong[column.codes].sum() > (~wrong & ~np.isnan(counts))[column.codes].sum():
        return False
    # One count among ones and zeros is no reason to doubt it.
    is_binary = (counts <= usual)[column.codes].sum() > (counts > usual)[column.codes].sum()
    others_count = ((try_detections(quiet, other)[0] > usual).any() for other in detections)
    return is_binary or not (counts > usual).any() or any(others_count)


def doubt_leftovers(table: Table, order: list[Column], detections: list[Column]) -> None:
    """Name the columns that stand among the detections, or are headed nearly like them."""
    places = {id(column): at for at, column in enumerate(order)}
    used = sorted(places[id(column)] for column in detections)
    headings = [column.name for column in detections]
    doubtful = []
    for column in table.columns:
        if column.blank.all() or roles.plain(column.name) in roles.KNOWN:
            continue
        at = places[id(column)]
        is_adjacent = at in (used[0] - 1, used[-1] + 1)
        is_near = used[0] < at < used[-1] or _is_alike(column.name, headings, is_adjacent)
        if is_near and looks_like(table, column, detections):
            doubtful.append(column.name)
    if doubtful:
        table.notes.warn(
            f"{listing(doubtful, 8)} looks like the columns of detections, but was read as a "
            f"covariate. If it holds detections, head it like the others, or {_SETTLE}."
        )


def _is_alike(heading: str, others: list[str], is_adjacent: bool) -> bool:
    letters, stem = (roles.plain(re.sub(r"\d", "", text)) for text in (heading, others[-1]))
    numbers = [int(number) for number in re.findall(r"[0-9]{1,9}", heading)]
    theirs = {int(number) for text in others for number in re.findall(r"[0-9]{1,9}", text)}
    if re.search(r"total|sum|mean|\bany\b|\ball\b|\bmax", heading.lower().replace("_", " ")):
        return False
    if any(roles.plain(heading).startswith(roles.plain(text)) for text in others if len(text) > 2):
        return True
    if len(stem) > 2 and (stem in letters or SequenceMatcher(None, stem, letters).ratio() > 0.75):
        return bool(numbers) or is_adjacent
    if not numbers:
        return False
    word = rf"{PART_OF_YEAR}|y(?:ea)?r?|s(?:urvey|eason)?|v(?:isit)?|round|[olx]"
    words = rf"(?i)[\W\d_]*(?:(?:{word})[\W\d_]*)*"
    is_next = is_adjacent and heading[0].isdigit() and max(theirs, default=0) + 1 in numbers
    return is_next or re.fullmatch(words, heading[:30]) is not None
