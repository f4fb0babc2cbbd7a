"""The results that a folder holds beside its fit, for the report."""

import warnings
from collections.abc import Container

import pandas as pd

import metapop as mp
from metapop.cli import risks
from metapop.errors import warn
from metapop.forecasting.forecast import is_of
from metapop.io.location import Location
from metapop.models.fitted import Fitted
from metapop.report.results import kind_of

_LABELS = dict.fromkeys(("site", "species", "group", "scenario", "model"), str)


def tables_in(
    folder: Location, fitted: Fitted, stale: Container[str] = ()
) -> dict[str, pd.DataFrame]:
    """Return the tables that a report shows, by file. `stale` ones are older than the fit."""
    tables = {}
    for name in sorted(folder.children()):
        if (table := _read(folder / name, fitted)) is None:
            continue
        if name in stale:
            warn(f"{name} is older than this fit, so the report leaves it out. Make it again.")
        else:
            tables[name] = table
    return tables


def _read(file: Location, fitted: Fitted) -> pd.DataFrame | None:
    """Return a file's table if it is one of our results. The user's own files are none."""
    import pyogrio

    try:
        with warnings.catch_warnings(action="ignore"):
            if file.suffix == ".csv" and kind_of(pd.read_csv(file.fetch(), nrows=0).columns):
                return pd.read_csv(file.fetch(), dtype=_LABELS, keep_default_na=False, na_values="")
            if file.suffix == ".gpkg":
                table = pyogrio.read_dataframe(file.fetch(), layer=0, read_geometry=False)
                return table if kind_of(table.columns) else None
            if (
                file.suffix not in (".zarr", ".nc")
                or "scenarios" not in (result := mp.open(file)).attrs
            ):
                return None
    except (ValueError, pyogrio.errors.DataSourceError):
        return None
    if is_of(result, fitted):  # type: ignore[arg-type]
        return risks.comparison_table(result).reset_index()  # type: ignore[arg-type]
    warn(f"{file.name} comes from another fit, so the report leaves it out.")
    return None
