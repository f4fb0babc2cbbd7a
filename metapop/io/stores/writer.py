"""Zarr stores that workers fill chunk by chunk, and that survive being killed at any moment.

The root's attributes are the commit record: one small file, replaced atomically. They say whether
the store is complete and which of two checkpoints is valid. All else can be written again.
"""

import io
import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike

from metapop.errors import InputError

Source = str | os.PathLike[str]
Attribute = str | float  # what both Zarr and NetCDF can hold
CHUNK_BYTES = 2**20


class OtherRunError(InputError):
    """A store cannot be resumed, because it holds another run."""


class Location:
    """A path or an fsspec URL, made absolute so that every worker finds it."""

    def __init__(self, store: Source) -> None:
        if not isinstance(store, str | os.PathLike):
            raise InputError(f"A store is a path or a URL, not a {type(store).__name__}.")
        try:
            self.fs, self.path = fsspec.url_to_fs(os.fspath(store))
        except (ValueError, ImportError) as error:
            raise InputError(f"Cannot use the store {os.fspath(store)!r}: {error}") from error
        self.local = "file" in self.fs.protocol
        self.url = self.path if self.local else os.fspath(store)

    def exists(self) -> bool:
        return bool(self.fs.exists(self.path))

    def attrs(self) -> dict[str, Any]:
        """The root's attributes; none if this is no Zarr store."""
        try:
            return dict(json.loads(self.fs.cat_file(f"{self.path}/zarr.json"))["attributes"])
        except (OSError, ValueError, KeyError):
            return {}

    def is_vacant(self) -> bool:
        if not self.exists():
            return True
        names = self.fs.ls(self.path, detail=False)
        return self.fs.isdir(self.path) and all(name.endswith(".partial") for name in names)

    def ignores_case(self) -> bool:
        return self.local and Path(self.path, "ZARR.JSON").exists()


