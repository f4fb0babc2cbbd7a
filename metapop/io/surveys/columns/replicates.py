"""Rows that share a visit's number, and are told apart by their source, sample or replicate."""

import numpy as np
import pandas as pd

from metapop.errors import listing
from metapop.io.surveys.keys import combined
from metapop.io.tables.cells.words import GAP
from metapop.io.tables.roles import plain
from metapop.io.tables.table import Column, Table

_SOURCES = ("source", "datasource", "method", "surveymethod", "protocol", "gear")
SAMPLES = (
    *("sample", "sampleid", "sampleno", "samplenumber", "watersample", "bottle", "bottleid"),
    *("filter", "filterid", "swab", "extraction"),
)
_REPLICATES = ("pcr", "qpcr", "pcrreplicate", "replicate", "rep", "pass")


def telling_apart(table: Table, *keys: np.ndarray) -> list[Column]:
    """Return the columns that tell apart all rows with the same keys, or none if that fails."""
    by_name = {plain(column.name): column for column in table.columns}
    columns = [by_name[name] for name in (*_SOURCES, *SAMPLES, *_REPLICATES) if name in by_name]
    if not columns:
        return []
    groups, telling = combined(*keys), []
    for column in columns:
        finer = combined(groups, levels(column))
        # A blank beside a label may be the same sample, entered twice.
        is_sure = combined(groups, column.rows_like(GAP)).max() == groups.max()
        if is_sure and finer.max() > groups.max():
            groups = finer
            telling.append(column)
    return telling if groups.max() + 1 == len(table) else []


def levels(column: Column) -> np.ndarray:
    """Return each row's rank among the column's labels, whatever their case and punctuation."""
    labels, ranks = column.labels()
    alike = [label if label[:1].isdigit() else plain(label) for label in labels]
    return pd.factorize(np.array(alike, dtype=object))[0][ranks]


def renumbered(table: Table, codes: dict[str, np.ndarray], visits: np.ndarray) -> np.ndarray:
    """Give each source, sample and replicate visits of its own, where their numbers repeat."""
    if not (columns := telling_apart(table, *codes.values(), visits)):
        return visits
    sources, samples, replicates = (
        [column for column in columns if plain(column.name) in names]
        for names in (_SOURCES, SAMPLES, _REPLICATES)
    )
    given = Column.of_series("visit_given", pd.Series(visits))
    # Without a column of replicates, the visits are those of a sample.
    within = [given, *samples, *replicates] if replicates else [*samples, given]
    keys = [levels(column) for column in sources]
    for column in within:
        # Labels such as a bottle's may be unique in the study, so each site's are ranked anew.
        ranks = pd.Series(levels(column)).groupby([codes["site"], codes["year"], *keys])
        is_sample = plain(column.name) in SAMPLES
        keys.append(ranks.rank("dense").to_numpy(int) if is_sample else levels(column))
    table.columns += [given] * (given.name not in table.names)
    table.notes.add(
        f"visits that share a number are told apart by {listing(c.name for c in columns)}, and "
        f"were numbered anew by {listing(c.name for c in sources + within)}, in that order."
    )
    return pd.Series(visits).groupby(keys).ngroup().to_numpy(np.int32) + 1
