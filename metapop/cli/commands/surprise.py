"""`metapop surprise`: new years against what an earlier fit expected."""

import argparse

import metapop as mp
from metapop.cli import inputs, options, tables

SUMMARY = "compare new years with what an earlier fit expected"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("earlier", help="a stored fit or forecast, such as results/fit.zarr")
    inputs.add_arguments(parser)
    tables.add_output(parser, "the years as .csv, or with each site as .nc")
    options.add_arguments(parser, store=False)


def run(args: argparse.Namespace) -> None:
    from metapop.narrative.outlook import wrapped
    from metapop.narrative.status import surprise_sentences, surprising_sites_sentence

    tables.require_output(args, (".csv", ".nc"))
    earlier = options.open_fit(args.earlier)
    result = mp.surprise(earlier, inputs.read(args), **options.analysis_keywords(args))
    table = result.drop_dims(["site", "rank"]).to_dataframe()
    tables.show(table)
    print(wrapped(" ".join(surprise_sentences(result, True) + surprising_sites_sentence(result))))
    tables.save(table if str(args.out).lower().endswith(".csv") else result, args)
