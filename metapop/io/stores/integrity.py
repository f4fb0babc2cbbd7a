"""Whether a store is whole. Zarr itself reads a lost chunk as its fill value, without a word."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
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


def zarr_store(location: Location) -> Store:
    if location.local:
        return LocalStore(location.path)
    return FsspecStore.from_url(location.url, storage_options=REMOTE_OPTIONS)


def is_never_filler(path: str, array: Metadata) -> bool:
    """Whether no value of one of our arrays can be its fill value."""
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
        self.arrays = {path: node for path, node in nodes.items() if "shape" in node}
        chunks = (key for key in self.keys if key.endswith("/c") or key[-1:].isdigit())
        self._counts = Counter(map(self.array_of, chunks))

    def array_of(self, key: str) -> str:
        """Which a chunk belongs to; empty for any other file."""
        while "/" in key:
            key, _, part = key.rpartition("/")
            if part == "c" and key in self.arrays:
                return key
            if not part.isdigit():
                break
        return ""

    def manifest(self) -> dict[str, list]:
        """Each array's layout, and how many of its chunks are stored: those not all filler."""
        return {path: [_layout(array), self._counts[path]] for path, array in self.arrays.items()}

    def dense(self) -> set[str]:
        """The arrays that have every chunk, which is all to go by where there is no manifest."""

        def is_dense(path: str, array: Metadata) -> bool:
            name, (shape, chunks) = path.rpartition("/")[2], _layout(array)
            labels = array.get("dimension_names") == [name] and shape[0] > 1
            filled = _chunk_count(shape, chunks) == 1 and (labels or name in _ALWAYS_FILLED)
            return filled or ("metapop_kind" in attrs and is_never_filler(path, array))

        attrs = self.root.get("attributes", {})
        if MANIFEST in attrs and attrs.get("complete"):
            return set()
        return {path for path, array in self.arrays.items() if is_dense(path, array)}

    def require_whole(self) -> None:
        """Of a finished store. A copy by another program may have other arrays or chunks."""
        attrs = self.root.get("attributes", {})
        manifest = json.loads(attrs.get(MANIFEST, "{}"))
        listed = (self.root.get("consolidated_metadata") or {}).get("metadata", manifest)
        for path in listed:
            if f"{path}/zarr.json" not in self.keys and path.split("/")[0] != "checkpoint":
                raise damaged(self.url, f"{path} is missing")
        dense = self.dense()
        for path, array in self.arrays.items():
            layout, count = manifest.get(path, (None, 0))
            if layout != _layout(array):
                count = _chunk_count(*_layout(array)) * (path in dense)
            if self._counts[path] < count:
                raise damaged(self.url, f"{path} lacks {count - self._counts[path]} of its chunks")


def _layout(array: Metadata) -> list[list[int]]:
    return [array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"]]


def _chunk_count(shape: list[int], chunks: list[int]) -> int:
    return math.prod(-(-size // max(step, 1)) for size, step in zip(shape, chunks, strict=True))


class ReadingStore(WrapperStore[Store]):
    """Refuses to make up a chunk that was there on opening, or that must be there."""

    def __init__(self, store: Store, inventory: Inventory, dense: Collection[str]) -> None:
        super().__init__(store)
        self.inventory, self.dense = inventory, dense

    def with_read_only(self, read_only: bool = False) -> "ReadingStore":
        return ReadingStore(self._store.with_read_only(read_only), self.inventory, self.dense)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value, inventory = await self._store.get(key, prototype, byte_range), self.inventory
        if value is None and (key in inventory.keys or inventory.array_of(key) in self.dense):
            raise damaged(inventory.url, f"{key} is missing, or out of this process's reach")
        return value

    async def list_dir(self, prefix: str) -> Any:
        """Without a writer's lease or a file manager's leavings, of which Zarr would warn."""
        async for name in self._store.list_dir(prefix):
            path = f"{prefix.strip('/')}/{name}".lstrip("/")
            if path not in self.inventory.keys and path != "checkpoint":
                yield name


class _GuardedArray(BackendArray):
    def __init__(self, variable: xr.Variable, name: str, url: str, check: Callable[[], None]):
        self.variable, self.name, self.url, self.check = variable, name, url, check
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        try:
            return np.asarray(self.variable[key].values)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec fails in its own way
            raise damaged(self.url, f"{self.name} cannot be read ({error})") from error
        finally:
            self.check()


class _Guard(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return filename_or_obj()


def guarded(groups: Mapping[str, xr.Dataset], url: str, check: Callable[[], None]) -> dict:
    """The same lazy groups, whose faults name the store. `check` runs after each read."""

    def guard(group: xr.Dataset) -> xr.Dataset:
        def lazy(name: Any) -> xr.Variable:
            old = group.variables[name]
            if name in group.indexes:
                return old
            data = indexing.LazilyIndexedArray(_GuardedArray(old, name, url, check))
            return xr.Variable(old.dims, data, old.attrs, old.encoding)

        data, coords = ({n: lazy(n) for n in part} for part in (group.data_vars, group.coords))
        return xr.Dataset(data, coords, group.attrs)

    # Through xarray's own door, which adds its caching.
    return {
        path: xr.open_dataset(lambda group=group: guard(group), engine=_Guard)  # type: ignore
        for path, group in groups.items()
    }
