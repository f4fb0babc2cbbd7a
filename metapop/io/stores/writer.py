"""Zarr stores that workers fill chunk by chunk, and that survive being killed at any moment.

The root's attributes are the commit record: one small file, replaced atomically. They say whether
the store is complete and which of two checkpoints is valid. All else can be written again.
"""

import contextlib
import hashlib
import io
import json
import math
import secrets
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numpy.typing import DTypeLike
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.codecs import ZstdCodec
from zarr.storage import WrapperStore

from metapop.errors import InputError
from metapop.io.location import Location, Source
from metapop.io.stores import integrity, lease
from metapop.io.stores.names import RENAMED, renamed, stand_ins
from metapop.io.stores.version import require_known_format
from metapop.survey import is_gap

Attribute = str | float  # what both Zarr and NetCDF can hold
CHUNK_BYTES = 2**20
_COMPRESSORS = (ZstdCodec(checksum=True),)
_FITS = {"fit", "estimate"}


class OtherRunError(InputError):
    """A store cannot be resumed, because it holds another run."""


class _LeasedStore(WrapperStore[Store]):
    """A store that writes only while it sees its writer's lease, in whichever process it is."""

    def __init__(self, store: Store, key: str, url: str) -> None:
        super().__init__(store)
        self.key, self.url = key, url

    def with_read_only(self, read_only: bool = False) -> "_LeasedStore":
        return _LeasedStore(self._store.with_read_only(read_only), self.key, self.url)

    async def _require_lease(self) -> None:
        if not await self._store.exists(self.key):
            raise InputError(
                f"{self.url} is out of a worker's reach, or another job has removed it or taken it "
                "over. A store must be on a disk or at a URL that every worker shares."
            )

    async def set(self, key: str, value: Buffer) -> None:
        await self._require_lease()
        await self._store.set(key, value)

    async def delete(self, key: str) -> None:
        await self._require_lease()
        await self._store.delete(key)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """Avoid Zarr's hard link, which exFAT and many network drives lack."""
        if not await self.exists(key):
            await self.set(key, value)

    async def list_dir(self, prefix: str) -> Any:
        async for name in self._store.list_dir(prefix):
            if not _is_leftover(name):
                yield name


@contextlib.contextmanager
def _leased(location: Location) -> Iterator[Store]:
    with lease.Lease(location) as held:
        yield _LeasedStore(integrity.zarr_store(location), held.key, location.url)


def _is_leftover(name: str) -> bool:
    return name.endswith((".partial", lease.SUFFIX)) or name in (".DS_Store", "Thumbs.db")


