"""Tables with a column of species: which to keep, and the visits that found only others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metapop.errors import InputError, listing
from metapop.io.limits import check_cells
from metapop.io.surveys.columns.occasions import in_order, observer_column
from metapop.io.surveys.columns.taxa import Taxa, name_columns
from metapop.io.surveys.layout import Layout
from metapop.io.tables.cells.values import try_detections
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
    result = layout.roles.get("detected") or layout.roles["detections"]
    counts = try_detections(table, result)[0][result.codes]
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
    """The wanted names, or else those of species. Each name keeps its own rows of zeros."""
    taxa = Taxa({"species": Column.of("species", present)})
    groups = [[taxa.names[at][0] for at in own] for own in taxa.community(table).values()]
    for names in groups:
        if names[1:] and (not wanted or set(names) & set(wanted)):
            table.notes.warn(f"{listing(names)} were kept apart. If one species, name them alike.")
    others = [
        name
        for name, at in zip(present, taxa.codes, strict=True)
        if at < 0 or not taxa.is_species[at]
    ]
    if wanted or len(others) in (0, len(present)):
        return wanted
    table.notes.warn(f"left out as no species: {listing(others, 20)}. species= can keep them.")
    return [name for name in present if name not in others]


def _renamed(layout: Layout, names: list[str]) -> Layout:
    """The species under the names that were asked for, in another case or from another column."""
    table, column = layout.table, layout.roles["species"]
    taxa = Taxa(name_columns(table) | {"own": column})
    for name in names:
        rows = np.isin(taxa.codes, taxa.find(name, table))
        if (earlier := np.isin(column.strings, names)[column.codes] & rows).any():
            raise InputError(
                f"{name!r} is {column.text(earlier.argmax())!r}. Give species= it once."
            )
        column = column.rewritten(np.flatnonzero(rows), name)
    return replace(layout, roles=layout.roles | {"species": column})


def _visits(layout: Layout) -> np.ndarray:
    """A number for each row's visit, which the species seen on it share."""
    table, parts = layout.table, layout.roles
    keys: list[Column | None] = [parts.get(role) for role in ("site", "year", "visit")]
    if "visit" not in parts or "year" not in parts:
        keys += [parts.get("date")]
    if "visit" not in parts and "date" in parts:
        keys += [lookup(table, "time"), observer_column(table)]
    visits = np.zeros(len(table), np.int64)
    for column in filter(None, keys):
        visits = pd.factorize(visits * len(column.texts) + column.labels()[1])[0]
    species = parts["species"].labels()[1]
    rounds = in_order(visits * (species.max() + 1) + species)
    return pd.factorize(visits * rounds.max() + rounds - 1)[0]


def _with_zeros(layout: Layout, kept: list[str], visits: np.ndarray, made: np.ndarray) -> Layout:
    """The rows of the kept species, and a 0 for each on the `made` visits that lack its row."""
    table, column = layout.table, layout.roles["species"]
    species = pd.Index(kept).get_indexer(column.strings)[column.codes]
    rows = table.leave_out(species < 0, "of other species, or of none")
    check_cells(len(kept) * (visits.max() + 1), table.source, "its species", "Pick with species=.")
    model, lacks = (
        np.zeros(visits.max() + 1, np.int64),
        np.zeros((len(kept), visits.max() + 1), bool),
    )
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
    grown.roles["species"] = replace(
        names, codes=names.codes[np.append(species[rows], whose)[order]]
    )
    role = "detected" if "detected" in grown.roles else "detections"
    grown.roles[role] = grown.roles[role].rewritten(added, "0")
    for at, covariate in enumerate(table.columns):
        codes = covariate.labels()[1]
        if (codes[made] != codes[model[visits[made]]]).any():  # it describes the species' record
            grown.table.columns[at] = grown.table.columns[at].rewritten(added, "")
    return grown
