"""Printing and saving a command's tables."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import metapop as mp
from metapop.errors import InputError
from metapop.io.location import Location
from metapop.io.stores import placing


def require_output(args: argparse.Namespace, suffixes: tuple[str, ...]) -> None:
    """Refuse an --out that is taken, or lacks one of any `suffixes`, before the work is done."""
    if not args.out:
        return
    if suffixes and Path(args.out).suffix.lower() not in suffixes:
        raise InputError(f"--out {args.out} must end in {' or '.join(suffixes)}.")
    placing.require_free(Location(args.out), args.overwrite)


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


def save_figure(panels: Sequence[Callable[..., object]], args: argparse.Namespace) -> None:
    """Draw each panel by a function that takes `ax`, into the file that --figure names."""
    if not args.figure:
        return
    from matplotlib.figure import Figure

    if (target := Location(args.figure)).suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--figure {args.figure} must end in .png, .svg or .pdf.")
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure((5.4 * columns, 4 * rows), layout="constrained")
    for index, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(rows, columns, index))
    with placing.whole_or_nothing(target, args.overwrite) as draft:
        figure.savefig(draft, dpi=150)
    print(f"Wrote {args.figure}")


def save(
    result: pd.DataFrame | xr.Dataset, args: argparse.Namespace, as_csv: pd.DataFrame | None = None
) -> None:
    """Write the result to any --out. A CSV file gets the table `as_csv`, if there is one."""
    if as_csv is not None and str(args.out).lower().endswith(".csv"):
        result = as_csv
    if args.out:
        print(f"Wrote {mp.write(result, args.out, overwrite=args.overwrite)}")
