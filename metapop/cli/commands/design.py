"""`metapop design`: visits needed to trust an absence, or the precision of other surveys."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError

SUMMARY = "plan a survey: visits to trust an absence, or precision against effort"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="a stored fit, such as results/fit.zarr")
    add = parser.add_argument_group("absence").add_argument
    add("--confidence", type=float, metavar="P", help="default: 0.95")
    add("--occupancy", type=float, metavar="P", help="the chance of presence before any visit")
    add = parser.add_argument_group("precision", "Each combination is simulated.").add_argument
    for name in ("sites", "years", "visits"):
        add(f"--{name}", type=int, nargs="+", metavar="N", help="default: as in the survey")
    add("--simulations", type=int, metavar="N", help="surveys of each design (30)")
    tables.add_output(parser, "the table as .csv")
    options.add_arguments(parser, store=False)


def run(args: argparse.Namespace) -> None:
    tables.require_output(args, (".csv",))
    absence = options.given(args, "confidence", "occupancy")
    precision = options.given(args, "sites", "years", "visits", "simulations")
    if absence and precision:
        raise InputError(
            f"--{next(iter(absence))} is about absence and --{next(iter(precision))} about "
            "precision. Ask for one at a time."
        )
    fit = options.open_fit(args.fit)
    if precision:
        table = mp.survey_precision(fit, **precision, **options.analysis_keywords(args))
        print(f"Median width of the 95% interval (seed {table.attrs['seed']}):")
        tables.show(table["width"].unstack(["sites", "years", "visits"], sort=False))
    else:
        table = mp.visits_needed(fit, **absence)
        tables.show(table.assign(**table.filter(like="visits").map("{:g}".format)))
        print(
            "After so many visits without a detection, `achieved` is the chance of absence."
            if args.occupancy
            else "In so many visits, `achieved` is the chance of finding a species that is there."
        )
    tables.save(table, args)
