"""`metapop distances`: least-cost distances, as a file for --distances or for a scenario."""

import argparse

import metapop as mp
from metapop.cli import options, tables
from metapop.errors import InputError

SUMMARY = "measure least-cost distances over a raster"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sites", required=True, metavar="FILE", help="a GIS file or a table of the sites")
    add("--id", metavar="COLUMN", help="the column of site ids")
    add("--crs", help="of the sites, where their file names none")
    add("--raster", required=True, metavar="FILE", help="of resistances, with 1 for open ground")
    add("--resistance", metavar="FILE", help="for classes: a table of class and resistance")
    add("--cutoff-km", type=float, metavar="KM", help="stop searching at this cost")
    add("--out", required=True, metavar="FILE", help="a .csv; or .nc, which ranges need")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster; by default, local threads")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def run(args: argparse.Namespace) -> None:
    from metapop.io.rasters.resistance import read_classes

    tables.require_output(args, (".csv", ".nc", ".zarr"))
    classes = read_classes(args.resistance).values() if args.resistance else ()
    if args.out.lower().endswith(".csv") and any(isinstance(own, tuple) for own in classes):
        raise InputError("Distances at a range of resistances need an --out that ends in .nc.")
    found = mp.least_cost(
        mp.read_sites(args.sites, id=args.id, crs=args.crs),
        args.raster,
        client=args.scheduler,
        **options.given(args, "resistance", "cutoff_km", "progress"),
    )
    print(f"Wrote {mp.write(found, args.out, overwrite=args.overwrite)}")
