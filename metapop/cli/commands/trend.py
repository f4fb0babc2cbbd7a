"""`metapop trend`: whether the number of occupied sites is falling."""

import argparse
from functools import partial

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "say whether the species is declining"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--years", type=int, nargs=2, metavar=("FIRST", "LAST"), help="default: the whole survey")
    add("--group", metavar="COLUMN", help="of the sites: give a trend for each of its groups")
    add("--figure", metavar="FILE", help="save a figure as .png, .svg or .pdf")
    tables.add_output(parser, "the table as .csv")


def run(args: argparse.Namespace) -> None:
    from metapop.analysis.estimates.fit_view import FitView
    from metapop.narrative.outlook import wrapped
    from metapop.narrative.status import trend_sentences

    tables.require_output(args, (".csv",))
    view = FitView(options.open_fit(args.fit))
    table = mp.trend(view, args.years, args.group)  # type: ignore[arg-type]
    tables.show(table)
    print(wrapped(" ".join(trend_sentences(table))))
    panels = [partial(mp.plot.trend, view, args.years, args.group, species=k) for k in view.species]  # type: ignore[arg-type]
    tables.save_figure(panels, args)
    tables.save(table, args)
