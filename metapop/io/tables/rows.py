"""Tables of covariates, for a prediction or a scenario, as they stand in their files."""

import pandas as pd

from metapop.io.tables import roles
from metapop.io.tables.cells.covariates import covariate
from metapop.io.tables.cells.totals import without_totals
from metapop.io.tables.files import TableLike, read_table
from metapop.io.tables.table import is_unnamed

_LABELS = ("site", "species")  # text, even where they look like numbers


def read_rows(source: TableLike) -> pd.DataFrame:
    """Return a file's rows with typed columns, and with their shapes if it has any."""
    table, shapes = read_table(source, "Table")
    table = table if shapes is not None else without_totals(table, roles.find(table, "site", {}))
    table.remove(*filter(is_unnamed, table.columns[:1]))
    frame = pd.DataFrame(
        {
            column.name: column.by_row()
            if column.name in _LABELS
            else covariate(table, column)[column.codes]
            for column in table.columns
        }
    )
    return frame if shapes is None else frame.set_geometry(shapes.reset_index(drop=True))
