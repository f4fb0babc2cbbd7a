"""`metapop run`: the whole job, from files to a folder of results."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from typing import TYPE_CHECKING

import metapop as mp
from metapop.cli import extras, inputs, models, options, risks, settings
from metapop.cli.commands import fit, forecast, report
from metapop.common.arguments import whole_number
from metapop.errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

    from metapop.analysis.estimates.fit_view import FitView
    from metapop.analysis.futures.track_record import TrackRecord
    from metapop.cli.changes import Earlier
    from metapop.cli.results import Results
    from metapop.models.fitted import Fitted
    from metapop.models.interface.protocol import Model

SUMMARY = "fit, forecast and write all results to a folder"
_PLAIN = "This fits the plain IFM. For a risk to act on, add --model auto, which forecasts better."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FOLDER", help="for the results")
    inputs.add_arguments(parser)
    models.add_arguments(parser)
    for command in (fit, forecast, report):
        command.add_options(parser)
    extras.add_arguments(parser)
    options.add_arguments(parser)


def run(args: argparse.Namespace, earlier: Earlier | None = None) -> None:
    """`earlier` is the run that this one updates."""
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.analysis.estimates.site_table import site_table
    from metapop.analysis.futures.scenarios import checked_timelines
    from metapop.cli.folder import tables_in
    from metapop.cli.results import EVERY, FILES, FIT, SCENARIOS, Results
    from metapop.models.base.site_groups import site_groups
    from metapop.narrative.findings import estimates_text
    from metapop.report.document import write_report

    results = Results(args)
    for name, number in options.given(args, "years", "replicates", "threshold").items():
        whole_number(f"--{name}", number)
    scenarios = mp.read_scenarios(args.scenarios) if args.scenarios else {}

    def accept(model: Model, survey: xr.DataArray) -> None:
        results.accept(model, survey)
        if not args.model_is_named:
            print(_PLAIN, end="\n\n", flush=True)
        extras.require_possible(args, model, survey)
        if earlier:
            earlier.compare_with(survey, args)
        if args.group is not None:
            site_groups(survey, args.group)
        if scenarios:  # a mistake in them should show before the fit, not after it
            with warnings.catch_warnings(action="ignore"):
                checked_timelines(model.bind(survey), scenarios, args.years)

    view = FitView(fit.fit_to(results.path(FIT), args, accept))
    # Should the run stop from here on, an earlier fit's results must not pass for this one's.
    for name in (name for name in FILES if name in results.found):
        results.remove(name)
    if args.survey is not None:
        settings.store(args, results.folder / FIT)
    with results.new("summary.csv") as path:
        mp.write(view.summary.drop(columns=["center", "variable"]).assign(note=view.notes), path)
    print(estimates_text(view), end="\n\n", flush=True)
    _show_status(view)
    future = _forecast(view, results, args)
    if earlier:
        earlier.record_changes(view, future, results.folder / FIT)
    if future is not None:
        risks.show_track_record(_track_record(view, results.path(FIT), args), args.years)
        risks.show_outlook(view, future, args)
    if scenarios:
        size = options.given(args, "years", "replicates", "threshold")
        running = options.analysis_keywords(args)
        running["seed"] = view.fit.attrs["seed"]
        compared = mp.compare_scenarios(view.fit, scenarios, **size, **running)
        with results.new(SCENARIOS) as path:
            mp.write(risks.show_comparison(view.fit, compared), path)
        print()
    for name, make in extras.makers(view, args).items():
        try:
            table = make()
        except InputError as error:  # which must not cost the user the report
            warn(f"{name} could not be made. {error}")
            continue
        with results.new(name) as path:
            mp.write(table, path)
    with results.new("sites.gpkg") as path:
        mp.write(site_table(view, future), path)
    with results.new("report.html") as path:
        write_report(
            view,  # type: ignore[arg-type]  # its summaries are worked out already
            path,
            forecast=future,
            tables=tables_in(results.folder, view, results.stale),
            title=args.title,
            check=args.check,
            track_record=not args.no_track_record,
        )
    print(f"Results are in {results.folder}:")
    for name, meaning in EVERY.items():
        if (results.folder / name).exists() and name in results.wanted:
            print(f"  {name:<14} {meaning}")


def _show_status(view: FitView) -> None:
    """Print the status and the trend in the report's own words."""
    from metapop.narrative.decision import Decision
    from metapop.narrative.outlook import wrapped

    paragraphs = Decision(view).paragraphs()
    for heading in ("Status", "Trend"):
        print(wrapped(f"{heading}: {paragraphs.get(heading, 'Unknown.')}"), end="\n\n", flush=True)


def _track_record(fitted: Fitted, store: str, args: argparse.Namespace) -> TrackRecord | None:
    """Make the track record, and keep it with the fit, where this report and later ones find it."""
    from metapop.analysis.futures.track_record import ATTRIBUTE, TrackRecord, track_record
    from metapop.inference.scheduler import resumable
    from metapop.io.location import Location
    from metapop.io.stores.writer import annotate

    if args.no_track_record:
        return None
    # A run resumed without its options no longer says how its model was chosen.
    record = TrackRecord.stored_in(fitted)
    if not (record and record.chosen):
        choose = partial(mp.recommend, group=args.group) if args.model == models.AUTO else None
        with resumable(store if fitted.bayesian else None):
            record = track_record(fitted, choose, args.scheduler, args.progress)
    fitted.fit.attrs[ATTRIBUTE] = record.to_json()
    annotate(Location(store), **{ATTRIBUTE: fitted.fit.attrs[ATTRIBUTE]})
    return record


def _forecast(fitted: Fitted, results: Results, args: argparse.Namespace) -> xr.Dataset | None:
    from metapop.cli.results import FORECAST
    from metapop.io.stores.writer import OtherRunError

    if not fitted.model.has_dynamics:
        results.remove(FORECAST)  # an earlier model's would pass for this one's
        return None
    running, store = options.keywords(args), results.path(FORECAST)
    running["seed"] = fitted.fit.attrs["seed"]
    try:
        future = forecast.forecast(fitted.fit, store, args, running)
    except OtherRunError:  # resuming has extended the fit, which outdates its forecast
        results.require_own(FORECAST)
        running["resume"], running["overwrite"] = False, True
        future = forecast.forecast(fitted.fit, store, args, running)
    results.record(FORECAST, results.folder / FORECAST)
    return future
