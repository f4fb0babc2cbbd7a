"""`metapop check`: a stored fit's goodness of fit, and its chains' convergence."""

import argparse

import metapop as mp
from metapop.cli import tables
from metapop.errors import InputError

SUMMARY = "test whether a fitted model reproduces its survey"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--replicates", type=int, default=500, metavar="N", help="surveys to simulate (500)")
    add("--no-bootstrap", action="store_true", help="skip a likelihood fit's refits and c-hat")
    add("--chains", action="store_true", help="add R-hat, ESS, Geweke and Heidelberger-Welch")
    add("--seed", type=int, metavar="N", help="repeat an earlier check exactly")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler; by default, local threads")
    tables.add_output(parser, "the tests as .csv, or with the rates behind them as .nc or .zarr")


def run(args: argparse.Namespace) -> None:
    from metapop.models.fitted import is_bayesian

    tables.require_free(args)
    fit = mp.open(args.fit)
    if args.chains:
        if not is_bayesian(fit):
            raise InputError(f"{args.fit} holds point estimates, and no chains. Drop --chains.")
        chains = mp.summary(fit, stationarity=True).loc[:, "r_hat":"halfwidth"]
        tables.show(chains.dropna(how="all"))
    result = mp.check(
        fit,
        replicates=args.replicates,
        bootstrap=not args.no_bootstrap,
        seed=args.seed,
        client=args.scheduler,
    )
    tests = result[["observed", "expected", "p_value", "p_adjusted", "flagged"]].to_dataframe()
    tables.show(tests)
    for line in result.attrs["notes"].splitlines():
        print(line)
    for line in result.attrs["skipped"].splitlines():
        print(f"Skipped. {line}")
    if "c_hat" in result.attrs:
        print(f"c-hat is {result.attrs['c_hat']:.2f}.")
    print(f"{result.attrs['verdict']} (seed {result.attrs['seed']})")
    tables.save(tests if str(args.out).lower().endswith(".csv") else result, args)
