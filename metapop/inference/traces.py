"""Where a run's draws go: to memory, or from the workers straight to a store."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
import zarr

from metapop.inference.layout import STATE_ATTRS, Layout
from metapop.io.stores import read as store
from metapop.io.stores.names import OPTIONAL_GROUPS, names_in, tree_of
from metapop.io.stores.writer import CHUNK_BYTES, Attribute, StoreWriter, state_chunks
from metapop.models.ensemble.names import prefix
from metapop.models.interface.protocol import Arrays, Block

DRAWS_A_CHUNK = 1000
STATE_BYTES_A_WRITE = 16 * CHUNK_BYTES

Attrs = dict[str, Attribute]
Destination = dict[str, np.ndarray | zarr.Array]  # (chain, draw, ...) by path in the fit


@dataclass
class Checkpoint:
    """How far the chains have come, and their states there."""

    states: list[Arrays] = field(default_factory=list)
    warmed: int = 0
    drawn: int = 0
    targets: list[int] = field(default_factory=list)


class Group(NamedTuple):
    """An optional group. Each block has its chain and first draw, and variables along `sample`."""

    name: str
    labels: Arrays  # of `chain` and `draw`
    blocks: Iterable[tuple[tuple[int, int], xr.Dataset]]

    def filled(
        self, allot: Callable[[str, dict[str, int], xr.DataArray], np.ndarray | zarr.Array]
    ) -> xr.Dataset:
        """Copy the blocks into the arrays that `allot` makes. Return the group's coordinates."""
        arrays: Destination = {}
        for (chain, first), block in self.blocks:
            for name, values in ((str(name), values) for name, values in block.items()):
                if name not in arrays:
                    sizes = {dim: len(labels) for dim, labels in self.labels.items()}
                    sizes |= {str(dim): values.sizes[dim] for dim in values.dims[1:]}
                    arrays[name] = allot(name, sizes, values)
                arrays[name][chain, first : first + len(values)] = values.values
        return xr.Dataset(coords={**self.labels, **block.coords})


def columns(block: Block) -> Arrays:
    """Return a block's arrays by their paths in a fit."""
    return (
        {f"posterior/{name}": values for name, values in block.posterior.items()}
        | {f"sample_stats/{name}": values for name, values in block.stats.items()}
        | {f"latent/{name}": z for name, z in {"z": block.z, **block.member_states}.items()}
    )


def put(arrays: Destination, chain: int, first: int, first_kept: int, block: Block) -> None:
    for path, values in columns(block).items():
        start = first_kept if path.startswith("latent/") else first
        if len(values):
            arrays[path][chain, start : start + len(values)] = values


def _describe(layout: Layout, path: str, kept: np.ndarray) -> tuple[dict[str, int], dict[str, str]]:
    """Return the sizes and attributes of the array at `path`."""
    group, name = path.split("/", 1)
    sizes = {"chain": layout.chains, "draw": len(kept)}
    if group == "latent":
        return sizes | {"draw": int(kept.sum())} | layout.state_sizes, STATE_ATTRS
    if group == "posterior":
        return sizes | layout.sizes(name), layout.sampler.variables[name].attrs
    return sizes, {}


