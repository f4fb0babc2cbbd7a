"""A table of covariates to predict at, as it stands in its file."""

import pandas as pd

from metapop.io.notes import Notes
from metapop.io.tables.covariates import covariate
from metapop.io.tables.files import TableLike, as_table, open_source
from metapop.io.tables.table import is_unnamed

_LABELS = ("site", "species")  # text, even where they look like numbers


def read_rows(source: TableLike) -> pd.DataFrame:
    """Return a file's rows with typed columns, and with their shapes if it has any."""
    notes = Notes("Table")
    opened, name = open_source(
        source, notes, layer=None, encoding=None, sheet_titles=(), expected=()
    )
    table, shapes = as_table(opened, name, notes, None)
    table.remove(*(column for column in table.columns[:1] if is_unnamed(column)))
    frame = pd.DataFrame(
        {
            column.name: column.by_row()
            if column.name in _LABELS
            else covariate(table, column)[column.codes]
            for column in table.columns
        }
    )
    if shapes is None:
        return frame
    import geopandas as gpd

    return gpd.GeoDataFrame(frame, geometry=shapes.reset_index(drop=True))