class StoreWriter:
    """The driver's handle on a store in the making."""

    def __init__(self, store: Source, kind: str, *, resume: bool, overwrite: bool) -> None:
        """Check that the store may be written. Nothing changes before `create` or `reopen`."""
        self.location = location = Location(store)
        self.previous: dict[str, Any] = {}
        self.renamed: dict[str, str] = {}
        if resume and overwrite:
            raise InputError("Choose one of resume and overwrite: they contradict each other.")
        self.replaces = False
        if location.is_vacant():
            return
        attrs = location.attrs()
        if attrs.get("metapop_kind") != kind:
            raise InputError(
                f"{location.url} exists and is not a metapop {kind}, so it is left alone. "
                "Choose another path."
            )
        if not (resume or overwrite):
            raise InputError(
                f"{location.url} already exists. Choose another path, replace it with "
                "overwrite=True (--overwrite), or continue it with resume=True (--resume)."
            )
        self.previous, self.replaces = (attrs, False) if resume else ({}, True)

    @classmethod
    def at(
        cls, store: Source | None, kind: str, *, resume: bool, overwrite: bool
    ) -> "StoreWriter | None":
        """The writer for a verb's `store` argument, which may be None."""
        if store is None and resume:
            raise InputError("resume=True needs the store to continue. Give store= too.")
        return None if store is None else cls(store, kind, resume=resume, overwrite=overwrite)

    def require_same(self, attrs: Mapping[str, object], meanings: Mapping[str, str]) -> None:
        """Refuse to resume a run that differs in any of the named attributes."""
        for name, meaning in meanings.items():
            if self.previous and self.previous.get(name) != attrs.get(name):
                raise OtherRunError(
                    f"Cannot resume {self.location.url}: it was started with {meaning}. Repeat "
                    "the original call, or start afresh with overwrite=True (--overwrite)."
                )

    def create(self, attrs: Mapping[str, Attribute], names: Iterable[str] = ()) -> None:
        """Start an empty, unfinished store. `names` are those of its variables and dimensions."""
        fs, path = self.location.fs, self.location.path
        # The record comes first, so that a store is never taken for whole while it is cleared.
        if self.location.attrs():
            self._root().attrs.put({**attrs, "complete": 0})
        else:
            zarr.create_group(self.location.url, attributes={**attrs, "complete": 0})
        for name in fs.ls(path, detail=False):
            if not name.endswith("/zarr.json"):
                fs.rm(name, recursive=True)
        self.root = self._root()
        if self.location.ignores_case():
            self.renamed = _distinct_without_case(names)
            self.commit(renamed_for_case=json.dumps(self.renamed))

    def remove(self) -> None:
        if self.location.exists():
            self.location.fs.rm(self.location.path, recursive=True)

    def reopen(self, attrs: Mapping[str, Attribute]) -> None:
        self.renamed = json.loads(self.previous.get("renamed_for_case", "{}"))
        self.root = self._root()
        self.commit(**{**attrs, "complete": 0})
        if self.location.local:
            for leftover in Path(self.location.path).rglob("*.partial"):
                leftover.unlink()

    def _root(self) -> zarr.Group:
        return zarr.open_group(self.location.url, mode="r+", use_consolidated=False)

    def commit(self, **attrs: Attribute) -> None:
        self.root = self.root.update_attributes(attrs)

    def write(self, group: str, data: xr.Dataset) -> None:
        """Write variables that do not grow; lazy ones go chunk by chunk."""
        data = storable(data.rename({old: new for old, new in self.renamed.items() if old in data}))
        data.attrs = dict(self.root.attrs) if not group else data.attrs
        data.to_zarr(self.root.store, group=group or None, mode="a", consolidated=False)
        if not group:  # xarray has added the list of coordinates to the root's attributes
            self.root = self._root()

    def array(
        self,
        path: str,
        sizes: Mapping[str, int],
        chunks: Mapping[str, int],
        dtype: DTypeLike,
        attrs: Mapping[str, str] | None = None,
    ) -> zarr.Array:
        """The array at `path`, created or resized to `sizes`."""
        group, _, name = path.rpartition("/")
        path = f"{group}/{self.renamed.get(name, name)}".lstrip("/")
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
        data = np.asarray(self._root()[f"checkpoint/{self.previous['checkpoint']}"])
        with np.load(io.BytesIO(data.tobytes()), allow_pickle=False) as arrays:
            return dict(arrays)

    def finish(self, **attrs: Attribute) -> None:
        self.commit(**{**attrs, "complete": 1})
        with warnings.catch_warnings():
            # Consolidation is outside Zarr 3's specification, but xarray warns without it.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.root.store)


def storable(group: xr.Dataset) -> xr.Dataset:
    """Without the encodings of an earlier store, with plain text and with even chunks."""
    group = group.drop_encoding().copy()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind in "OUT":  # Zarr 3 specifies variable-length text only
            group[name] = variable.compute().astype(object)
        elif variable.chunks:
            group[name] = variable.chunk({dim: max(n) for dim, n in variable.chunksizes.items()})
    return group


def _distinct_without_case(names: Iterable[str]) -> dict[str, str]:
    """New names for those, like psiBa beside psiBA, that would share a folder on macOS."""
    seen: dict[str, int] = {}
    renamed = {}
    for name in sorted(set(names)):
        count = seen[name.lower()] = seen.get(name.lower(), 0) + 1
        if count > 1:
            renamed[name] = f"{name}_{count}"
    return renamed


def state_chunks(rows: int, sites: int, years: int) -> dict[str, int]:
    """Cut sites and years about equally often, to serve one site's history and one year's map."""
    pieces = math.ceil(rows * sites * years / CHUNK_BYTES)
    year_pieces = min(years, round(math.sqrt(pieces)))
    return {
        "site": math.ceil(sites / math.ceil(pieces / year_pieces)),
        "year": math.ceil(years / year_pieces),
    }
