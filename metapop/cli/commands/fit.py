"""`metapop fit`: from files to a stored fit."""

import argparse
from collections.abc import Callable

import xarray as xr

import metapop as mp
from metapop.cli import inputs, models, options
from metapop.errors import InputError
from metapop.models.fitted import Fit
from metapop.models.interface.protocol import Model
from metapop.narrative.findings import estimates_text


def fit(args: argparse.Namespace) -> None:
    print(estimates_text(fit_to(args.out, args)))
    print(f"\nThe fit is in {args.out}.")


def fit_to(
    store: str,
    args: argparse.Namespace,
    accept: Callable[[Model, xr.DataArray], None] | None = None,
) -> Fit:
    """Fit and store. `accept` may refuse the model and the survey before anything is written."""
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
            return mp.sample(model, survey, store=store, **lengths, **options.storing(args))
        estimate = mp.estimate(model, survey, method=args.method, seed=args.seed or 0)
    mp.write(estimate, store, overwrite=args.overwrite)
    return estimate
