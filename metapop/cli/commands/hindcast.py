"""`metapop hindcast`: how well stored fits' models would have forecast the later years."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError
from metapop.narrative.wording import series

_COLUMNS = ["log_score", "log_score_difference_se", "brier", "calibration_error", "coverage"]
_COLUMNS += ["skill", "skill_se"]

SUMMARY = "refit models to the early years, and score their forecasts of the later ones"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT", help="stored fits; the first one's survey is used")
    add(
        "--last-year",
        type=_years,
        metavar="YEAR[,YEAR...]",
        help="to fit, or several, as in 2007,2010,2013; by default a third is held out",
    )
    add("--horizon", type=int, metavar="N", help="years to score after each; default: all")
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
        **options.given(args, "last_year", "horizon", "replicates", "chains", "draws"),
        **options.analysis_keywords(args),
    )
    table = result[[name for name in result if result[name].dims == ("model",)]].to_dataframe()
    tables.show(table[_COLUMNS])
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
    tables.save(table if str(args.out).lower().endswith(".csv") else result, args)


def _years(text: str) -> int | list[int]:
    try:
        return [int(word) for word in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a year, or several with commas, as in 2007,2010,2013"
        ) from None
