"""PRESENCE's .pao files.

In order: the numbers of sites and of visits; a history for each site, perhaps with a frequency;
the site covariates and then the visit covariates, each set led by its number and each covariate
by its name; the visits in each season; a title; the sites' names. A file may end after any part.
"""

import re
from dataclasses import replace

import numpy as np

from metapop.errors import InputError
from metapop.io.limits import MAX_VISITS, MAX_YEARS, check_cells, check_sites
from metapop.io.notes import Notes
from metapop.io.surveys.layout import (
    Histories,
    Layout,
    VisitsPerYear,
    frequencies,
    melt_repeated,
    seasons,
)
from metapop.io.surveys.options import Options
from metapop.io.surveys.source import SurveySource
from metapop.io.tables.cells.values import detection_counts, own_no_visit
from metapop.io.tables.table import Column, Table, clean_heading

_SIZES = r"0*[1-9]\d*[\s,]+0*[1-9]\d*,*"


class _Lines:
    """The lines that are not blank, taken in turn."""

    def __init__(self, text: str, source: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._lines = [(number, line) for number, line in lines if line.strip()]
        self._next, self.source = 0, source

    @property
    def left(self) -> int:
        return len(self._lines) - self._next

    @property
    def where(self) -> str:
        """The file and the row of the line taken last."""
        return f"{self.source}, row {self._lines[self._next - 1][0] if self._next else 1}"

    @property
    def follows_first_gap(self) -> bool:
        """Whether a blank line comes next, in a file that has not used them for spacing."""
        numbers = [number for number, _ in self._lines[: self._next + 1]]
        return numbers[-2] - numbers[0] == len(numbers) - 2 and numbers[-1] > numbers[-2] + 1

    def ahead(self, count: int) -> str:
        return self._lines[self._next + count][1].strip()

    def take(self, count: int, what: str) -> list[tuple[int, str]]:
        if count > self.left:
            raise InputError(
                f"{self.where}: {count:,} line(s) of {what} should follow, but the file has only "
                f"{self.left:,} more. Correct the count, or save the file again from PRESENCE."
            )
        self._next += count
        return self._lines[self._next - count : self._next]

    def numbers(self, pattern: str, what: str) -> list[int]:
        line = self.take(1, what)[0][1].strip()
        if not re.fullmatch(pattern, line, re.ASCII) or re.search(r"\d{19}", line):
            raise InputError(
                f"{self.where}: {line[:40]!r} stands where {what} should be. Check it, and the "
                "number of sites in the first row."
            )
        return [int(number) for number in re.findall(r"\d+", line)]

    def matrix(self, count: int, widths: list[int], what: str) -> tuple[np.ndarray, list[Column]]:
        lines = self.take(count, what)
        rows = [_cells(line, widths[0]) for _, line in lines]
        width = len(rows[0]) if len(rows[0]) in widths else widths[0]
        for (number, line), row in zip(lines, rows, strict=True):
            if len(row) != width:
                raise InputError(
                    f"{self.source}, row {number}: {line.strip()[:40]!r} has {len(row)} value(s) "
                    f"where {what} has {width}. Write '-' for a gap, and check the counts in the "
                    "first row."
                )
        columns = [Column.of(f"{what} {at + 1}", [row[at] for row in rows]) for at in range(width)]
        return np.array([number for number, _ in lines]), columns


def claims(source: SurveySource) -> bool:
    if source.suffix == ".pao":
        return True
    first, *rest = source.first_lines or [""]
    sizes = re.fullmatch(r"([1-9]\d{0,8})[\s,]+(\d{1,9}),*", first.strip(), re.ASCII)
    if not sizes or (visits := int(sizes[2])) < 3:  # the first row of a narrow matrix
        return False
    rows = [_cells(line, visits) for line in rest[: int(sizes[1])]]
    usual = set("012-." if source.states else "01-.")
    return bool(rows) and all(len(row) == visits and set(row) <= usual for row in rows)


def read(source: SurveySource, options: Options) -> Layout:
    options.refuse_counts(source.name, "detection histories")
    options.refuse_columns(source.name)
    lines, notes = _Lines(source.text(), source.name), source.notes
    if not lines.left:
        raise InputError(f"{source.name} is empty. Is it the right file?")
    count, visits = lines.numbers(_SIZES, "the numbers of sites and visits")
    check_sites(count, lines.where)
    size = f"{count:,} sites by {visits:,} visits"
    check_cells(count * visits, lines.where, size, "Correct the numbers.")
    numbers, columns = lines.matrix(count, [visits, visits + 1], "visit")
    table = Table(source.name, [], numbers, notes, delimiter="\t", no_visit=options.no_visit)
    table.states = options.states
    by_visit = {}
    for kind in ("site", "visit"):
        listed = lines.numbers(r"\d+", f"the number of {kind} covariates")[0] if lines.left else 0
        for _ in range(listed):
            name = clean_heading(lines.take(1, f"{kind} covariates")[0][1])
            if not name or name in table.names or name in by_visit:
                raise InputError(f"{lines.where}: the covariate {name!r} needs a name of its own.")
            if kind == "site":
                cells = [line for _, line in lines.take(count, repr(name))]
                table.columns.append(Column.of(name, cells))
            else:
                by_visit[name] = lines.matrix(count, [visits], repr(name))[1]
    labels = seasons(visits, _visits_per_year(lines, visits, options, notes), table)
    names = _site_names(lines, count, visits, notes)
    counted = columns[visits:]
    repeats = frequencies(table, counted)[:, 0] if counted else np.ones(count, int)
    histories = Histories(columns[:visits], labels, by_visit)
    notes.add("the file is in PRESENCE's format.")
    if len(options.species) > 2:
        raise InputError(f"{source.name} can hold two species, not species={options.species!r}.")
    if len(options.species) == 2:
        table, histories = _two_species(table, histories, repeats, options.species)
    elif not options.species and _looks_stacked(table):
        raise InputError(
            f"{source.name}: the second half of the rows repeats the covariates of the first, as "
            "when two species are stacked. Name them with species=['A', 'B'], or the only one "
            "with species='A'."
        )
    return melt_repeated(table, histories, repeats[: len(table)], names and names[: len(table)])


def _cells(line: str, width: int) -> list[str]:
    cells = line.rstrip(" ").split("\t") if "\t" in line.strip() else line.replace(",", " ").split()
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return cells


def _visits_per_year(lines: _Lines, visits: int, options: Options, notes: Notes) -> VisitsPerYear:
    if not lines.left:
        return options.visits_per_year
    line = lines.take(1, "seasons")[0][1].strip()
    match = re.fullmatch(r"(\d{1,9}(?:[\s,]+\d{1,9})*)[\s,]*(?:;\s*(\d{1,9}))?", line, re.ASCII)
    sizes = [int(size) for size in re.findall(r"\d+", match[1])] if match else []
    if len(sizes) == 1 and sizes[0] and not visits % sizes[0]:
        sizes *= visits // sizes[0]
    if not match or sum(sizes) != visits:
        raise InputError(
            f"{lines.where}: {line[:40]!r} stands where the visits in each season should be, "
            f"{visits} in all. Check it, and the numbers of covariates above."
        )
    if len(sizes) > MAX_YEARS or max(sizes) > MAX_VISITS:
        raise InputError(
            f"{lines.where}: the limits are {MAX_YEARS} seasons of {MAX_VISITS:,} visits."
        )
    if int(match[2] or 1) > 1:
        notes.warn(f"each of the file's {match[2]} methods was read as a visit of its own.")
    given = options.visits_per_year
    if len(sizes) == 1:
        return given
    if given is not None and sizes != (given if isinstance(given, list) else [given] * len(sizes)):
        raise InputError(
            f"{lines.where}: the file's seasons are {line!r}, which visits_per_year={given} "
            "contradicts. Leave it out."
        )
    return sizes


def _site_names(lines: _Lines, count: int, visits: int, notes: Notes) -> list[str] | None:
    # PRESENCE may add a 0, or the visits' names, after those of the sites.
    ends_in_zero = lines.left > count and lines.ahead(count) == "0"
    fits = ends_in_zero or lines.left - count in (visits, visits + 1)
    is_blank = fits and lines.follows_first_gap
    if lines.left > count and not (is_blank or (ends_in_zero and lines.left == count + 1)):
        lines.take(1, "title")
    elif 1 < lines.left < count:
        notes.warn("the file ends among the sites' names, which were not used.")
    if lines.left < count:
        return None
    return [line.strip() for _, line in lines.take(count, "site names")]


def _looks_stacked(table: Table) -> bool:
    half, odd = divmod(len(table), 2)
    halves_agree = not odd and all((c.codes[:half] == c.codes[half:]).all() for c in table.columns)
    return halves_agree and any(len(column.texts) >= 5 for column in table.columns)


def _doubt_codes(table: Table, histories: Histories) -> None:
    """Question codes for two species. Among states, only stacked rows can hold two."""
    for column in histories.columns:
        table.refuse(
            column,
            column.matches("3") & ~own_no_visit(table, column),
            "is not a state. If it is the code for both species, leave out states=. States need "
            "all of the first species' rows above the second's, with 0, 1 or 2 in each.",
        )
    if not _looks_stacked(table) and not len(table) % 2:
        table.notes.warn(
            "each half of the rows was read as one species, and 2 as a state. If 2 is the code "
            "for the second species, leave out states=."
        )


def _two_species(
    table: Table, histories: Histories, repeats: np.ndarray, species: list[str]
) -> tuple[Table, Histories]:
    """Read PRESENCE's two forms: codes 0 to 3, or the first species' rows above the second's."""
    if table.states:
        _doubt_codes(table, histories)
    counts = [detection_counts(table, column) for column in histories.columns]
    if any((values > table.highest).any() for values in counts):
        columns = []
        for bit in (1, 2):
            for column, values in zip(histories.columns, counts, strict=True):
                table.refuse(column, values > 3, "is no code for two species. Use 0, 1, 2 or 3.")
                seen = ["" if np.isnan(code) else str(int(code) // bit % 2) for code in values]
                columns.append(column.recoded(seen))
        table.notes.warn("code 1 is {!r} alone, 2 is {!r} alone, and 3 is both.".format(*species))
        return table, histories.for_species(species, columns)
    half, odd = divmod(len(table), 2)
    if odd or (repeats[:half] != repeats[half:]).any():
        raise InputError(
            f"{table.source}: its {len(table)} rows do not make two equal halves, one for each "
            "species."
        )
    halves = np.arange(half), np.arange(half, 2 * half)

    def side_by_side(columns: list[Column]) -> list[Column]:
        return [column.take(rows) for rows in halves for column in columns]

    by_visit = histories.covariates | {c.name: [c] * len(histories.columns) for c in table.columns}
    covariates = {name: side_by_side(parts) for name, parts in by_visit.items()}
    table.notes.add(f"the first {half} rows are {species[0]!r}, and the rest {species[1]!r}.")
    upper = replace(table, columns=[]).take(halves[0])
    both = histories.for_species(species, side_by_side(histories.columns))
    return upper, replace(both, covariates=covariates)
