"""Counts of animals: which column holds them, and their place on the survey."""

from dataclasses import replace

import numpy as np
import xarray as xr

from metapop.io.notes import Notes
from metapop.io.surveys.options import Options
from metapop.io.surveys.places.join import free_name
from metapop.io.tables import roles
from metapop.io.tables.cells.values import detection_counts
from metapop.io.tables.table import Column, Table
from metapop.survey import COUNT

# In order of preference. Wildlife Insights has the last two.
HEADINGS = (
    *("count", "counts", "individualcount", "observationcount", "abundance", "individuals"),
    *("nindividuals", "numberofindividuals", "groupsize", "numberofobjects"),
)


def count_columns(table: Table, given: roles.ColumnMap) -> list[Column]:
    """Return the column of counts that the user names, or else all that are headed as counts."""
    if COUNT in given:
        return list(filter(None, [roles.find(table, COUNT, given)]))
    names = (name for name in HEADINGS if name not in roles.headings_in(given))
    return list(filter(None, (roles.lookup(table, name) for name in names)))


def with_counts_as_detections(table: Table, options: Options) -> Options:
    """Name a long table's counts as its detections, after checking them against any others."""
    given = options.columns
    if not (columns := count_columns(table, given)):
        return options
    column = columns[0]
    if (status := roles.find(table, "detected", given)) and status is not column:
        counts = detection_counts(table, column)[column.codes]
        seen = detection_counts(replace(table, counts=False), status)[status.codes]
        unstated = np.isnan(counts) & (seen == 0)  # often only a detection is given a count
        counts[unstated] = 0
        if (differ := ~np.isclose(np.sign(counts), np.sign(seen), equal_nan=True)).any():
            row = int(differ.argmax())
            raise table.error(
                row,
                f"{column.text(row)!r} in {column.name!r} does not agree with {status.text(row)!r} "
                f"in {status.name!r}. Correct either, or go by the counts alone with "
                f"columns={{'detected': {column.name!r}}}.",
            )
        table.take_out("detected", status)
        table.remove(column)
        table.columns.append(column.rewritten(np.flatnonzero(unstated), "0"))
        table.notes.add(f"the counts agree with {status.name!r}, where an absence counts as 0.")
    return replace(options, columns={**given, "detected": column.name})


def split_counts(counted: xr.DataArray, notes: Notes) -> xr.DataArray:
    """Turn an array of counts into detections, with the counts as their coordinate."""
    if COUNT in counted.coords:
        label = free_name(COUNT, set(map(str, counted.coords)), notes, kept=[COUNT])
        counted = counted.rename({COUNT: label})
    notes.add(f"counts are kept as {COUNT!r}, and any above 0 is a detection.")
    detected = counted.copy(deep=False, data=np.sign(counted.values))
    return detected.assign_coords({COUNT: (counted.dims, counted.values)})
