"""`metapop export`: a survey, a fit or a forecast in another format."""

import argparse
from typing import Any

from metapop.cli import inputs
from metapop.errors import InputError


def add_parser(subparsers: Any) -> None:
    summary = "write a survey, a fit or a forecast as long CSV, NetCDF or Zarr"
    parser = subparsers.add_parser("export", help=summary, description=f"W{summary[1:]}.")
    parser.add_argument("store", nargs="?", help="a stored fit or forecast, in place of --survey")
    parser.add_argument("--out", required=True, metavar="FILE", help="ending in .csv, .nc or .zarr")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    inputs.add_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from metapop.io.stores import export
    from metapop.io.stores import read as store

    if (args.store is None) == (args.survey is None):
        raise InputError("Name one thing to export: a store, or a survey with --survey.")
    result = inputs.read(args) if args.store is None else store.open(args.store)
    print(f"Wrote {export.write(result, args.out, overwrite=args.overwrite)}")
