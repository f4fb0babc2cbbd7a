"""`metapop power`: how often a survey design would find a decline."""

import argparse

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "say how often a survey design would find a decline"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--decline", type=float, nargs="+", metavar="SHARE", help="of occupied sites (0.3)")
    add("--years", type=int, nargs="+", metavar="N", help="over which it happens (10)")
    for name in ("sites", "visits"):
        add(f"--{name}", type=int, nargs="+", metavar="N", help="default: as in the survey")
    add("--simulations", type=int, metavar="N", help="surveys of each design (1000)")
    add("--seed", type=int, metavar="N", help="makes the results repeatable")
    tables.add_output(parser, "the table as .csv")


def run(args: argparse.Namespace) -> None:
    tables.require_output(args, (".csv",))
    design = options.given(args, "decline", "years", "sites", "visits", "simulations", "seed")
    table = mp.power(options.open_fit(args.fit), **design)
    tables.show(table)
    print(f"Power is how often the verdict was a decline (seed {table.attrs['seed']}).")
    tables.save(table, args)
