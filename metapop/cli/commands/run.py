"""`metapop run`: the whole job, from files to a folder of results."""

from __future__ import annotations

import argparse
import textwrap
import warnings
from typing import TYPE_CHECKING

import metapop as mp
from metapop.arguments import whole_number
from metapop.cli import inputs, models, options
from metapop.cli.commands import fit, forecast, report

if TYPE_CHECKING:
    import xarray as xr

    from metapop.analysis.futures.origins import Chooser
    from metapop.cli.results import Results
    from metapop.models.fitted import Fitted
    from metapop.models.protocol import Model

SUMMARY = "fit, forecast and write all results to a folder"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FOLDER", help="for the results")
    inputs.add_arguments(parser)
    models.add_arguments(parser)
    for command in (fit, forecast, report):
        command.add_options(parser)
    parser.add_argument("--scenarios", metavar="FILE", help="a TOML file of scenarios to compare")
    options.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.analysis.estimates.site_table import site_table
    from metapop.analysis.futures.scenarios import checked_timelines
    from metapop.cli.results import FILES, FIT, OUTPUTS, SCENARIOS, Results
    from metapop.narrative.cautions import forecast_limits
    from metapop.narrative.findings import estimates_text
    from metapop.narrative.outlook import forecast_text
    from metapop.report.document import write_report

    results = Results(args)
    whole_number("--years", args.years)
    whole_number("--replicates", args.replicates)
    scenarios = mp.read_scenarios(args.scenarios) if args.scenarios else {}

    def accept(model: Model, survey: xr.DataArray) -> None:
        results.accept(model, survey)
        if scenarios:  # a mistake in them should show before the fit, not after it
            with warnings.catch_warnings(action="ignore"):
                checked_timelines(model.bind(survey), scenarios, args.years)

    view = FitView(fit.fit_to(results.path(FIT), args, accept))
    # Should the run stop from here on, an earlier fit's results must not pass for this one's.
    for name in (name for name in FILES if name in results.found):
        results.remove(name)
    with results.new("summary.csv") as path:
        mp.write(view.summary.drop(columns=["center", "variable"]), path)
    print(estimates_text(view), flush=True)
    future = _forecast(view, results, args)
    if future is not None:
        print("", _track_record(view, results.path(FIT), args), sep="\n")
        print("", forecast_text(future, forecast_limits(view)), sep="\n")
    if scenarios:
        size, settings = options.given(args, "years", "replicates"), options.analysis_keywords(args)
        settings["seed"] = view.fit.attrs["seed"]
        print()
        compared = mp.compare_scenarios(view.fit, scenarios, **size, **settings)
        with results.new(SCENARIOS) as path:
            mp.write(forecast.show_comparison(view.fit, compared), path)
    with results.new("sites.gpkg") as path:
        mp.write(site_table(view, future), path)
    with results.new("report.html") as path:
        write_report(
            view,  # type: ignore[arg-type]  # its summaries are worked out already
            path,
            forecast=future,
            check=args.check,
            track_record=not args.no_track_record,
        )
    print(f"\nResults are in {results.folder}:")
    for name, meaning in OUTPUTS.items():
        if (results.folder / name).exists() and (scenarios or name != SCENARIOS):
            print(f"  {name:<14} {meaning}")


def _track_record(fitted: Fitted, store: str, args: argparse.Namespace) -> str:
    """In words. It is kept with the fit, where this report and later ones find it."""
    from metapop.analysis.futures.track_record import ATTRIBUTE, TrackRecord, track_record
    from metapop.inference.scheduler import resumable
    from metapop.io.location import Location
    from metapop.io.stores.writer import annotate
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
        annotate(Location(store), **{ATTRIBUTE: fitted.fit.attrs[ATTRIBUTE]})
    # These stay on one line, to be copied or searched for.
    text = f"Track record: {paragraph(record, args.years)}"
    for phrase in ("site average", "--model auto", "too short"):
        text = text.replace(phrase, phrase.replace(" ", "\0"))
    return textwrap.fill(text, WIDTH, break_on_hyphens=False).replace("\0", " ")


def _chooser(args: argparse.Namespace) -> Chooser | None:
    """What picked the model from the survey, if the user did not."""
    return mp.recommend if args.model == models.AUTO else None


def _forecast(fitted: Fitted, results: Results, args: argparse.Namespace) -> xr.Dataset | None:
    from metapop.cli.results import FORECAST
    from metapop.io.stores.writer import OtherRunError

    if not fitted.model.has_dynamics:
        results.remove(FORECAST)  # an earlier model's would pass for this one's
        return None
    settings, store = options.keywords(args), results.path(FORECAST)
    settings["seed"] = fitted.fit.attrs["seed"]
    try:
        future = forecast.forecast(fitted.fit, store, args, settings)
    except OtherRunError:  # resuming has extended the fit, which outdates its forecast
        results.require_own(FORECAST)
        settings["resume"], settings["overwrite"] = False, True
        future = forecast.forecast(fitted.fit, store, args, settings)
    results.record(FORECAST, results.folder / FORECAST)
    return future
