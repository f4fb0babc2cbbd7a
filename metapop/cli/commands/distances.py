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
    tables.add_output(parser, "the distances as .csv; or as .nc, which ranges need", required=True)
    options.add_arguments(parser, store=False, seed=False)


def run(args: argparse.Namespace) -> None:
    from metapop.io.rasters.resistance import read_classes

    tables.require_output(args, (".csv", ".nc", ".zarr"))
    classes = None if args.resistance is None else read_classes(args.resistance)
    has_ranges = any(isinstance(own, tuple) for own in (classes or {}).values())
    if has_ranges and args.out.lower().endswith(".csv"):
        raise InputError("Distances at a range of resistances need an --out that ends in .nc.")
    found = mp.least_cost(
        mp.read_sites(args.sites, id=args.id, crs=args.crs),
        args.raster,
        resistance=classes,
        client=args.scheduler,
        **options.given(args, "cutoff_km", "progress"),
    )
    print(f"Wrote {mp.write(found, args.out, overwrite=args.overwrite)}")
