"""`metapop update`: a run repeated on a longer survey, with what changed."""

import argparse
import json
from typing import Any

import metapop as mp
from metapop.analysis.estimates.fit_view import FitView
from metapop.cli import options
from metapop.cli.changes import Earlier
from metapop.cli.commands.run import run
from metapop.cli.results import SETTINGS, is_same_file
from metapop.cli.usage import build_parser
from metapop.errors import InputError, warn
from metapop.io.location import Location
from metapop.space.positions import sites_of


def update(args: argparse.Namespace) -> None:
    if args.survey is None:
        raise InputError("Name the longer survey's file with --survey.")
    if is_same_file(args.out, args.earlier):
        raise InputError("--out is the earlier run's folder. Name a new one, to keep both.")
    view, store = FitView(options.open_fit(args.earlier)), Location(args.earlier) / "forecast.zarr"
    forecast: Any = mp.open(store).load() if store.exists() else None
    earlier = json.loads(view.fit.attrs.get(SETTINGS, "{}"))
    if not earlier:  # an older release's run, or a lone fit
        warn(
            f"{args.earlier} has no record of its flags. Repeat any that say how to read the files."
        )
        earlier = {"seed": view.fit.attrs["seed"], "estimate": not view.bayesian}
        earlier["method"] = None if view.bayesian else view.fit.attrs["method"]
        if forecast is not None:
            earlier["years"] = forecast.sizes["year"] - 1
            earlier["replicates"] = forecast.sizes["replicate"]
        args.earlier_model = None if args.model_is_named else view.model
    defaults = vars(build_parser(["run"]).parse_args(["run", "--out", "."]))
    for name, value in earlier.items():
        if name not in args.typed and getattr(args, name, None) == defaults.get(name):
            setattr(args, name, value)
    has_sites = earlier.get("sites") or ("sites" not in earlier and "x_km" in view.survey.coords)
    has_file = "sites" in args.typed or (args.sites and Location(args.sites).exists())
    if has_sites and not has_file:
        args.sites, args.earlier_sites = None, sites_of(view.survey.compute())
    args.model_is_named = True
    run(args, Earlier(view, forecast))
