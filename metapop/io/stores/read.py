"""Opening stored fits and forecasts."""

import json
import os
import uuid
from typing import Any

import xarray as xr

from metapop.errors import InputError, warn
from metapop.io.stores.version import FORMAT_VERSION
from metapop.io.stores.writer import Location, Source

LARGE_BYTES = 50_000_000


def open(store: Source, *, partial: bool = False) -> xr.DataTree | xr.Dataset:
    """Open a fit, a forecast or a hindcast lazily.

    Parameters
    ----------
    store
        A path or an fsspec URL: a verb's `store=`, or a file of `write`.
    partial
        Give an unfinished fit's draws up to its last checkpoint. Otherwise it is refused.

    Returns
    -------
    xarray.DataTree or xarray.Dataset
        A tree for a Bayesian fit, and a Dataset for point estimates, a forecast or a hindcast.

    Examples
    --------
    >>> import metapop as mp
    >>> fit = mp.estimate(mp.Occupancy(), mp.example().sel(year=2015))
    >>> mp.open(mp.write(fit, "fit.nc"))["estimate"].equals(fit["estimate"])
    True
    """
    location = Location(store)
    if not location.exists():
        raise InputError(f"There is nothing at {os.fspath(store)!r}. Check the path.")
    if location.url.lower().endswith(".csv"):
        from metapop.io.stores.fit_csv import read_fit_csv

        return read_fit_csv(location.url)
    if location.fs.isfile(location.path):
        tree = _open_netcdf(location)
        _check(location, {str(key): value for key, value in tree.attrs.items()}, partial=False)
    else:
        _check(location, location.attrs(), partial)
        tree = open_zarr(location)
    if tree.attrs["metapop_kind"] != "fit":
        return tree.to_dataset()
    if not tree.attrs["complete"]:
        return tree.sel(draw=slice(None, tree.attrs["draws_done"] - 1))
    return tree


def open_zarr(location: Location) -> xr.DataTree:
    """A store's contents, finished or not."""
    tree = xr.open_datatree(location.url, engine="zarr", consolidated=False, decode_timedelta=False)
    return _restore_names(_with_dask(tree.drop_nodes(["checkpoint"], errors="ignore")))


def _with_dask(tree: xr.DataTree) -> xr.DataTree:
    """States, detections and whatever is large become Dask arrays.

    The rest is read when it is first used, as NumPy arrays, which unlike Dask's have a median.
    """
    for node in tree.subtree:
        for name, variable in node.to_dataset(inherit=False).data_vars.variables.items():
            if name in ("z", "detected") or node.name == "latent" or variable.nbytes > LARGE_BYTES:
                chunks = variable.encoding.get("preferred_chunks", "auto")
                node[str(name)] = variable.chunk(chunks, name=f"{name}-{uuid.uuid4().hex}")
    return tree


def _open_netcdf(location: Location) -> xr.DataTree:
    try:
        return _with_dask(xr.open_datatree(location.url, engine="h5netcdf"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{location.url} is neither a Zarr store nor a NetCDF file ({error}). "
            "Read a survey with mp.read_survey, and sites with mp.read_sites."
        ) from error


def _check(location: Location, attrs: dict[str, Any], partial: bool) -> None:
    kind = attrs.get("metapop_kind")
    if kind not in ("fit", "estimate", "forecast", "hindcast"):
        raise InputError(
            f"{location.url} holds no fit or forecast. Give the path of a store such as "
            "results/fit.zarr; read a survey with mp.read_survey."
        )
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{location.url} has store format {attrs['format_version']}, and this version reads "
            f"up to {FORMAT_VERSION}. Upgrade metapop-toolkit."
        )
    if attrs["complete"]:
        return
    message = (
        f"The {kind} in {location.url} is unfinished: it was interrupted or is still running. "
        "To finish it, repeat the call with resume=True or the command with --resume."
    )
    if not (partial and attrs.get("draws_done")):
        raise InputError(message)
    warn(f"{message} These are each chain's first {attrs['draws_done']} draws.")


def _restore_names(tree: xr.DataTree) -> xr.DataTree:
    renamed = json.loads(tree.attrs.pop("renamed_for_case", "{}"))
    if not renamed:
        return tree
    return tree.map_over_datasets(
        lambda group: group.rename({new: old for old, new in renamed.items() if new in group})
    )
