"""`metapop update`: a run repeated on a longer survey, with what changed."""

import argparse
from pathlib import Path
from typing import Any

import metapop as mp
from metapop.cli import options, settings
from metapop.cli.commands import run as whole_job
from metapop.errors import InputError, warn

SUMMARY = "repeat a run on a longer survey, and say what changed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("earlier", metavar="FOLDER", help="the results of an earlier run")
    whole_job.add_arguments(parser)
    parser.epilog = "Every setting is the earlier run's, unless it is given here."


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.cli.changes import Earlier
    from metapop.io.location import Location
    from metapop.space.positions import sites_of

    if args.survey is None:
        raise InputError("Name the longer survey's file with --survey.")
    if Path(Location(args.out).path).resolve() == Path(Location(args.earlier).path).resolve():
        raise InputError("--out is the earlier run's folder. Name a new one, to keep both.")
    view, store = FitView(options.open_fit(args.earlier)), Location(args.earlier) / "forecast.zarr"
    forecast: Any = mp.open(store).load() if store.exists() else None
    earlier = settings.stored_in(view.fit.attrs)
    if not earlier:  # an older release's run, or a lone fit
        warn(
            f"{args.earlier} has no record of its flags. Repeat any that say how to read the files."
        )
        earlier = {"seed": view.fit.attrs["seed"], "estimate": not view.bayesian}
        earlier["method"] = None if view.bayesian else view.fit.attrs["method"]
        if forecast is not None:
            earlier |= {
                "years": forecast.sizes["year"] - 1,
                "replicates": forecast.sizes["replicate"],
            }
        args.earlier_model = None if args.model_is_named else view.model
    whole_job.add_arguments(plain := argparse.ArgumentParser())
    for name, value in earlier.items():
        if name not in args.typed and getattr(args, name, None) == plain.get_default(name):
            setattr(args, name, value)
    has_sites = earlier.get("sites") or ("sites" not in earlier and "x_km" in view.survey.coords)
    if (
        has_sites
        and "sites" not in args.typed
        and not (args.sites and Location(args.sites).exists())
    ):
        args.sites, args.earlier_sites = None, sites_of(view.survey.compute())
    args.model_is_named = True
    whole_job.run(args, Earlier(view, forecast))
