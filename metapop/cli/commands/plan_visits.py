"""`metapop plan-visits`: where to survey next year."""

import argparse

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "say where to go next year, within a budget"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--budget", type=float, required=True, metavar="AMOUNT", help="in visits, or in costs")
    add("--cost", metavar="COLUMN", help="of the sites: what a visit to each costs (1)")
    add("--seed", type=int, metavar="N", help="makes the results repeatable")
    tables.add_output(parser, "the plan as .gpkg or .csv")


def run(args: argparse.Namespace) -> None:
    tables.require_output(args, (".gpkg", ".csv"))
    plan = mp.plan_visits(options.open_fit(args.fit), args.budget, args.cost, args.seed)
    tables.show(plan["visits"].value_counts().sort_index().to_frame("sites"))
    print(
        f"For {plan.attrs['spent']:,.10g} of {args.budget:,.10g}, this should leave "
        f"{plan.attrs['gain']:.0%} less variance in next year's number of occupied sites than an "
        f"even spread (seed {plan.attrs['seed']})."
    )
    tables.save(plan, args)
