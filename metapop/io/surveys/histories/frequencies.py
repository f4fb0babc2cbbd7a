"""Histories that each stand for several sites, as in the files of MARK and PRESENCE."""

import numpy as np

from metapop.errors import InputError
from metapop.io.limits import MAX_SITES, check_cells, check_sites
from metapop.io.sites.ids import numbered
from metapop.io.surveys.layout import Histories, Layout, melt
from metapop.io.tables.cells.values import whole_numbers
from metapop.io.tables.table import Column, Table


def frequencies(table: Table, columns: list[Column]) -> np.ndarray:
    """How many sites have each row's history, (row, group)."""
    counts = np.column_stack(
        [whole_numbers(table, column, "a number of sites")[column.codes] for column in columns]
    )
    total = np.minimum(counts, 1e15).sum(axis=1).cumsum()
    row = int((total > MAX_SITES).argmax())
    check_sites(int(total[row]), table.where(row))
    if not total[-1]:
        raise InputError(f"{table.source} has no sites: every frequency is 0.")
    return counts.astype(np.int64)


def melt_repeated(
    table: Table, found: Histories, repeats: np.ndarray, names: list[str] | None
) -> Layout:
    """A row for each visit, once each site has a history and an id of its own."""
    rows = np.repeat(np.arange(len(table)), repeats)
    check_cells(
        len(rows) * len(found.columns),
        table.source,
        "its sites and visits",
        "Check the frequencies.",
    )
    if (repeats != 1).any():
        table.notes.add(
            f"{len(table):,} histories stand for {len(rows):,} sites, by their frequencies."
        )
        table, found = table.take(rows), found.take(rows)
    if names is None:
        table.notes.warn("there are no ids, so the sites are numbered from 1 in order.")
        table.sites = numbered(len(rows))
    else:
        ids = [
            name if count == 1 else f"{name}-{at + 1}"
            for name, count in zip(names, repeats, strict=True)
            for at in range(count)
        ]
        table.sites = Column.of("site", ids)
        table.refuse(table.sites, table.sites.blank, "is no name for a site. Give it one.")
    return melt(table, {"site": table.sites}, found)
