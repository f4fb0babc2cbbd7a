"""Headers of two rows, of which the upper names groups of columns, as merged cells do."""

import re
from collections import Counter
from itertools import zip_longest

from metapop.io.tables.cells.words import MONTH, PART_OF_YEAR, YEAR
from metapop.io.tables.table import clean_heading

_NUMBERED = re.compile(r"(\D*?)\W*(\d{1,8})(?:st|nd|rd|th)?")
_YEAR_LABEL = re.compile(
    rf"(?i)[^\W\d]{{0,9}} ?{YEAR}(?:[/\u2013-]\d{{2,4}})?(?:\W*| \(.*\))|(?:year|season) ?\d\d?"
)
_OCCASION = re.compile(
    rf"(?i)(?:visit |survey |round )?(?:i{{1,3}}|i?v|vi{{1,3}})|first|second|third|fourth|[ap]m"
    rf"|{PART_OF_YEAR}|\d\d?\W*(?:{MONTH})\.?|(?:{MONTH})\W*\d\d?|\d\d?[./]\d\d?\.?"
)


def joined_names(upper: list[str], lower: list[str], *, surely: bool) -> list[str] | None:
    """Join a row like `2001, , 2002, ` to one like `1, 2, 1, 2`, unless the upper is a title.

    `surely` says that the lower row is no header on its own.
    """
    labels, names = (
        [clean_heading(cell) for cell in row]
        for row in zip(*zip_longest(upper, lower, fillvalue=""), strict=True)
    )
    parts = _parts(labels, names)
    groups = Counter(group for group, _, _ in parts.values())
    if max(groups.values(), default=0) < 2:
        return None
    by_year = len(groups) > 1 and all(map(_YEAR_LABEL.fullmatch, groups))
    has_stems = len({stem.casefold() for _, stem, _ in parts.values()}) > 1
    restarts = len({(stem, number) for _, stem, number in parts.values()}) < len(parts)
    joined = [name or label for label, name in zip(labels, names, strict=True)]
    counts = Counter[object]()
    for at, (group, stem, number) in parts.items():
        counts[group, stem] += 1
        if number == "" or (number and by_year and not restarts):
            number = str(counts[group, stem])
        group = re.sub(r" \(.*\)|\W+$", "", group) if by_year else group
        joined[at] = ".".join(filter(None, [stem * (has_stems or not number), group, number]))
    before, after = [name for name in names if name], [name for name in joined if name]
    is_needed = surely or by_year or len(set(before)) < len(before)
    return joined if is_needed and len(set(after)) == len(after) else None


def _parts(labels: list[str], names: list[str]) -> dict[int, tuple[str, str, str | None]]:
    """Return the group, the word and the visit number of each column that is in a group.

    The number is "" for a visit that has only its place, and None for a column that is no visit.
    """
    parts: dict[int, tuple[str, str, str | None]] = {}
    group = ""
    for at, (label, name) in enumerate(zip(labels, names, strict=True)):
        group = label or group
        numbered = _NUMBERED.fullmatch(name)
        # A covariate such as pH2 after the last group is no part of it.
        stems = (stem.casefold() for _, stem, _ in parts.values())
        goes_on = numbered and numbered[1].strip().casefold() in stems
        if group and _YEAR_LABEL.fullmatch(group) and _OCCASION.fullmatch(name):
            parts[at] = group, "", ""
        elif group and numbered and (label or names.count(name) > 1 or goes_on):
            parts[at] = group, numbered[1].strip(), numbered[2]
        elif group and name and names.count(name) > 1:
            parts[at] = group, name, None
        else:
            group = ""
    return parts
