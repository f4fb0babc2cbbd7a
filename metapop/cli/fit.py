"""`metapop fit`: from files to a stored fit."""

import argparse
from typing import Any

import metapop as mp
from metapop.cli import inputs, models, options
from metapop.errors import InputError


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("fit", help="fit a model and store the fit", allow_abbrev=False)
    parser.add_argument("--out", "--store", required=True, metavar="STORE", help="such as fit.zarr")
    inputs.add_arguments(parser)
    models.add_arguments(parser)
    add_arguments(parser)
    options.add_arguments(parser)
    parser.set_defaults(run=run)


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def fit_to(store: str, args: argparse.Namespace) -> Any:
    lengths = {n: getattr(args, n) for n in ("chains", "draws", "warmup")}
    lengths = {name: value for name, value in lengths.items() if value is not None}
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
    survey = inputs.read(args)
    with models.advising(args, survey):
        if bayesian:
            return mp.sample(model, survey, store=store, **lengths, **options.keywords(args))
        fit = mp.estimate(model, survey, method=args.method, seed=args.seed or 0)
    mp.write(fit, store, overwrite=args.overwrite)
    return fit
