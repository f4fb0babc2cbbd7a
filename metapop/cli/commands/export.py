"""`metapop export`: a survey, a fit or a forecast in another format."""

import argparse

import metapop as mp
from metapop.cli import inputs
from metapop.errors import InputError

SUMMARY = "write a survey, a fit or a forecast as long CSV, NetCDF or Zarr"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", nargs="?", help="a stored fit or forecast, in place of --survey")
    parser.add_argument("--out", required=True, metavar="FILE", help="ending in .csv, .nc or .zarr")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    inputs.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if (args.store is None) == (args.survey is None):
        raise InputError("Name one thing to export: a store, or a survey with --survey.")
    result = inputs.read(args) if args.store is None else mp.open(args.store)
    print(f"Wrote {mp.write(result, args.out, overwrite=args.overwrite)}")
