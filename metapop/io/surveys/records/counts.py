"""The number of animals on each visit, from the records of it."""

import numpy as np
import pandas as pd

from metapop.io.surveys.records.model import Observed
from metapop.io.tables.cells.values import MAX_COUNT, try_numbers

_EACH_AS_ONE = "count each record as one with columns={'count': None}"


def totals(
    observed: Observed, rows: np.ndarray, cells: np.ndarray, watches: np.ndarray
) -> pd.Series:
    """Sum the individuals of the records in `rows`, by the survey's cell in which each falls."""
    records, effort = observed.records, observed.effort
    table, individuals = records.table.take(rows), np.full(len(rows), np.nan)
    columns = [column.take(rows) for column in records.counts]
    for column in columns:  # an export that stacks two tables has a column from each
        values, wrong = (part[column.codes] for part in try_numbers(table, column))
        wrong |= (values < 1) | (values > np.floor(values)) | (values > MAX_COUNT)
        is_open = np.isnan(individuals)
        if (wrong := wrong & is_open).any():
            raise table.error(
                row := int(wrong.argmax()),
                f"{column.text(row)[:60]!r} in column {column.name!r} is not a count of what was "
                "found. Write a whole number from 1, leave that visit out of the effort, or leave "
                "out counts=.",
            )
        individuals[is_open] = values[is_open]
    if not columns:
        individuals[:] = 1
        table.notes.add("a visit's count is its number of records.")
    elif np.isnan(individuals).any():
        fault = f"{columns[0].name!r} has no count. Fill it in, or {_EACH_AS_ONE}."
        raise table.error(int(np.isnan(individuals).argmax()), fault)
    else:
        names = ", or else ".join(repr(column.name) for column in columns)
        table.notes.add(f"a visit's count is the sum of {names} over its records.")
    if effort.end is not None:
        table.notes.warn("an animal that a device recorded twice in a visit is counted twice.")
    lists = np.zeros(len(rows), int)
    if effort.same_as is not None and effort.stands_in is None and "event" in records.links:
        lists = records.links["event"].take(rows).labels()[1]
        table.notes.add("copies of one checklist count once, with the highest of their counts.")
    by_list = pd.Series(individuals).groupby([cells, watches, lists]).sum()
    return by_list.groupby(level=[0, 1]).max().groupby(level=0).sum()
