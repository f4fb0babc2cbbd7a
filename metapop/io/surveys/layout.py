"""What every table of visits comes down to, and how a row for each site is melted to that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from metapop.errors import InputError
from metapop.io.limits import MAX_SITES, MAX_VISITS, MAX_YEARS, check_cells, check_sites
from metapop.io.sites.ids import numbered
from metapop.io.surveys.keys import ordinals
from metapop.io.tables.cells.values import detection_counts, try_detections, whole_numbers
from metapop.io.tables.table import Column, Table

VisitsPerYear = int | Sequence[int] | None


@dataclass(frozen=True)
class Layout:
    table: Table  # its columns are the covariates
    roles: dict[str, Column]  # site, and detected or detections and visits; perhaps more
    covariates_named: bool = False  # covariates= gave the columns' names, and is no choice of them
    visits_counted: bool = False  # by the reader, so that an unused number is no slip

    def take(self, rows: np.ndarray) -> "Layout":
        roles = {role: column.take(rows) for role, column in self.roles.items()}
        return replace(self, table=self.table.take(rows), roles=roles)

    def counts(self) -> np.ndarray:
        """Return what each row detected, with NaN where it has no number."""
        column = self.roles.get("detected") or self.roles["detections"]
        return try_detections(self.table, column)[0][column.codes]


@dataclass(frozen=True)
class Histories:
    """Detections that run across columns, and what each of those columns stands for."""

    columns: list[Column]
    labels: Mapping[str, Sequence[object]]  # each column's year, visit, date or species
    covariates: dict[str, list[Column]] = field(default_factory=dict)  # one for each column

    def for_species(self, species: Sequence[str], columns: list[Column]) -> "Histories":
        """Repeat the visits for each species in turn, whose detections are the `columns`."""
        labels = {role: [*values] * len(species) for role, values in self.labels.items()}
        labels["species"] = [name for name in species for _ in self.columns]
        covariates = {name: parts * len(species) for name, parts in self.covariates.items()}
        return Histories(columns, labels, covariates)

    def take(self, rows: np.ndarray) -> "Histories":
        taken = {name: [c.take(rows) for c in parts] for name, parts in self.covariates.items()}
        return Histories([column.take(rows) for column in self.columns], self.labels, taken)


def melt(table: Table, roles: dict[str, Column], histories: Histories) -> Layout:
    """Turn a row for each site into a row for each visit. `roles` are the rows' own columns."""
    count = len(histories.columns)
    cells = len(table) * count * (1 + len(histories.covariates))
    check_cells(cells, table.source, "its columns of visits", "Read a part of the study.")
    for column in histories.columns:
        detection_counts(table, column, fractions=True)  # here an error can still name the column
    rows = np.tile(np.arange(len(table), dtype=np.int32), count)
    long = Layout(table, roles).take(rows)
    long.roles["detected"] = Column.stack("detected", histories.columns)
    for role, labels in histories.labels.items():
        column = Column.of(role, [str(label) for label in labels], "numbers")
        long.roles[role] = replace(column, codes=np.repeat(column.codes, len(table)))
    for name, columns in histories.covariates.items():
        taken = name in long.table.names
        long.table.columns.append(Column.stack(f"{name}_visit" if taken else name, columns))
    return long


def seasons(count: int, visits_per_year: VisitsPerYear, table: Table) -> dict[str, list[int]]:
    """Return the year and the visit of each of `count` consecutive occasions."""
    if visits_per_year is None:
        sizes = [count]
    elif isinstance(visits_per_year, Sequence):
        sizes = list(visits_per_year)
    else:
        sizes = [visits_per_year] * (count // visits_per_year)
    if sum(sizes) != count:
        raise InputError(
            f"{table.source} has {count} visits in a row, which visits_per_year={visits_per_year} "
            "does not divide. Give a divisor, or a list with each year's number."
        )
    if max(sizes) > MAX_VISITS or len(sizes) > MAX_YEARS:
        raise table.error(
            0,
            f"{len(sizes):,} year(s) of up to {max(sizes):,} visits are past the limits of "
            f"{MAX_YEARS} years and {MAX_VISITS:,} visits a year. Check visits_per_year=.",
        )
    visits = {"visit": [visit + 1 for size in sizes for visit in range(size)]}
    if visits_per_year is None:
        return visits
    table.notes.add(f"the {count} visits in a row make {len(sizes)} year(s), numbered from 1.")
    return {"year": [year + 1 for year, size in enumerate(sizes) for _ in range(size)], **visits}


def split_histories(table: Table, column: Column) -> list[Column]:
    """Return a column for each character of histories like 01.0."""
    if table.counts:
        fault = "is a history, not counts. Give each visit a column, or leave out counts=."
        table.refuse(column, ~column.blank, fault)
    fault = "is not a history. Write a 0 or 1 for each visit, and '.' for none."
    table.refuse(column, ~column.matches(r"[0-9.\-]+"), fault)
    lengths = np.array([len(text) for text in column.strings])
    usual = int(np.bincount(lengths[column.codes]).argmax())
    fault = f"does not have {usual} visits like the other rows. Were its leading zeros lost?"
    table.refuse(column, lengths != usual, fault)
    check_cells(usual * len(table), table.source, "its histories", "Read a part of the study.")
    if usual > 2 * MAX_VISITS * 10:
        raise table.error(0, f"a history of {usual:,} visits is past the limit. Is it one?")
    table.use("history", column)
    return [column.recoded([text[at] for text in column.strings]) for at in range(usual)]


def frequencies(table: Table, columns: list[Column]) -> np.ndarray:
    """Return how many sites have each row's history, by row and group, as in MARK's files."""
    counts = np.column_stack(
        [whole_numbers(table, c, "a number of sites")[c.codes] for c in columns]
    )
    total = np.minimum(counts, 1e15).sum(axis=1).cumsum()
    row = int((total > MAX_SITES).argmax())
    check_sites(int(total[row]), table.where(row))
    if not total[-1]:
        raise InputError(f"{table.source} has no sites: every frequency is 0.")
    return counts.astype(np.int64)


def melt_repeated(
    table: Table, histories: Histories, repeats: np.ndarray, names: Sequence[str] | None
) -> Layout:
    """Give each site a history and an id of its own, and then each of its visits a row."""
    rows = np.repeat(np.arange(len(table)), repeats)
    cells = len(rows) * len(histories.columns)
    check_cells(cells, table.source, "its sites and visits", "Check the frequencies.")
    if (repeats != 1).any():
        table.notes.add(
            f"{len(table):,} histories stand for {len(rows):,} sites, by their frequencies."
        )
        table, histories = table.take(rows), histories.take(rows)
    if names is None:
        table.notes.warn("there are no ids, so the sites are numbered from 1 in order.")
        table.sites = numbered(len(rows))
    else:
        copies = zip(rows.tolist(), ordinals(rows), strict=True)
        ids = [names[row] + f"-{copy}" * bool(repeats[row] > 1) for row, copy in copies]
        table.sites = Column.of("site", ids)
        table.refuse(table.sites, table.sites.blank, "is no name for a site. Give it one.")
    return melt(table, {"site": table.sites}, histories)
