"""`metapop choose`: which sites to protect or restore with a budget."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.cli.commands import rank
from metapop.errors import InputError

SUMMARY = "choose sites to protect, restore or enlarge within a budget"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--budget", type=float, required=True, metavar="AMOUNT", help="in the unit of the costs")
    add("--protect", metavar="FILE", help="ids and costs of sites that are lost unless chosen")
    add("--restore", metavar="FILE", help="new sites, with costs, that are made if chosen")
    add("--enlarge", metavar="FILE", help="ids, new areas and costs of sites that grow if chosen")
    add("--cost", default="cost", metavar="COLUMN", help="the column of costs (cost)")
    add("--id", metavar="COLUMN", help="the column of site ids")
    add("--crs", help="of --restore, where the file names none")
    goals = ["capacity", "occupancy", "survival", "persistence"]
    add("--by", choices=goals, help="what to maximize; survival is never going extinct")
    rank.add_effort(parser, 40, 200)
    tables.add_output(parser, "every candidate as .gpkg or .csv")
    options.add_arguments(parser, store=False)


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.planning.budget import GOALS

    tables.require_output(args, (".gpkg", ".csv"))
    if not (args.protect or args.restore or args.enlarge):
        raise InputError("Name the candidates' file with --protect, --restore or --enlarge.")
    fit = options.open_fit(args.fit)
    table = mp.choose_sites(
        fit,
        budget=args.budget,
        protect=mp.read_sites(args.protect, id=args.id) if args.protect else None,
        restore=mp.read_sites(args.restore, id=args.id, crs=args.crs) if args.restore else None,
        enlarge=mp.read_sites(args.enlarge, id=args.id) if args.enlarge else None,
        cost=args.cost,
        **options.given(args, *rank.EFFORT),
        **options.analysis_keywords(args),
    )
    found, chosen = table.attrs, table.loc[table["chosen"], ["action", "cost", "support"]]
    if len(chosen):
        tables.show(chosen)
    print(
        f"{len(chosen)} of {len(table)} candidates, for {found['spent']:,.10g} of "
        f"{found['budget']:,.10g}. "
        + ("No other set is better." if found["exhaustive"] else "A search found no better set."),
        f"The {GOALS[found['by']]}:",
        f"  {found['value']:.3f} with this set, a gain of {found['gain']:.3f} "
        f"({found['gain_lower']:.3f} to {found['gain_upper']:.3f})",
        f"  {found['value_none']:.3f} with no candidate, {found['value_all']:.3f} with all, and "
        f"{found['value_today']:.3f} with today's sites (seed {found['seed']})",
        sep="\n",
    )
    print("Support is how often a site is in the best set, over the doubt about the parameters.")
    rank.show_dispersal_doubt(fit)
    tables.save(table, args)
