"""`metapop run`: the whole job, from files to a folder of results."""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import metapop as mp
from metapop.arguments import whole_number
from metapop.cli import inputs, models, options
from metapop.cli.commands import fit, forecast, report
from metapop.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from metapop.analysis.futures.origins import Chooser
    from metapop.models.fitted import Fit, Fitted

OUTPUTS = {
    "report.html": "findings, map and figures; open it in a browser",
    "fit.zarr": "the fit; mp.open reads it",
    "forecast.zarr": "the forecast",
    "summary.csv": "every estimate, with its interval",
    "sites.gpkg": "each site's occupancy, for QGIS",
}

SUMMARY = "fit, forecast and write all results to a folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FOLDER", help="for the results")
    inputs.add_arguments(parser)
    models.add_arguments(parser)
    for command in (fit, forecast, report):
        command.add_options(parser)
    options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.analysis.estimates.site_table import site_table
    from metapop.narrative.cautions import forecast_limits
    from metapop.narrative.findings import estimates_text
    from metapop.narrative.outlook import forecast_text
    from metapop.report.document import write_report

    out = _folder(args)
    whole_number("--years", args.years)
    whole_number("--replicates", args.replicates)
    result = fit.fit_to(str(out / "fit.zarr"), args)
    # Should the run stop from here on, an earlier fit's results must not pass for this one's.
    for name in ("report.html", "sites.gpkg"):
        (out / name).unlink(missing_ok=True)
    view = FitView(result)
    mp.write(view.summary.drop(columns=["center", "variable"]), out / "summary.csv", overwrite=True)
    print(estimates_text(view), flush=True)
    future = _forecast(view.fit, str(out / "forecast.zarr"), args)
    if future is not None:
        print("", _track_record(view, str(out / "fit.zarr"), args), sep="\n")
        print("", forecast_text(future, forecast_limits(view)), sep="\n")
    mp.write(site_table(view, future), out / "sites.gpkg", overwrite=True)
    page = out / "report.html"  # from the view, whose summaries are worked out already
    write_report(
        view,  # type: ignore[arg-type]
        page,
        forecast=future,
        check=args.check,
        track_record=not args.no_track_record,
        overwrite=True,
    )
    print(f"\nResults are in {out}:")
    for name, meaning in OUTPUTS.items():
        if (out / name).exists():
            print(f"  {name:<14} {meaning}")


def _folder(args: argparse.Namespace) -> Path:
    out = Path(args.out)
    if "://" in args.out or out.is_file():
        raise InputError(
            f"--out {args.out} must be a local folder. `metapop fit` and `metapop forecast` "
            "write stores to URLs."
        )
    for name, path in ((name, out / name) for name in OUTPUTS):
        if any(
            source and Path(source).resolve() == path.resolve()
            for source in (args.sites, args.survey)
        ):
            raise InputError(f"The results would replace the input {path}. Choose another --out.")
        resumed = args.resume and (out / "fit.zarr").exists()
        if path.exists() and not (args.overwrite or resumed):
            raise InputError(
                f"{out} already has a {name}. Choose another --out, replace the results with "
                "--overwrite, or continue an interrupted run with --resume."
            )
    return out


def _track_record(fitted: Fitted, store: str, args: argparse.Namespace) -> str:
    """In words. It is kept with the fit, where this report and later ones find it."""
    import zarr

    from metapop.analysis.futures.track_record import ATTRIBUTE, TrackRecord, track_record
    from metapop.inference.scheduler import resumable
    from metapop.narrative.outlook import WIDTH
    from metapop.narrative.track_record import paragraph

    record = None
    if not args.no_track_record:
        # A run resumed without its options no longer says how its model was chosen.
        earlier = TrackRecord.stored_in(fitted)
        if earlier and earlier.chosen:
            record = earlier
        else:
            with resumable(store if fitted.bayesian else None):
                record = track_record(fitted, _chooser(args), args.scheduler, args.progress)
        fitted.fit.attrs[ATTRIBUTE] = record.to_json()
        zarr.open_group(store, mode="r+").attrs[ATTRIBUTE] = fitted.fit.attrs[ATTRIBUTE]
    # These stay on one line, to be copied or searched for.
    text = f"Track record: {paragraph(record, args.years)}"
    for phrase in ("site average", "--model auto", "too short"):
        text = text.replace(phrase, phrase.replace(" ", "\0"))
    return textwrap.fill(text, WIDTH, break_on_hyphens=False).replace("\0", " ")


def _chooser(args: argparse.Namespace) -> Chooser | None:
    """What picked the model from the survey, if the user did not."""
    return mp.recommend if args.model == models.AUTO else None


def _forecast(result: Fit, store: str, args: argparse.Namespace) -> xr.Dataset | None:
    from metapop.io.stores.writer import OtherRunError, StoreWriter
    from metapop.models.fitted import Fitted

    if not Fitted(result).model.has_dynamics:
        # An earlier model's forecast would pass for this one's.
        StoreWriter(store, "forecast", resume=False, overwrite=True).remove()
        return None
    settings = options.keywords(args)
    settings["seed"] = result.attrs["seed"]
    try:
        return forecast.forecast(result, store, args, settings)
    except OtherRunError:  # resuming has extended the fit, which outdates its forecast
        settings["resume"], settings["overwrite"] = False, True
        return forecast.forecast(result, store, args, settings)
