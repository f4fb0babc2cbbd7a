"""Which column holds the sites' ids."""

import pandas as pd

from metapop.errors import listing
from metapop.io.tables import roles
from metapop.io.tables.table import Column, Table, drop_row_numbers, is_unnamed

BY_ORDER = "(order of rows)"  # the name of a column of ids that the reader made up


def take_ids(table: Table, mapping: roles.ColumnMap, option: str) -> Column:
    """Take the ids out of a table with a row for each site, or number its rows."""
    column = roles.find(table, "site", mapping)
    if column is None and "site" not in mapping:
        column = _vague_id(table, option)
    if column is None:
        distinct = [
            other.name
            for other in table.columns
            if len(set(other.strings)) == len(table) > 1
            and not other.matches(r"-?\d*[.,]\d+").any()
        ]
        advice = (
            f" If {listing(distinct, 3)} holds the ids, say so with {option}." if distinct else ""
        )
        table.notes.warn(f"there are no ids, so the sites are numbered from 1 in order.{advice}")
        return numbered(len(table))
    return use_as_ids(table, column)


def numbered(count: int) -> Column:
    return Column.of(BY_ORDER, [str(number + 1) for number in range(count)], "numbers")


def use_as_ids(table: Table, column: Column) -> Column:
    """Check the ids, and take them out of the table."""
    table.refuse(
        column,
        column.blank,
        "leaves the row without a site. Fill it in; merged cells fill only their first row.",
    )
    if roles.plain(column.text(len(table) - 1)) in ("total", "totals", "sum", "grandtotal"):
        raise table.error(
            len(table) - 1, f"{column.text(len(table) - 1)!r} is no site. Remove the row of totals."
        )
    table.notes.add(f"site ids are from {column.name!r}.")
    table.take_out("site", column)
    drop_row_numbers(table)
    return column


def _vague_id(table: Table, option: str) -> Column | None:
    candidates = [roles.lookup(table, name) for name in roles.VAGUE_IDS]
    candidates[:0] = [column for column in table.columns if column.is_index]
    candidates += [column for column in table.columns[:1] if is_unnamed(column)]
    # ArcGIS fills a new layer's Id with zeros.
    filled = [
        column
        for column in candidates
        if column and (len(set(column.strings)) > 1 or len(table) == 1)
    ]
    for column in filled[:1]:
        names, codes = column.labels()
        if len(names) < len(table):
            row = int(pd.Index(codes).duplicated().argmax())
            raise table.error(
                row,
                f"{column.name!r} looks like the sites' id, but repeats {column.text(row)!r} of "
                f"row {table.rows[(codes == codes[row]).argmax()]}. Give each site its own id, or "
                f"name the id's column with {option}. To number the rows instead, give "
                "columns={'site': None}.",
            )
        if column.strings != [str(row) for row in range(len(table))] or not is_unnamed(column):
            return column
        table.take_out("left out: row numbers", column)
    return None
