"""Whether a store is whole. Zarr itself reads a lost chunk as its fill value, without a word."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing  # as xarray's guide to writing a backend prescribes
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from metapop.errors import InputError
from metapop.io.location import REMOTE_OPTIONS, Location

MANIFEST, STORE_ID = "manifest", "store_id"  # attributes of the root, which `open` hides
_ALWAYS_FILLED = {"detected", "area_ha", "x_km", "y_km", "estimate"}
_ALWAYS_FILLED |= {"occupancy", "extinction_probability"}

Metadata = dict[str, Any]  # an array's zarr.json


def damaged(url: str, fault: str) -> InputError:
    return InputError(
        f"{url} is damaged: {fault}. Copy it again from its source, or make it again with "
        "overwrite=True (--overwrite)."
    )


@contextmanager
def reading(url: str, what: str) -> Iterator[None]:
    """Report any failure within as damage to the store, since each codec fails in its own way."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(url, f"{what} cannot be read ({error})") from error


def zarr_store(location: Location) -> Store:
    if location.local:
        return LocalStore(location.path)
    return FsspecStore.from_url(location.url, storage_options=REMOTE_OPTIONS)


def is_never_filler(path: str, array: Metadata) -> bool:
    """Return whether no value of one of our arrays can be its fill value."""
    role = array.get("attributes", {}).get("role", "derived")
    return array["fill_value"] == -1 or (path.startswith("posterior/") and role != "derived")


class Inventory:
    """A store's files, and its arrays by path. The checkpoint is no part of a result."""

    def __init__(self, location: Location) -> None:
        self.url = location.url
        self.keys = frozenset(k for k in location.files() if not k.startswith("checkpoint/"))
        records = [key for key in sorted(self.keys) if key.rpartition("/")[2] == "zarr.json"]
        nodes = {}
        for key in records:
            try:
                nodes[key.rpartition("/")[0]] = dict(json.loads(location.read(key)))
            except (OSError, ValueError, TypeError) as error:
                raise damaged(self.url, f"{key} cannot be read") from error
        self.root = nodes.get("", {})
        self.attrs = self.root.get("attributes", {})
        self.arrays = {path: node for path, node in nodes.items() if "shape" in node}
        self._counts = Counter(map(array_of, self.keys))
        # Without a manifest, all to go by is which arrays must have every chunk.
        has_manifest = MANIFEST in self.attrs and self.attrs.get("complete")
        self.dense = set() if has_manifest else set(filter(self._is_dense, self.arrays))

    def manifest(self) -> dict[str, list]:
        """Return each array's layout, and how many of its chunks are stored."""
        return {path: [_layout(array), self._counts[path]] for path, array in self.arrays.items()}

    def _is_dense(self, path: str) -> bool:
        array = self.arrays[path]
        name, (shape, chunks) = path.rpartition("/")[2], _layout(array)
        labels = array.get("dimension_names") == [name] and shape[0] > 1
        filled = _chunk_count(shape, chunks) == 1 and (labels or name in _ALWAYS_FILLED)
        return filled or ("metapop_kind" in self.attrs and is_never_filler(path, array))

    def require_whole(self) -> None:
        """Refuse a finished store that lacks a part. Another program may have rechunked it."""
        manifest = json.loads(self.attrs.get(MANIFEST, "{}"))
        listed = (self.root.get("consolidated_metadata") or {}).get("metadata", manifest)
        for path in listed:
            if f"{path}/zarr.json" not in self.keys and path.split("/")[0] != "checkpoint":
                raise damaged(self.url, f"{path} is missing")
        for path, array in self.arrays.items():
            layout, count = manifest.get(path, (None, 0))
            if layout != _layout(array):
                count = _chunk_count(*_layout(array)) * (path in self.dense)
            if self._counts[path] < count:
                raise damaged(self.url, f"{path} lacks {count - self._counts[path]} of its chunks")


def array_of(key: str) -> str | None:
    """Return the path of the array that a chunk belongs to, or None for any other file."""
    chunk = re.fullmatch(r"(.+)/c(?:/\d+)*", key)
    return chunk[1] if chunk else None


def _layout(array: Metadata) -> list[list[int]]:
    return [array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"]]


def _chunk_count(shape: list[int], chunks: list[int]) -> int:
    return math.prod(-(-size // max(step, 1)) for size, step in zip(shape, chunks, strict=True))


class ReadingStore(WrapperStore[Store]):
    """A store that refuses to make up a chunk that was there on opening, or that must be there."""

    def __init__(self, store: Store, inventory: Inventory) -> None:
        super().__init__(store)
        self.inventory = inventory

    def with_read_only(self, read_only: bool = False) -> "ReadingStore":
        return ReadingStore(self._store.with_read_only(read_only), self.inventory)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value, inventory = await self._store.get(key, prototype, byte_range), self.inventory
        if value is None and (key in inventory.keys or array_of(key) in inventory.dense):
            raise damaged(inventory.url, f"{key} is missing, or out of this process's reach")
        return value

    async def list_dir(self, prefix: str) -> Any:
        """List a group without leases and file managers' leavings, of which Zarr would warn."""
        async for name in self._store.list_dir(prefix):
            path = f"{prefix.strip('/')}/{name}".lstrip("/")
            if path not in self.inventory.keys and path != "checkpoint":
                yield name


class _GuardedArray(BackendArray):
    def __init__(self, variable: xr.Variable, name: str, url: str, check: Callable | None) -> None:
        self.variable, self.name, self.url, self.check = variable, name, url, check
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        try:
            with reading(self.url, self.name):
                return np.asarray(self.variable[key].values)
        finally:
            if self.check:
                self.check()


class Guard(BackendEntrypoint):
    """An engine that reopens a lazy group so that faults name its `url`, and `check` each read."""

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: Any = None,
        url: str = "",
        check: Callable[[], None] | None = None,
    ) -> xr.Dataset:
        group = filename_or_obj.copy()
        for name, variable in filename_or_obj.variables.items():
            if name not in group.indexes:
                guarded = _GuardedArray(variable, name, url, check)
                group.variables[name].data = indexing.LazilyIndexedArray(guarded)
        return group
