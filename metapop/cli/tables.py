"""Printing and saving a command's tables."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import metapop as mp
from metapop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = False) -> None:
    parser.add_argument("--out", required=required, metavar="FILE", help=f"save {what}")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def require_free(args: argparse.Namespace) -> None:
    """Refuse before the work, and not after it."""
    from metapop.io.location import Location
    from metapop.io.stores import placing

    if args.out:
        placing.require_free(Location(args.out), args.overwrite)


def require_output(args: argparse.Namespace, suffixes: tuple[str, ...]) -> None:
    if args.out and Path(args.out).suffix.lower() not in suffixes:
        raise InputError(f"--out {args.out} must end in {' or '.join(suffixes)}.")
    require_free(args)


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


def save_figure(panels: Sequence[Callable[..., object]], args: argparse.Namespace) -> None:
    """Draw each panel by a function that takes `ax`, into the file that --figure names."""
    if not args.figure:
        return
    from matplotlib.figure import Figure

    from metapop.io.location import Location
    from metapop.io.stores import placing

    if (target := Location(args.figure)).suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--figure {args.figure} must end in .png, .svg or .pdf.")
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure((5.4 * columns, 4 * rows), layout="constrained")
    for place, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(rows, columns, place))
    with placing.whole_or_nothing(target, args.overwrite) as draft:
        figure.savefig(draft, dpi=150)
    print(f"Wrote {args.figure}")


def save(result: pd.DataFrame | xr.Dataset, args: argparse.Namespace) -> None:
    if args.out:
        print(f"Wrote {mp.write(result, args.out, overwrite=args.overwrite)}")
