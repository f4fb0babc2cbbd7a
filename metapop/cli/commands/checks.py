"""The commands that judge stored fits: `check`, `compare` and `hindcast`."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError
from metapop.models.fitted import is_bayesian
from metapop.narrative.wording import series

_SCORES = ["log_score", "log_score_difference_se", "brier", "calibration_error", "coverage"]
_SCORES += ["skill", "skill_se"]


def check(args: argparse.Namespace) -> None:
    fit = mp.open(args.fit)
    if args.chains:
        if not is_bayesian(fit):
            raise InputError(f"{args.fit} holds point estimates, and no chains. Drop --chains.")
        chains = mp.summary(fit, stationarity=True).loc[:, "r_hat":"halfwidth"]
        tables.show(chains.dropna(how="all"))
    settings = {"replicates": args.replicates, "bootstrap": not args.no_bootstrap}
    result = mp.check(fit, **settings, seed=args.seed, client=args.scheduler)
    tests = result[["observed", "expected", "p_value", "p_adjusted", "flagged"]].to_dataframe()
    tables.show(tests)
    for line in result.attrs["notes"].splitlines():
        print(line)
    for line in result.attrs["skipped"].splitlines():
        print(f"Skipped. {line}")
    if "c_hat" in result.attrs:
        print(f"c-hat is {result.attrs['c_hat']:.2f}.")
    print(f"{result.attrs['verdict']} (seed {result.attrs['seed']})")
    tables.save(result, args, as_csv=tests)


def compare(args: argparse.Namespace) -> None:
    fits = options.open_fits(args.fits)
    table = mp.compare(fits, **options.given(args, "criterion", "c_hat", "n", "by", "folds"))
    tables.show(table.drop(columns="warnings", errors="ignore"))
    for name, text in table.get("warnings", {}).items():
        if text:
            print(f"{name}: {text}")
    print(f"Weights are by {table.attrs['criterion'].upper()}.")
    tables.save(table, args)


def hindcast(args: argparse.Namespace) -> None:
    result = mp.hindcast(
        options.open_fits(args.fits),
        **options.given(args, "last_year", "horizon", "replicates", "chains", "draws"),
        **options.running(args),
    )
    table = result[[name for name in result if result[name].dims == ("model",)]].to_dataframe()
    tables.show(table[_SCORES])
    if "lead" in result.dims:
        print("By years ahead:")
        names = {f"{name}_by_lead": name for name in ("skill", "skill_se", "coverage")}
        by_lead = result[list(names)].rename(names).sel(model=args.fits)
        tables.show(by_lead.to_dataframe(["model", "lead"]))
    years = result["origin"].values if "origin" in result.dims else [result.attrs["last_year"]]
    print(
        f"Fitted up to {series([str(year) for year in years])} and scored on "
        f"{int(result['observed'].count()):,} later records (seed {result.attrs['seed']}). "
        "Lower scores and errors are better.\nSkill is the share of the site average's log score "
        "that a model saves; below 0, it did worse."
    )
    if failed := int((result["converged"] == 0).sum()):
        print(f"{failed} of the {len(args.fits) * len(years)} fits did NOT converge.")
    tables.save(result, args, as_csv=table)
