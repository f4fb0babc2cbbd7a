"""The commands that make one file from others: `distances` and `export`."""

import argparse

import metapop as mp
from metapop.cli import inputs, options
from metapop.errors import InputError
from metapop.io.rasters.resistance import read_classes


def distances(args: argparse.Namespace) -> None:
    classes = None if args.resistance is None else read_classes(args.resistance)
    has_ranges = any(isinstance(value, tuple) for value in (classes or {}).values())
    if has_ranges and args.out.lower().endswith(".csv"):
        raise InputError("Distances at a range of resistances need an --out that ends in .nc.")
    sites = mp.read_sites(args.sites, id=args.id, crs=args.crs)
    settings = options.given(args, "cutoff_km", "progress")
    km = mp.least_cost(sites, args.raster, resistance=classes, client=args.scheduler, **settings)
    print(f"Wrote {mp.write(km, args.out, overwrite=args.overwrite)}")


def export(args: argparse.Namespace) -> None:
    if (args.store is None) == (args.survey is None):
        raise InputError("Name one thing to export: a store, or a survey with --survey.")
    result = inputs.read(args) if args.store is None else mp.open(args.store)
    print(f"Wrote {mp.write(result, args.out, overwrite=args.overwrite)}")
