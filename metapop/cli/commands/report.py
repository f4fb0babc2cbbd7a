"""`metapop report`: one HTML page from stored results."""

import argparse
import warnings
from collections.abc import Container
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

import metapop as mp
from metapop.cli import risks
from metapop.errors import InputError, warn
from metapop.forecasting.forecast import is_of
from metapop.io.location import Location
from metapop.models.fitted import Fitted
from metapop.report.document import require_free, write_report
from metapop.report.results import kind_of

_LABELS = dict.fromkeys(("site", "species", "group", "scenario", "model"), str)


def report(args: argparse.Namespace) -> None:
    if (args.source is None) == (args.fit is None):
        raise InputError("Name one fit or folder of results, as in: metapop report results/")
    fit, stores, folder = args.source or args.fit, args.forecast or [], Location(".")
    if is_folder := (Location(fit) / "fit.zarr").exists():
        folder, fit = Location(fit), Location(fit) / "fit.zarr"
        stores = stores or [store for store in [folder / "forecast.zarr"] if store.exists()]
    out = require_free(args.out or folder / "report.html", args.overwrite)
    names = [Path(store).stem for store in stores]
    names = names if len(set(names)) == len(names) else list(map(str, stores))
    forecasts: Any = dict(zip(names, map(mp.open, stores), strict=True))
    future = forecasts[names[0]] if len(names) == 1 else forecasts or None
    record = False if args.no_track_record else None
    fitted = Fitted(mp.open(fit))
    write_report(
        fitted.fit,
        out,
        forecast=future,
        tables=tables_in(folder, fitted) if is_folder else None,
        title=args.title,
        check=args.check,
        track_record=record,
        overwrite=args.overwrite,
    )
    print(f"The report is in {out}. Open it in a browser.")


def tables_in(
    folder: Location, fitted: Fitted, stale: Container[str] = ()
) -> dict[str, pd.DataFrame]:
    """Return a folder's tables that a report shows, by file. `stale` ones predate the fit."""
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
    try:
        with warnings.catch_warnings(action="ignore"):
            if file.suffix == ".csv" and kind_of(pd.read_csv(file.fetch(), nrows=0).columns):
                return pd.read_csv(file.fetch(), dtype=_LABELS, keep_default_na=False, na_values="")
            if file.suffix == ".gpkg":
                table = pyogrio.read_dataframe(file.fetch(), layer=0, read_geometry=False)
                return table if kind_of(table.columns) else None
            result: Any = mp.open(file) if file.suffix in (".zarr", ".nc") else None
    except (ValueError, pyogrio.errors.DataSourceError):
        return None
    if result is None or "scenarios" not in result.attrs:
        return None
    if is_of(result, fitted):
        return risks.comparison_table(result).reset_index()
    warn(f"{file.name} comes from another fit, so the report leaves it out.")
    return None
