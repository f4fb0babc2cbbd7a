"""Opening stored fits and forecasts."""

import json
import uuid
from functools import partial as bind
from typing import Any

import xarray as xr

from metapop.errors import InputError, warn
from metapop.io.location import Location, Source
from metapop.io.stores import integrity, names
from metapop.io.stores.version import require_known_format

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
    sound = {path: own for path, own in groups.items() if path[1:] not in names.OPTIONAL_GROUPS}
    return names.tree_of(sound).sel(draw=slice(None, attrs["draws_done"] - 1))


def root_attrs(location: Location) -> dict[str, Any]:
    """None for a folder that is no Zarr store; an error for a store that has lost them."""
    attrs = location.attrs()
    if not attrs and location.is_folder():
        found = set(location.children())
        if found & {"observed_data", "detected", "occupied"} and ".zgroup" not in found:
            try:
                json.loads(location.read("zarr.json"))
            except (OSError, ValueError) as error:
                raise integrity.damaged(location.url, "its zarr.json cannot be read") from error
    return attrs


def open_groups(location: Location) -> dict[str, xr.Dataset]:
    """The groups of a Zarr store, finished or not, or of a NetCDF file, by path."""
    groups = _open_zarr(location) if location.is_folder() else _open_netcdf(location)
    plain = {f"/{name}" for name in names.OPTIONAL_GROUPS}  # ArviZ refuses Dask's arrays
    if any(path.endswith("_predictive") for path in groups):
        plain.add("/observed_data")
    return {
        path: group if path in plain else _with_dask(path, group)
        for path, group in names.restored(groups).items()
    }


def _open_zarr(location: Location) -> dict[str, xr.Dataset]:
    inventory = integrity.Inventory(location)
    if inventory.root.get("attributes", {}).get("complete", 1):
        inventory.require_whole()
    plain = integrity.zarr_store(location).with_read_only(True)
    store: Any = integrity.ReadingStore(plain, inventory, inventory.dense())
    try:
        groups = xr.open_groups(
            store, engine="zarr", consolidated=False, decode_timedelta=False, cache=False
        )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # labels are read at once, and each codec fails in its own way
        raise integrity.damaged(location.url, f"it cannot be read as Zarr ({error})") from error
    attrs = groups["/"].attrs
    order = {path: at for at, path in enumerate(json.loads(attrs.pop(integrity.MANIFEST, "{}")))}
    for path, group in groups.items():  # Zarr keeps no order
        places = {name: order.get(f"{path}/{name}".lstrip("/"), 0) for name in group.variables}
        groups[path] = group[sorted(places, key=places.__getitem__)]
    unchanged = bind(_require_same, location.url, attrs.pop(integrity.STORE_ID, None))
    groups["/"].attrs = attrs
    return integrity.guarded(groups, location.url, unchanged)


def _require_same(url: str, identity: str | None) -> None:
    if Location(url).attrs().get(integrity.STORE_ID) != identity:
        raise InputError(
            f"{url} was replaced or moved after it was opened, or this process cannot reach it. "
            "Open it again, or keep a result in memory with .load() before replacing its store."
        )


def _open_netcdf(location: Location) -> dict[str, xr.Dataset]:
    try:
        groups = xr.open_groups(
            location.fetch(), engine="h5netcdf", decode_timedelta=False, cache=False
        )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # as above
        raise InputError(
            f"{location.url} is neither a Zarr store nor a NetCDF file, or is damaged ({error}). "
            "Read a survey with mp.read_survey, and sites with mp.read_sites."
        ) from error
    return integrity.guarded(groups, location.url, _nothing)


def _nothing() -> None:
    """An open file keeps its contents, even when another takes its name."""


def _with_dask(path: str, group: xr.Dataset) -> xr.Dataset:
    """States, detections and whatever is large become Dask arrays.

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
