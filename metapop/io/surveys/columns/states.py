"""Observed states: which column holds them, and their place on the survey."""

from dataclasses import replace

import numpy as np
import xarray as xr

from metapop.io.notes import Notes
from metapop.io.surveys.layout import Layout
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.join import free_name
from metapop.io.tables import roles
from metapop.io.tables.cells.values import detection_counts, try_detections
from metapop.io.tables.table import Column, Table
from metapop.survey import STATE

_COUNTS = ("count", *roles.NAMES["detections"])


def state_column(table: Table, options: Options) -> Column | None:
    """Return the column `state`, unless it is plainly a covariate."""
    column = roles.lookup(table, STATE)
    return column if column and _may_hold_states(table, column, options) else None


def _may_hold_states(table: Table, column: Column, options: Options) -> bool:
    if roles.plain(column.name) in map(roles.plain, options.covariates or ()):
        return False
    # A slip among states must be refused, and not turn them into a covariate.
    counts, wrong = (part[column.codes] for part in try_detections(table.quiet(), column))
    other = wrong | (counts > 2)
    return bool((~other & ~np.isnan(counts)).sum() >= max(other.sum(), 1))


def with_states_as_detections(layout: Layout, column: Column | None, options: Options) -> Layout:
    """Settle whether the detections hold the states, or a `column` beside them does."""
    table, detected = layout.table, layout.roles["detected"]
    is_named = bool(options.columns.get("detected"))
    is_count = roles.plain(detected.name) in _COUNTS
    is_empty = all(c.blank.all() for c in (detected, column) if c)
    if column is None or not (is_empty or _may_hold_states(table, column, options)):
        if is_count and not is_named:
            table.notes.warn(
                f"{detected.name!r} was read as states, though its heading suggests counts. "
                f"columns={{'detected': {detected.name!r}}} confirms that."
            )
        return layout
    counts = detection_counts(replace(table, states=False), detected)[detected.codes]
    highest = np.nanmax(counts, initial=0)
    if is_named and highest == 2:
        return layout
    states = detection_counts(table, column)[column.codes]
    unstated = np.isnan(states) & (counts == 0)  # often only a detection is given a state
    states[unstated] = 0
    # Beside a 2 among the detections, only the very same values leave no doubt.
    is_rival = highest > 1 and not is_count
    ours, theirs = (states, counts) if is_rival else (np.sign(states), np.sign(counts))
    if (differ := (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))).any():
        row = int(differ.argmax())
        pair = [repr(c.text(row)) if c.text(row) else "a blank" for c in (column, detected)]
        remedy = (
            "Name the one that holds the states with columns={'detected': ...}."
            if is_rival
            else f"Correct either. If {column.name!r} is a covariate, rename it or list it in "
            f"covariates=; to go by it alone, give columns={{'detected': {column.name!r}}}."
        )
        raise table.error(
            row,
            f"{pair[0]} in {column.name!r} does not agree with {pair[1]} in {detected.name!r}. "
            + remedy,
        )
    table.take_out("state", column)
    table.columns += [detected] if is_count else []
    table.notes.add(f"the states are in {column.name!r}, and agree with {detected.name!r}.")
    if unstated.any():
        column = column.rewritten(np.flatnonzero(unstated), "0")
        table.notes.add(f"{unstated.sum():,} visit(s) without a detection or a state are state 0.")
    return replace(layout, roles=layout.roles | {"detected": column})


def split_states(observed: xr.DataArray, notes: Notes) -> xr.DataArray:
    """Turn an array of states into detections, with the states as their coordinate."""
    if STATE in observed.coords:
        label = free_name(STATE, set(map(str, observed.coords)), notes, kept=[STATE])
        observed = observed.rename({STATE: label})
    notes.add(f"states 0, 1 and 2 are kept as {STATE!r}, and both 1 and 2 are detections.")
    doubt_without_twos(observed.values, notes)
    detected = observed.copy(deep=False, data=np.sign(observed.values))
    return detected.assign_coords({STATE: observed.variable})


def doubt_without_twos(states: np.ndarray, notes: Notes) -> None:
    if not (states == 2).any():
        notes.warn(
            "no visit has state 2. If the states are in another column, name it with "
            "columns={'detected': ...}; if there are none, leave out states=."
        )
