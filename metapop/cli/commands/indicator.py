"""`metapop indicator`: one index for many species."""

import argparse
from functools import partial

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "combine many species into one index"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="FIT", help="a community's fit, or one for each species")
    add(
        "--base-year",
        type=int,
        metavar="YEAR",
        help="in which the index is 100; default: the first",
    )
    add("--figure", metavar="FILE", help="save a figure as .png, .svg or .pdf")
    tables.add_output(parser, "the index as .csv, or with each species' as .nc")


def run(args: argparse.Namespace) -> None:
    tables.require_output(args, (".csv", ".nc"))
    result = mp.indicator(options.open_fits(args.fits), args.base_year)
    table = result.drop_dims("species").to_dataframe()
    tables.show(table)
    tables.save_figure([partial(mp.plot.indicator, result)], args)
    tables.save(table if str(args.out).lower().endswith(".csv") else result, args)
