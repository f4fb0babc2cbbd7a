"""Opening stored fits and forecasts."""

import functools
import json
import uuid
from typing import Any

import xarray as xr

from metapop.errors import InputError, warn
from metapop.io.location import Location, Source
from metapop.io.stores import integrity, names
from metapop.io.stores.version import require_known_format

LARGE_BYTES = 50_000_000
_OPENING: dict[str, Any] = {"decode_timedelta": False, "cache": False}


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
        raise InputError(f"There is nothing at {str(location)!r}. Check the path.")
    if location.suffix == ".csv":
        from metapop.io.stores.fit_csv import read_fit_csv

        return read_fit_csv(location.fetch())
    if location.is_folder():
        _check(location, root_attrs(location), partial)
        groups = open_groups(location)
    else:
        groups = open_groups(location)
        _check(location, groups["/"].attrs, partial=False)
    attrs = groups["/"].attrs
    if attrs["metapop_kind"] != "fit":
        return groups["/"]
    if attrs["complete"]:
        return names.tree_of(groups)
    sound = {path: groups[path] for path in groups if path[1:] not in names.OPTIONAL_GROUPS}
    return names.tree_of(sound).sel(draw=slice(None, attrs["draws_done"] - 1))


def root_attrs(location: Location) -> dict[str, Any]:
    """Return a store's attributes, or none of any other folder. Refuse one that has lost them."""
    attrs = location.attrs()
    if not attrs and location.is_folder():
        children = set(location.children())
        if children & {"observed_data", "detected", "occupied"} and ".zgroup" not in children:
            with integrity.reading(location.url, "its zarr.json"):
                json.loads(location.read("zarr.json"))
    return attrs


def open_groups(location: Location) -> dict[str, xr.Dataset]:
    """Open the groups of a Zarr store, finished or not, or of a NetCDF file, by path."""
    if location.is_folder():
        groups = _open_zarr(location)
        identity = groups["/"].attrs.pop(integrity.STORE_ID, None)
        check = functools.partial(_require_same, location.url, identity)
    else:  # an open file keeps its contents, even when another takes its name
        groups, check = _open_netcdf(location), None
    for path, group in groups.items():
        groups[path] = xr.open_dataset(group, engine=integrity.Guard, url=location.url, check=check)
    plain = {f"/{name}" for name in names.OPTIONAL_GROUPS}  # ArviZ refuses Dask's arrays
    if any(path.endswith("_predictive") for path in groups):
        plain.add("/observed_data")
    return {
        path: group if path in plain else _with_dask(path, group)
        for path, group in names.restored(groups).items()
    }


def _open_zarr(location: Location) -> dict[str, xr.Dataset]:
    inventory = integrity.Inventory(location)
    if inventory.attrs.get("complete", 1):
        inventory.require_whole()
    store: Any = integrity.ReadingStore(
        integrity.zarr_store(location).with_read_only(True), inventory
    )
    with integrity.reading(location.url, "a label or a group"):
        groups = xr.open_groups(store, engine="zarr", consolidated=False, **_OPENING)
    manifest = json.loads(groups["/"].attrs.pop(integrity.MANIFEST, "{}"))
    order = {path: at for at, path in enumerate(manifest)}
    for path, group in groups.items():  # Zarr keeps no order
        ranks = {name: order.get(f"{path}/{name}".lstrip("/"), 0) for name in group.variables}
        groups[path] = group[sorted(ranks, key=ranks.__getitem__)]
    return groups


def _require_same(url: str, identity: str | None) -> None:
    if Location(url).attrs().get(integrity.STORE_ID) != identity:
        raise InputError(
            f"{url} was replaced or moved after it was opened, or this process cannot reach it. "
            "Open it again, or keep a result in memory with .load() before replacing its store."
        )


def _open_netcdf(location: Location) -> dict[str, xr.Dataset]:
    try:
        return xr.open_groups(location.fetch(), engine="h5netcdf", **_OPENING)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 fails in many ways
        raise InputError(
            f"{location.url} is neither a Zarr store nor a NetCDF file, or is damaged ({error}). "
            "Read a survey with mp.read_survey, and sites with mp.read_sites."
        ) from error


def _with_dask(path: str, group: xr.Dataset) -> xr.Dataset:
    """Make Dask arrays of states, detections and whatever is large.

    The rest is read when it is first used, as NumPy arrays, which unlike Dask's have a median.
    """
    for name, variable in group.data_vars.variables.items():
        if name in ("z", "detected") or path == "/latent" or variable.nbytes > LARGE_BYTES:
            chunks = variable.encoding.get("preferred_chunks", {})
            chunks = chunks if chunks.keys() == set(variable.dims) else "auto"
            group[name] = variable.chunk(chunks, name=f"stored-{uuid.uuid4().hex}")
    return group


def _check(location: Location, attrs: dict[Any, Any], partial: bool) -> None:
    kind = attrs.get("metapop_kind")
    if kind not in ("fit", "estimate", "forecast", "hindcast"):
        raise InputError(
            f"{location.url} holds no fit or forecast. Give the path of a store such as "
            "results/fit.zarr; read a survey with mp.read_survey."
        )
    require_known_format(location.url, attrs)
    if attrs.get("complete"):
        return
    message = (
        f"The {kind} in {location.url} is unfinished: it was interrupted or is still running. "
        "To finish it, repeat the call with resume=True or the command with --resume."
    )
    if not (partial and attrs.get("draws_done")):
        raise InputError(message)
    warn(f"{message} These are each chain's first {attrs['draws_done']} draws.")
