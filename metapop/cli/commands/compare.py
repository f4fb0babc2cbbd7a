"""`metapop compare`: a ranking of stored fits."""

import argparse

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "rank fits of one survey by AIC, PSIS-LOO or cross-validation"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT", help="stored fits, such as plain/fit.zarr")
    add(
        "--criterion",
        choices=["aic", "aicc", "qaic", "qaicc", "loo", "kfold", "blocks"],
        help="by default aic; qaic with --c-hat; loo for Bayesian fits; kfold and blocks refit",
    )
    add("--c-hat", type=float, metavar="C", help="overdispersion, from metapop check")
    add("--folds", type=_folds, metavar="N|COLUMN", help="of kfold or blocks (5)")
    add("--n", type=int, metavar="N", help="the sample size in AICc")
    add("--by", nargs="+", metavar="NAME", help="sum the weights by term, or by model arguments")
    tables.add_output(parser, "the table as .csv")


def run(args: argparse.Namespace) -> None:
    tables.require_free(args)
    fits = options.open_fits(args.fits)
    table = mp.compare(fits, **options.given(args, "criterion", "c_hat", "n", "by", "folds"))
    tables.show(table.drop(columns="warnings", errors="ignore"))
    for name, text in table.get("warnings", {}).items():
        if text:
            print(f"{name}: {text}")
    print(f"Weights are by {table.attrs['criterion'].upper()}.")
    tables.save(table, args)


def _folds(text: str) -> int | str:
    return int(text) if text.isdigit() else text
