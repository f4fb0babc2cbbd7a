"""`metapop forecast`: from a stored fit to a stored forecast, or to a comparison of scenarios."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import metapop as mp
from metapop.cli import options, risks, tables
from metapop.cli.commands import report
from metapop.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

    from metapop.models.fitted import Fit, Fitted

SUMMARY = "forecast from a stored fit, or compare scenarios"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="FIT", help="the fit's store")
    parser.add_argument("--fit", metavar="FIT", help="the same, by name")
    parser.add_argument(
        "--out", "--store", metavar="STORE", help="such as forecast.zarr; for scenarios also .csv"
    )
    add_options(parser)
    add = parser.add_argument_group("scenarios and risk").add_argument
    add("--scenarios", "--scenario", metavar="FILE", help="a TOML file of scenarios to compare")
    add("--only", metavar="NAME", help="forecast this one of them alone")
    add("--draws", type=int, metavar="N", help="add each change's posterior limits, from N draws")
    add(
        "--group",
        metavar="COLUMN",
        help="of the sites: give each of its groups' risk",
    )
    add("--split-variance", action="store_true", help="say where the uncertainty comes from")
    report.add_track_record(parser)
    options.add_arguments(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("forecast").add_argument
    add("--years", type=int, default=100, metavar="N", help="default: 100")
    add("--replicates", type=int, default=5000, metavar="N", help="default: 5000")
    add(
        "--threshold",
        type=int,
        metavar="N",
        help="quasi-extinction is fewer occupied sites than this; default: a fifth of today's",
    )
    add("--keep-states", action="store_true", help="store every replicate's states")


def forecast(
    fit: Fit,
    store: str | None,
    args: argparse.Namespace,
    settings: options.Storing,
    scenario: mp.Scenario | None = None,
) -> xr.Dataset:
    from metapop.models.fitted import Fitted

    size = options.given(args, "years", "replicates", "keep_states")
    group = args.group or getattr(Fitted(fit).model, "group", None)
    future = mp.forecast(fit, scenario=scenario, group=group, store=store, **size, **settings)
    return future.assign_attrs(options.given(args, "threshold"))


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.common.arguments import whole_number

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
    fit = options.open_fit(args.source or args.fit)
    if scenarios and args.only is None:
        return _compare(fit, scenarios, args)
    if args.draws is not None:
        raise InputError("--draws is for a comparison of --scenarios. Leave it out.")
    scenario = scenarios.get(args.only)
    future = forecast(fit, args.out, args, options.keywords(args), scenario)
    view = FitView(fit)
    risks.show_outlook(view, future, args, scenario)
    risks.show_table(future)
    _show_track_record(view, args)
    if args.split_variance:
        shared = options.analysis_keywords(args)
        shared["seed"] = future.attrs["seed"]
        split = mp.split_variance(fit, years=args.years, scenario=scenario, **shared)
        print("Shares of the variance in the number of occupied sites:")
        tables.show(risks.at_milestones(split)["occupied_share"].to_series().unstack(0, sort=False))
    if args.out:
        print(f"The forecast is in {args.out}.")


def _show_track_record(fitted: Fitted, args: argparse.Namespace) -> None:
    from metapop.analysis.futures.track_record import TrackRecord, track_record

    record = None if args.no_track_record else TrackRecord.stored_in(fitted)
    if not (record or args.no_track_record):
        record = track_record(fitted, None, args.scheduler, args.progress)
    risks.show_track_record(record, args.years)


def _compare(fit: Fit, scenarios: dict[str, mp.Scenario], args: argparse.Namespace) -> None:
    from metapop.models.fitted import Fitted

    for name in ("keep_states", "resume", "split_variance", "group"):
        if getattr(args, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} is for a single forecast. Pick a scenario with --only NAME.")
    tables.require_output(args, (".zarr", ".nc", ".csv"))
    result = mp.compare_scenarios(
        fit,
        scenarios,
        years=args.years,
        replicates=args.replicates,
        threshold=args.threshold,
        draws=args.draws,
        **options.analysis_keywords(args),
    )
    table = risks.show_comparison(fit, result)
    _show_track_record(Fitted(fit), args)
    tables.save(table if Path(args.out or "").suffix.lower() == ".csv" else result, args)
