"""`metapop report`: one HTML page from stored results."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, cast

import metapop as mp
from metapop.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

SUMMARY = "write an HTML report of a stored fit and its forecasts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", metavar="FIT|FOLDER", help="a fit, or the folder that `run` wrote")
    add("--fit", metavar="FIT", help="the fit, by name")
    add("--forecast", action="append", metavar="STORE", help="one comparison, or any forecasts")
    add("--out", metavar="FILE", help="default: report.html, in that folder or else in this one")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--no-check", dest="check", action="store_false", help="skip the test of the model's fit")
    add("--title", metavar="TEXT", help="default: the species' name, if the survey has it")
    add_track_record(parser)


def add_track_record(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-track-record",
        action="store_true",
        help="skip the test of its forecasts on the survey's later years",
    )


def run(args: argparse.Namespace) -> None:
    from metapop.cli.folder import tables_in
    from metapop.io.location import Location
    from metapop.models.fitted import Fitted
    from metapop.report.document import require_free, write_report

    if (args.source is None) == (args.fit is None):
        raise InputError("Name one fit or folder of results, as in: metapop report results/")
    fit, stores, folder = args.source or args.fit, args.forecast or [], Location(".")
    if is_folder := (Location(fit) / "fit.zarr").exists():
        folder, fit = Location(fit), Location(fit) / "fit.zarr"
        stores = stores or [own for own in [folder / "forecast.zarr"] if own.exists()]
    out = require_free(args.out or folder / "report.html", args.overwrite)
    names = [Path(store).stem for store in stores]
    names = names if len(set(names)) == len(names) else list(map(str, stores))
    forecasts = {n: cast("xr.Dataset", mp.open(s)) for n, s in zip(names, stores, strict=True)}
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
