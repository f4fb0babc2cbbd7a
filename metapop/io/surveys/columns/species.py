"""Tables with a column of species: which to keep, and the visits that found only others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.surveys.columns.occasions import observer_column
from metapop.io.surveys.columns.replicates import levels, telling_apart
from metapop.io.surveys.columns.taxa import Taxa, name_columns
from metapop.io.surveys.keys import combined, ordinals
from metapop.io.surveys.layout import Layout
from metapop.io.tables.roles import lookup
from metapop.io.tables.table import Column, Table

_NONE = r"|none|nothing|no (?:species|detections?|birds|animals)|-"


def choose_species(layout: Layout, wanted: list[str]) -> Layout:
    table, column = layout.table, layout.roles.get("species")
    if column is None:
        if len(wanted) > 1:
            raise InputError(
                f"{table.source} has no columns for the species {listing(wanted)}, and no column "
                "of species. Name that with columns={'species': ...}."
            )
        return layout
    counts = layout.counts()
    # A row without a species records a visit that found nothing.
    nameless = column.matches(_NONE)
    if (counts[nameless[column.codes]] > 0).any() or nameless.all():
        table.refuse(column, column.blank, "leaves the row without a species. Fill it in.")
        nameless[:] = False
    present = sorted(set(column.texts.filter(~nameless).to_pylist()))
    if alike := column.case_twins():
        table.notes.warn(f"{listing(alike)} differ only in case, and are different species.")
    if absent := [name for name in wanted if name not in present]:
        return choose_species(_renamed(layout, absent), wanted)
    if len(present) == 1 and not nameless.any():
        return layout
    wanted = _only_species(table, present, wanted)
    if is_picked := 0 < len(wanted) < len(present):
        table.notes.add(f"only {listing(wanted)} of {len(present)} species were kept.")
    visits, made = _visits(layout), ~np.isnan(counts)
    # A table with zeros beside other species' rows has a row for all that was looked for.
    is_list = not (np.bincount(visits)[visits[counts == 0]] > 1).any()
    return _with_zeros(layout, wanted or present, visits, made & (is_picked or is_list))


def _only_species(table: Table, present: list[str], wanted: list[str]) -> list[str]:
    """Return the wanted names, or else those of species. Each keeps its own rows of zeros."""
    taxa = Taxa({"species": Column.of("species", present)})
    groups = [[taxa.names[at][0] for at in group] for group in taxa.community(table).values()]
    for names in groups:
        if names[1:] and (not wanted or set(names) & set(wanted)):
            table.notes.warn(f"{listing(names)} were kept apart. If one species, name them alike.")
    is_species = np.array([*taxa.is_species, False])[taxa.codes]
    others = [name for name, is_one in zip(present, is_species, strict=True) if not is_one]
    if wanted or len(others) in (0, len(present)):
        return wanted
    table.notes.warn(f"left out as no species: {listing(others, 20)}. species= can keep them.")
    return [name for name in present if name not in others]


def _renamed(layout: Layout, names: list[str]) -> Layout:
    """Give the species the names that were asked for, in another case or from another column."""
    table, column = layout.table, layout.roles["species"]
    taxa = Taxa(name_columns(table) | {"own": column})
    for name in names:
        rows = np.isin(taxa.codes, taxa.find(name, table))
        if (earlier := np.isin(column.strings, names)[column.codes] & rows).any():
            other = column.text(earlier.argmax())
            raise InputError(f"{name!r} is {other!r}. Give species= it once.")
        column = column.rewritten(np.flatnonzero(rows), name)
    return replace(layout, roles=layout.roles | {"species": column})


def _visits(layout: Layout) -> np.ndarray:
    """Return a number for each row's visit, which the species seen on it share."""
    table, parts = layout.table, layout.roles
    keys: list[Column | None] = [parts.get(role) for role in ("site", "year", "visit")]
    if "visit" not in parts or "year" not in parts:
        keys += [parts.get("date")]
    if "visit" not in parts and "date" in parts:
        keys += [lookup(table, "time"), observer_column(table)]
    visits = combined(*(column.labels()[1] for column in keys if column))
    species = parts["species"].labels()[1]
    if "visit" in parts:
        visits = combined(visits, *map(levels, telling_apart(table, visits, species)))
    return combined(visits, ordinals(visits, species))


def _with_zeros(layout: Layout, kept: list[str], visits: np.ndarray, made: np.ndarray) -> Layout:
    """Keep the rows of the `kept` species, and add a 0 on the `made` visits that lack one."""
    table, column = layout.table, layout.roles["species"]
    species = pd.Index(kept).get_indexer(column.strings)[column.codes]
    rows = table.leave_out(species < 0, "of other species, or of none")
    count = visits.max() + 1
    check_cells(len(kept) * count, table.source, "its species", "Pick with species=.")
    model, lacks = np.zeros(count, np.int64), np.zeros((len(kept), count), bool)
    model[visits[made][::-1]], lacks[:, visits[made]] = np.flatnonzero(made)[::-1], True
    lacks[species[rows], visits[rows]] = False
    whose, where = np.nonzero(lacks)
    if not len(where):
        return layout if len(rows) == len(table) else layout.take(rows)
    table.notes.warn(
        f"{len(np.unique(where)):,} visit(s) have rows only for other species, and are a 0 for "
        f"{listing(np.array(kept)[np.unique(whose)])}. Where a species was not looked for, give it "
        "a row with a blank."
    )
    sources = np.concatenate([rows, model[where]])
    order = np.argsort(sources, kind="stable")  # the order of rows may be that of the visits
    grown, added = layout.take(sources[order]), np.flatnonzero(order >= len(rows))
    names = Column.of(column.name, kept)
    grown.roles["species"] = names.take(np.append(species[rows], whose)[order])
    role = "detected" if "detected" in grown.roles else "detections"
    grown.roles[role] = grown.roles[role].rewritten(added, "0")
    for at, covariate in enumerate(table.columns):
        codes = covariate.labels()[1]
        if (codes[made] != codes[model[visits[made]]]).any():  # it describes the species' record
            grown.table.columns[at] = grown.table.columns[at].rewritten(added, "")
    return grown
