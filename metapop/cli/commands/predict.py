"""`metapop predict`: a fit's probabilities at new covariates, as a table or a map."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import metapop as mp
from metapop.analysis.estimates.maps import is_layer
from metapop.cli import options, tables
from metapop.cli.model_flags import number_or_text
from metapop.errors import InputError, listing
from metapop.io.rasters.read import read_raster
from metapop.io.tables.rows import read_rows

_MOST_ROWS = 40  # to print


def predict(args: argparse.Namespace) -> None:
    fits, newdata = {path: options.open_fit(path) for path in args.fits}, _newdata(args)
    is_map = isinstance(newdata, dict) and any(isinstance(v, Path) for v in newdata.values())
    if (is_map := is_map or is_layer(args.newdata)) and not (args.out or args.figure):
        raise InputError(
            "A map cannot be printed. Save it with --out map.tif, or --figure map.png."
        )
    if len(fits) > 1:
        result = mp.average(fits, newdata, variables=args.variables)
    else:
        result = mp.predict(fits[args.fits[0]], newdata, variables=args.variables)
    species = result["species"].values if "species" in result.dims else [None]
    tables.save_figure([partial(mp.plot.raster, result, species=k) for k in species], args)
    if is_map or Path(args.out or ".csv").suffix.lower() not in (".csv", ""):
        return tables.save(result, args)
    table = result.drop_vars("geometry", errors="ignore").to_dataframe()
    print(table.to_string(float_format="{:.3f}".format, na_rep="", max_rows=_MOST_ROWS))
    tables.save(table, args)


def _newdata(args: argparse.Namespace) -> Any:
    """Return the covariates that the flags give, as `mp.predict` takes them."""
    values = {name: number_or_text(text) for name, text in args.value or ()}
    if args.newdata is None:
        return {name: Path(path) for name, path in args.raster or ()} | values or None
    if args.raster:
        raise InputError("Give --newdata or --raster, and not both.")
    data: Any = (read_raster if is_layer(args.newdata) else read_rows)(args.newdata)
    if twice := [name for name in values if name in data]:
        raise InputError(f"{args.newdata} has {listing(twice)} already. Leave that --value out.")
    return data.assign(**values)
