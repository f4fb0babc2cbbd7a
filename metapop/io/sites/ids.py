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
    if column is not None:
        return use_as_ids(table, column)
    whole = (other for other in table.columns if not other.matches(r"-?\d*[.,]\d+").any())
    distinct = [other.name for other in whole if len(set(other.strings)) == len(table) > 1]
    advice = f" If {listing(distinct, 3)} holds the ids, say so with {option}." if distinct else ""
    table.notes.warn(f"there are no ids, so the sites are numbered from 1 in order.{advice}")
    return numbered(len(table))


def numbered(count: int) -> Column:
    return Column.of(BY_ORDER, [str(number + 1) for number in range(count)], "numbers")


def use_as_ids(table: Table, column: Column) -> Column:
    """Check the ids, and take them out of the table."""
    remedy = "Fill it in; merged cells fill only their first row."
    table.refuse(column, column.blank, f"leaves the row without a site. {remedy}")
    if roles.plain(last := column.text(len(table) - 1)) in ("total", "totals", "sum", "grandtotal"):
        raise table.error(len(table) - 1, f"{last!r} is no site. Remove the row of totals.")
    table.notes.add(f"site ids are from {column.name!r}.")
    table.take_out("site", column)
    drop_row_numbers(table)
    return column


def _vague_id(table: Table, option: str) -> Column | None:
    """Return a frame's index, a column with a name like `id`, or an unnamed first column."""
    candidates = [column for column in table.columns if column.is_index]
    candidates += filter(None, (roles.lookup(table, name) for name in roles.VAGUE_IDS))
    candidates += filter(is_unnamed, table.columns[:1])
    # ArcGIS fills a new layer's Id with zeros.
    column = next((c for c in candidates if len(set(c.strings)) > 1 or len(table) == 1), None)
    if column is None:
        return None
    ids = column.by_row()
    if (repeated := pd.Index(ids).duplicated()).any():
        row = int(repeated.argmax())
        first = table.rows[(ids == ids[row]).argmax()]
        raise table.error(
            row,
            f"{column.name!r} looks like the sites' id, but repeats {ids[row]!r} of row {first}. "
            f"Give each site its own id, or name the id's column with {option}. To number the "
            "rows instead, give columns={'site': None}.",
        )
    if is_unnamed(column) and column.strings == [str(row) for row in range(len(table))]:
        table.take_out("left out: row numbers", column)
        return None
    return column