class StoreWriter(contextlib.AbstractContextManager["StoreWriter"]):
    """The client's handle on a store in the making. Leaving it as a context frees the store."""

    def __init__(self, store: Source, kind: str, *, resume: bool, overwrite: bool) -> None:
        """Check that the store may be written. Nothing changes before `create` or `reopen`."""
        self.location = location = Location(store)
        self.previous: dict[str, Any] = {}
        self.renamed: dict[str, str] = {}
        self._earlier: dict[str, Any] = {}
        self._written: list[str] = []
        self._held = contextlib.ExitStack()
        if resume and overwrite:
            raise InputError("Choose one of resume and overwrite: they contradict each other.")
        self.replaces = False
        if not location.exists():
            return
        if location.is_folder():
            lease.require_unheld(location)
            if all(map(_is_leftover, location.children())):
                return
        self._earlier = attrs = location.attrs()
        kinds = {kind, attrs.get("metapop_kind")}
        if len(kinds) > 1 and not (overwrite and kinds == _FITS):
            raise InputError(
                f"{location.url} exists and is not a metapop {kind}, so it is left alone. "
                "Choose another path."
            )
        if not (resume or overwrite):
            raise InputError(
                f"{location.url} already exists. Choose another path, replace it with "
                "overwrite=True (--overwrite), or continue it with resume=True (--resume)."
            )
        if resume:
            require_known_format(location.url, attrs)
            if attrs.get("complete") and "checkpoint" not in attrs:
                raise OtherRunError(
                    f"Cannot resume {location.url}: it is whole, and has no checkpoint. Choose "
                    "another path, or start afresh with overwrite=True (--overwrite)."
                )
        self.previous, self.replaces = (attrs, False) if resume else ({}, True)

    @classmethod
    def at(
        cls, store: Source | None, kind: str, *, resume: bool, overwrite: bool
    ) -> "StoreWriter | None":
        """Return the writer for a verb's `store` argument, which may be None."""
        if store is None and resume:
            raise InputError("resume=True needs the store to continue. Give store= too.")
        return None if store is None else cls(store, kind, resume=resume, overwrite=overwrite)

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def require_same(self, attrs: Mapping[str, object], meanings: Mapping[str, str]) -> None:
        """Refuse to resume a run that differs in any of the named attributes."""
        for name, meaning in meanings.items():
            if self.previous and self.previous.get(name) != attrs.get(name):
                raise OtherRunError(
                    f"Cannot resume {self.location.url}: it was started with {meaning}. Repeat "
                    "the original call, or start afresh with overwrite=True (--overwrite)."
                )

    def _take(self) -> None:
        location = self.location
        self._store = self._held.enter_context(_leased(location))
        # As text, in which NaN equals NaN.
        if json.dumps(location.attrs()) != json.dumps(self._earlier):
            raise InputError(
                f"Another job has written {location.url} since this one started, so it is left "
                "alone. Repeat the call, or choose another path."
            )

    def create(
        self, attrs: Mapping[str, Attribute], names: Iterable[str], *, repeatable: bool = True
    ) -> None:
        """Start an empty, unfinished store. `names` are those of its variables and dimensions.

        A `repeatable` run's attributes decide its contents, so doing it again replaces nothing.
        """
        self._take()
        self.renamed = stand_ins(names, folders=True)
        stale = (integrity.MANIFEST, RENAMED)
        record: dict[str, Any] = {name: attrs[name] for name in attrs if name not in stale}
        seed = json.dumps(record, default=str).encode() if repeatable else secrets.token_bytes()
        record |= {integrity.STORE_ID: hashlib.sha256(seed).hexdigest()[:16], "complete": 0}
        record |= {RENAMED: json.dumps(self.renamed)} if self.renamed else {}
        # The record comes first, so that a store is never taken for whole while it is cleared.
        if self._earlier:
            self._root().attrs.put(record)
        else:
            zarr.create_group(self._store, attributes=record)
        clear(self.location)
        self.root = self._root()

    def remove(self) -> None:
        if self.location.exists():
            with self:
                self._take()
                self.location.remove()

    def reopen(self, attrs: Mapping[str, Attribute]) -> None:
        self._take()
        self.renamed = json.loads(self.previous.get(RENAMED, "{}"))
        self._written = list(json.loads(self.previous.get(integrity.MANIFEST, "{}")))
        inventory = integrity.Inventory(self.location)
        if self.previous.get("complete"):
            inventory.require_whole()
        self.root = self._root()
        for path in inventory.arrays:  # a worker that met a damaged chunk could not name it
            for _ in self._chunks(path):
                pass
        self.commit(**{**attrs, "complete": 0})
        if self.location.local:
            for leftover in Path(self.location.path).rglob("*.partial"):
                leftover.unlink()

    def _root(self) -> zarr.Group:
        return zarr.open_group(self._store, mode="r+", use_consolidated=False)

    def commit(self, **attrs: Attribute) -> None:
        self.root = self.root.update_attributes(attrs)

    def write(self, group: str, data: xr.Dataset) -> None:
        """Write variables that do not grow; lazy ones go chunk by chunk."""
        data = storable(renamed(data, self.renamed))
        data.attrs = dict(self.root.attrs) if not group else data.attrs
        encoding = {name: {"compressors": _COMPRESSORS} for name in data.variables}
        data.to_zarr(
            self._store, group=group or None, mode="a", consolidated=False, encoding=encoding
        )
        self._written += [f"{group}/{name}".lstrip("/") for name in data.variables]
        if not group:  # xarray has added the list of coordinates to the root's attributes
            self.root = self._root()

    def discard(self, group: str) -> None:
        """Remove a group, or what a killed run left of it."""
        (self.location / group).remove()

    def array(
        self,
        path: str,
        sizes: Mapping[str, int],
        chunks: Mapping[str, int],
        dtype: DTypeLike,
        attrs: Mapping[str, str] | None = None,
    ) -> zarr.Array:
        """Return the array at `path`, a name or `group/name`, created or resized to `sizes`."""
        *group, name = path.split("/", 1)
        self._written.append(path := "/".join([*group, self.renamed.get(name, name)]))
        if path in self.root:
            array = self.root[path]
            assert isinstance(array, zarr.Array)
            array.resize(tuple(sizes.values()))
            return array
        return self.root.create_array(
            path,
            shape=tuple(sizes.values()),
            chunks=tuple(max(chunks.get(dim, size), 1) for dim, size in sizes.items()),
            dtype=dtype,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else -1,
            compressors=_COMPRESSORS,
            dimension_names=[self.renamed.get(dim, dim) for dim in sizes],
            attributes=dict(attrs or {}),
        )

    def labels(self, path: str, values: np.ndarray) -> None:
        """Write the integer labels of a dimension that grows."""
        dim = path.rpartition("/")[2]
        self.array(path, {dim: len(values)}, {dim: 2**16}, np.int64)[:] = values

    def save_checkpoint(self, arrays: Mapping[str, np.ndarray], **attrs: Attribute) -> None:
        slot = "b" if self.root.attrs.get("checkpoint") == "a" else "a"
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        data = np.frombuffer(buffer.getbuffer(), np.int8)
        dim = f"{slot}_byte"
        self.array(f"checkpoint/{slot}", {dim: len(data)}, {dim: 2**23}, np.int8)[:] = data
        self.commit(checkpoint=slot, **attrs)

    def load_checkpoint(self) -> dict[str, np.ndarray]:
        store = integrity.zarr_store(self.location)
        with integrity.reading(self.location.url, "its checkpoint"):
            path = f"checkpoint/{self.previous['checkpoint']}"
            data = np.asarray(zarr.open_array(store, path=path, mode="r"))
            with np.load(io.BytesIO(data.tobytes()), allow_pickle=False) as arrays:
                return dict(arrays)

    def _chunks(self, path: str) -> Iterator[np.ndarray]:
        """Yield an array's values, a few chunks at a time."""
        with integrity.reading(self.location.url, path):
            array = self.root[path]
            assert isinstance(array, zarr.Array)
            whole = array.nbytes < 32 * CHUNK_BYTES
            for index in [()] if whole else np.ndindex(array.cdata_shape):
                yield np.asarray(array[...] if whole else array.blocks[index])

    def verify(self, arrays: Iterable[zarr.Array]) -> None:
        """Read back what the workers wrote. A fill value shows a write that never arrived."""
        for array in arrays:
            record = {"fill_value": array.fill_value, "attributes": dict(array.attrs)}
            full = integrity.is_never_filler(array.path, record)
            for values in self._chunks(array.path):
                if full and (np.isnan(values) if values.dtype.kind == "f" else values == -1).any():
                    raise integrity.damaged(
                        self.location.url,
                        f"part of {array.path} was lost, or a worker wrote it to a disk of its own",
                    )

    def finish(self, **attrs: Attribute) -> None:
        stored = integrity.Inventory(self.location).manifest()
        manifest = {path: stored[path] for path in (*self._written, *stored) if path in stored}
        with warnings.catch_warnings():
            # Consolidation is outside Zarr 3's specification, but xarray warns without it.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            self.root = zarr.consolidate_metadata(self._store)
            self.commit(**{**attrs, integrity.MANIFEST: json.dumps(manifest), "complete": 1})