class MemoryTrace:
    """Draws that the client holds."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.arrays: Destination = {}

    def begin(self, attrs: Attrs, start: Callable[[], Checkpoint]) -> Checkpoint:
        self.attrs = attrs
        return start()

    def reserve(self, kept: np.ndarray, like: Block) -> None:
        """Make room for `len(kept)` draws a chain, of the types in `like`."""
        self.groups = self.layout.fixed_groups()
        for path, values in columns(like).items():
            (group, name), (sizes, attrs) = path.split("/", 1), _describe(self.layout, path, kept)
            grown = np.empty(tuple(sizes.values()), values.dtype)
            if path in self.arrays:
                grown[:, : self.arrays[path].shape[1]] = self.arrays[path]
            self.arrays[path], self.groups[group][name] = grown, (tuple(sizes), grown, attrs)
        for group, labels in _draw_labels(kept).items():
            self.groups[group].coords["draw"] = labels

    def save(self, checkpoint: Checkpoint) -> None:
        """Nothing outlives the process."""

    def view(self) -> xr.DataTree:
        """Return the fit as it stands."""
        return tree_of({"/": xr.Dataset(attrs=self.attrs), **self.groups})

    def add(self, groups: Iterator[Group]) -> None:
        """Add the optional groups, once the draws are done."""
        variables: dict[str, xr.Variable] = {}

        def allot(name: str, sizes: dict[str, int], like: xr.DataArray) -> np.ndarray:
            values = np.empty([*sizes.values()], like.dtype)
            variables[name] = xr.Variable(tuple(sizes), values, like.attrs)
            return values

        for group in groups:
            self.groups[group.name] = group.filled(allot).assign(variables)
            variables.clear()

    def finish(self, attrs: Attrs) -> xr.DataTree:
        self.attrs |= attrs
        return self.view()


def _draw_labels(kept: np.ndarray) -> Arrays:
    every = np.arange(len(kept))
    return {"posterior": every, "sample_stats": every, "latent": every[kept]}


class StoreTrace:
    """Draws that the workers write to a store. Its methods do what those of `MemoryTrace` do."""

    def __init__(self, layout: Layout, writer: StoreWriter) -> None:
        self.layout, self.writer = layout, writer
        self.arrays: Destination = {}

    def begin(self, attrs: Attrs, start: Callable[[], Checkpoint]) -> Checkpoint:
        """A new run's chains `start` before anything is replaced, since that can be refused."""
        previous, sampler = self.writer.previous, self.layout.sampler
        if "checkpoint" not in previous:
            first, groups = start(), self.layout.fixed_groups()
            names = [*sampler.variables, *sampler.coords, *names_in(groups)]
            names += [f"{prefix(member)}z" for member in self.layout.bound.members]
            self.writer.create(attrs, names)
            for group, data in groups.items():
                self.writer.write(group, data)
            self.save(first)
            return first
        states: list[Arrays] = [{} for _ in range(self.layout.chains)]
        for key, values in self.writer.load_checkpoint().items():
            chain, name = key.split(":", 1)
            states[int(chain)][name] = values
        self.writer.reopen(attrs)
        for name in OPTIONAL_GROUPS:  # more draws would outdate them
            self.writer.discard(name)
        targets = json.loads(previous["draw_targets"])
        return Checkpoint(states, previous["warmup_done"], previous["draws_done"], targets)

    def reserve(self, kept: np.ndarray, like: Block) -> None:
        for path, values in columns(like).items():
            sizes, attrs = _describe(self.layout, path, kept)
            chunks = self._chunks(path, sizes, values)
            self.arrays[path] = self.writer.array(path, sizes, chunks, values.dtype, attrs)
        for group, labels in _draw_labels(kept).items():
            self.writer.labels(f"{group}/draw", labels)

    def _chunks(self, path: str, sizes: dict[str, int], values: np.ndarray) -> dict[str, int]:
        # A chunk belongs to one chain, so no two workers ever write the same file.
        draw_bytes = values.itemsize * max(int(np.prod(values.shape[1:])), 1)
        if not path.startswith("latent/"):
            return {"chain": 1, "draw": min(DRAWS_A_CHUNK, 4 * CHUNK_BYTES // draw_bytes)}
        rows = int(np.clip(STATE_BYTES_A_WRITE // draw_bytes, 1, DRAWS_A_CHUNK))
        return {"chain": 1, "draw": rows} | state_chunks(rows, sizes["site"], sizes["year"])

    def save(self, checkpoint: Checkpoint) -> None:
        arrays = {
            f"{chain}:{name}": values
            for chain, state in enumerate(checkpoint.states)
            for name, values in state.items()
        }
        self.writer.save_checkpoint(
            arrays,
            warmup_done=checkpoint.warmed,
            draws_done=checkpoint.drawn,
            draw_targets=json.dumps(checkpoint.targets),
        )

    def view(self) -> xr.DataTree:
        self.writer.verify(self.arrays.values())  # type: ignore[arg-type]
        groups = store.open_groups(self.writer.location)
        for path in ("/posterior", "/sample_stats"):
            if groups[path].nbytes < 100 * CHUNK_BYTES:
                groups[path].load(scheduler="synchronous")
        self._fit = tree_of(groups)
        return self._fit

    def add(self, groups: Iterator[Group]) -> None:
        def allot(name: str, sizes: dict[str, int], like: xr.DataArray) -> zarr.Array:
            chunks, attrs = {"chain": 1, "draw": len(like)}, dict(like.attrs)
            return self.writer.array(f"{group.name}/{name}", sizes, chunks, like.dtype, attrs)

        added = False
        for group in groups:
            self.writer.write(group.name, group.filled(allot))
            added = True
        if added:
            self.view()

    def finish(self, attrs: Attrs) -> xr.DataTree:
        self.writer.finish(**attrs)
        self._fit.attrs |= {**attrs, "complete": 1}
        return self._fit


Trace = MemoryTrace | StoreTrace
