"""`metapop fit`: from files to a stored fit."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

import metapop as mp
from metapop.cli import inputs, models, options
from metapop.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from metapop.models.fitted import Fit
    from metapop.models.interface.protocol import Model

SUMMARY = "fit a model and store the fit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", "--store", required=True, metavar="STORE", help="such as fit.zarr")
    inputs.add_arguments(parser)
    models.add_arguments(parser)
    add_options(parser)
    options.add_arguments(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("fitting").add_argument
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--draws", type=int, metavar="N", help="a chain's draws; by default, until converged")
    add("--warmup", type=int, metavar="N", help="iterations of tuning before the draws")
    add("--estimate", action="store_true", help="point estimates in place of a Bayesian fit")
    add("--method", help="of --estimate, for the IFM: see the manual")


def run(args: argparse.Namespace) -> None:
    from metapop.narrative.findings import estimates_text

    print(estimates_text(fit_to(args.out, args)))
    print(f"\nThe fit is in {args.out}.")


def fit_to(
    store: str,
    args: argparse.Namespace,
    accept: Callable[[Model, xr.DataArray], None] | None = None,
) -> Fit:
    """`accept` may refuse the model and the survey before anything is written."""
    lengths = options.given(args, "chains", "draws", "warmup")
    if args.resume and args.survey is None:
        if models.is_described(args) or set(lengths) - {"draws"} or args.seed is not None:
            raise InputError(
                "Without --survey, --resume takes the model, chains and seed from the store. "
                "Leave those options out, or repeat the whole command."
            )
        return mp.resume(store, client=args.scheduler, progress=args.progress, **lengths)
    model, bayesian = models.build(args), not (args.estimate or args.method)
    if lengths and not bayesian:
        raise InputError(f"--{next(iter(lengths))} is for Bayesian fits. Drop it or --estimate.")
    if model is None and not bayesian:
        raise InputError("--model auto chooses a Bayesian model. Drop --estimate and --method.")
    survey = inputs.read(args)
    with models.advising(args, survey):
        if model is None:
            print(f"Model: {(model := mp.recommend(survey, group=args.group))}\n", flush=True)
        if accept is not None:
            accept(model, survey)
        if bayesian:
            return mp.sample(model, survey, store=store, **lengths, **options.keywords(args))
        fit = mp.estimate(model, survey, method=args.method, seed=args.seed or 0)
    mp.write(fit, store, overwrite=args.overwrite)
    return fit