def clear(location: Location) -> None:
    """Remove all but a store's record and its writer's lease."""
    for name in location.children():
        if name != "zarr.json" and not name.endswith(lease.SUFFIX):
            (location / name).remove()


def annotate(location: Location, **attrs: Attribute) -> None:
    """Add attributes to a finished store."""
    with _leased(location) as store, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.open_group(store, mode="r+").update_attributes(attrs)


def storable(group: xr.Dataset) -> xr.Dataset:
    """Return a group without an earlier store's encodings, with plain text and even chunks."""
    group = group.drop_encoding().copy()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind in "OUT":  # Zarr 3 specifies variable-length text only
            values = np.array(variable.values, object)
            if pd.api.types.infer_dtype(values.ravel(), skipna=False) != "string":  # as from pd.cut
                values = np.where(is_gap(values), "", values.astype(str)).astype(object)
            group[name] = xr.Variable(variable.dims, values, variable.attrs)
        elif variable.chunks:
            group[name] = variable.chunk({dim: max(n) for dim, n in variable.chunksizes.items()})
    return group


def state_chunks(rows: int, sites: int, years: int) -> dict[str, int]:
    """Cut sites and years about equally often, to serve one site's history and one year's map."""
    pieces = math.ceil(rows * sites * years / CHUNK_BYTES)
    year_pieces = min(years, round(math.sqrt(pieces)))
    return {
        "site": math.ceil(sites / math.ceil(pieces / year_pieces)),
        "year": math.ceil(years / year_pieces),
    }
