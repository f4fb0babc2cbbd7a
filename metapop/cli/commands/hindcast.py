"""`metapop hindcast`: how well stored fits' models would have forecast the later years."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError

_COLUMNS = ["log_score", "log_score_difference_se", "brier", "calibration_error", "coverage"]

SUMMARY = "refit models to the early years, and score their forecasts of the later ones"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT", help="stored fits; the first one's survey is used")
    add("--last-year", type=int, metavar="YEAR", help="to fit; by default a third is held out")
    add("--replicates", type=int, metavar="N", help="default: 5000")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--draws", type=int, metavar="N", help="a chain's draws; by default, until converged")
    tables.add_output(parser, "the scores as .csv, or with every forecast as .nc or .zarr")
    options.add_arguments(parser, store=False)


def run(args: argparse.Namespace) -> None:
    tables.require_output(args, (".csv", ".nc", ".zarr"))
    if len(set(args.fits)) < len(args.fits):
        raise InputError("A fit is named twice. Give each once.")
    result = mp.hindcast(
        {path: options.open_fit(path) for path in args.fits},
        **options.given(args, "last_year", "replicates", "chains", "draws"),
        **options.analysis_keywords(args),
    )
    table = result[[name for name in result if result[name].dims == ("model",)]].to_dataframe()
    tables.show(table[_COLUMNS])
    count = int(result["observed"].count())
    print(
        f"Fitted up to {result.attrs['last_year']} and scored on {count:,} later "
        f"records (seed {result.attrs['seed']}). Lower scores and errors are better."
    )
    tables.save(table if str(args.out).lower().endswith(".csv") else result, args)
