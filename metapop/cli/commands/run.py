"""`metapop run`: the whole job, from files to a folder of results."""

import argparse
import warnings
from functools import partial

import xarray as xr

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.estimates.site_table import site_table
from metapop.analysis.futures.scenarios import checked_timelines
from metapop.analysis.futures.track_record import ATTRIBUTE, TrackRecord, track_record
from metapop.cli import extras, models, options, risks
from metapop.cli.changes import Earlier
from metapop.cli.commands import fit, forecast
from metapop.cli.commands.report import tables_in
from metapop.cli.results import EVERY, FILES, FIT, FORECAST, SCENARIOS, Results
from metapop.common.arguments import whole_number
from metapop.errors import InputError, warn
from metapop.inference.scheduler import resumable
from metapop.io.location import Location
from metapop.io.stores.writer import OtherRunError, annotate
from metapop.models.base.site_groups import site_groups
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import Model
from metapop.narrative.decision import Decision
from metapop.narrative.findings import estimates_text
from metapop.narrative.outlook import wrapped
from metapop.report.document import write_report

_PLAIN = "This fits the plain IFM. For a risk to act on, add --model auto, which forecasts better."


def run(args: argparse.Namespace, earlier: Earlier | None = None) -> None:
    """Fit, forecast and report. `earlier` is the run that this one updates."""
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
    for name in (name for name in FILES if name in results.present):
        results.remove(name)
    if args.survey is not None:
        results.keep_settings()
    summary = view.summary.drop(columns=["center", "variable"]).assign(note=view.notes)
    results.write("summary.csv", summary)
    print(estimates_text(view), end="\n\n", flush=True)
    decision = Decision(view)  # which words the status and the trend as the report does
    paragraphs = decision.paragraphs()
    for heading in ("Status", "Trend"):
        print(wrapped(f"{heading}: {paragraphs.get(heading, 'Unknown.')}"), end="\n\n", flush=True)
    future = _forecast(view, results, args)
    if earlier:
        earlier.record_changes(decision, future, results.folder / FIT)
    if future is not None:
        risks.show_track_record(_track_record(view, results.path(FIT), args), args.years)
        risks.show_outlook(view, future, args)
    if scenarios:
        size = options.given(args, "years", "replicates", "threshold")
        running = options.running(args, seed=view.fit.attrs["seed"])
        compared = mp.compare_scenarios(view.fit, scenarios, **size, **running)
        results.write(SCENARIOS, risks.show_comparison(view, compared))
        print()
    for name, make in extras.makers(view, args).items():
        try:
            table = make()
        except InputError as error:  # which must not cost the user the report
            warn(f"{name} could not be made. {error}")
        else:
            results.write(name, table)
    results.write("sites.gpkg", site_table(view, future))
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


def _track_record(fitted: Fitted, store: str, args: argparse.Namespace) -> TrackRecord | None:
    """Make the track record, and keep it with the fit, where this report and later ones find it."""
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
    if not fitted.model.has_dynamics:
        results.remove(FORECAST)  # an earlier model's would pass for this one's
        return None
    make = partial(forecast.forecast_to, results.path(FORECAST), fitted, args)
    seed = fitted.fit.attrs["seed"]
    try:
        future = make(seed=seed)
    except OtherRunError:  # resuming has extended the fit, which outdates its forecast
        results.require_own(FORECAST)
        future = make(seed=seed, resume=False, overwrite=True)
    results.record(FORECAST, results.folder / FORECAST)
    return future
