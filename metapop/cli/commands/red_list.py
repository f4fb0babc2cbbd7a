"""`metapop red-list`: the figures behind the Red List's criteria."""

import argparse

import metapop as mp
from metapop.cli import options, tables

SUMMARY = "give the figures for Red List criteria A2, A3, B1, B2 and E"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", help="a stored fit, such as results/fit.zarr")
    add("--generation-years", type=float, required=True, metavar="YEARS", help="of the species")
    add("--replicates", type=int, metavar="N", help="simulated futures (8000)")
    tables.add_output(parser, "the table as .csv")
    options.add_arguments(parser, store=False)


def run(args: argparse.Namespace) -> None:
    from metapop.narrative.outlook import wrapped
    from metapop.narrative.status import red_list_sentence

    tables.require_output(args, (".csv",))
    size, settings = options.given(args, "replicates"), options.analysis_keywords(args)
    table = mp.red_list(options.open_fit(args.fit), args.generation_years, **size, **settings)
    tables.show(table.drop(columns="note").rename(columns=lambda k: k.replace("probability", "p")))
    for label, note in table["note"].drop_duplicates().items():
        print(wrapped(f"{' '.join(label) if isinstance(label, tuple) else label}: {note}"))
    print(f"\n{wrapped(red_list_sentence(table.reset_index()))} (seed {table.attrs['seed']})")
    tables.save(table, args)
