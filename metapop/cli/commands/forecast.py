"""`metapop forecast`: from a stored fit to a stored forecast, or to a comparison of scenarios."""

import argparse

import xarray as xr

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.analysis.futures.track_record import TrackRecord, track_record
from metapop.cli import options, risks, tables
from metapop.common.arguments import whole_number
from metapop.errors import InputError, listing
from metapop.models.fitted import Fitted


def forecast_to(
    store: str | None, fitted: Fitted, args: argparse.Namespace, **settled: object
) -> xr.Dataset:
    """Forecast as the flags say, but for the arguments that are `settled`."""
    size = options.given(args, "years", "replicates", "keep_states")
    group = args.group or getattr(fitted.model, "group", None)
    settings = options.storing(args, **settled)
    future = mp.forecast(fitted.fit, group=group, store=store, **size, **settings)
    return future.assign_attrs(options.given(args, "threshold"))


def forecast(args: argparse.Namespace) -> None:
    if (args.source is None) == (args.fit is None):
        raise InputError("Name one fit, as in: metapop forecast results/fit.zarr --out future.zarr")
    if args.threshold is not None:
        whole_number("--threshold", args.threshold)
    scenarios = mp.read_scenarios(args.scenarios) if args.scenarios else {}
    if args.only is not None and args.only not in scenarios:
        raise InputError(
            f"--only {args.only} is none of the scenarios in --scenarios: "
            f"{listing(scenarios, 20) or 'name their file'}."
        )
    fitted = Fitted(fit := options.open_fit(args.source or args.fit))
    if scenarios and args.only is None:
        return _compare(fitted, scenarios, args)
    if args.draws is not None:
        raise InputError("--draws is for a comparison of --scenarios. Leave it out.")
    scenario = scenarios.get(args.only)
    future = forecast_to(args.out, fitted, args, scenario=scenario)
    view = FitView(fit)
    risks.show_outlook(view, future, args, scenario)
    risks.show_table(future)
    _show_track_record(view, args)
    if args.split_variance:
        shared = options.running(args, seed=future.attrs["seed"])
        split = mp.split_variance(fit, years=args.years, scenario=scenario, **shared)
        print("Shares of the variance in the number of occupied sites:")
        tables.show(risks.at_milestones(split)["occupied_share"].to_series().unstack(0, sort=False))
    if args.out:
        print(f"The forecast is in {args.out}.")


def _show_track_record(fitted: Fitted, args: argparse.Namespace) -> None:
    record = None if args.no_track_record else TrackRecord.stored_in(fitted)
    if not (record or args.no_track_record):
        record = track_record(fitted, None, args.scheduler, args.progress)
    risks.show_track_record(record, args.years)


def _compare(fitted: Fitted, scenarios: dict[str, mp.Scenario], args: argparse.Namespace) -> None:
    for name in ("keep_states", "resume", "split_variance", "group"):
        if getattr(args, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} is for a single forecast. Pick a scenario with --only NAME.")
    tables.require_output(args, (".zarr", ".nc", ".csv"))
    size = options.given(args, "years", "replicates", "threshold", "draws")
    result = mp.compare_scenarios(fitted.fit, scenarios, **size, **options.running(args))
    table = risks.show_comparison(fitted, result)
    _show_track_record(fitted, args)
    tables.save(result, args, as_csv=table)
