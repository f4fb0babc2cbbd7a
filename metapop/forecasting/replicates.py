"""A forecast's replicates: which draw and random stream each has, and running a block of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from metapop.forecasting.timeline import Timeline
from metapop.io.stores import read as stores
from metapop.kernels.process.abundance.layout import MOST_ANIMALS
from metapop.models.fitted import Fitted
from metapop.models.interface.protocol import Arrays

if TYPE_CHECKING:
    import zarr

Inputs = tuple[Arrays, np.ndarray, np.ndarray]  # parameters, keys and starting states
COUNTS = {
    "occupied": "occupied sites",
    "colonizations": "sites colonized since the year before",
    "extinctions": "sites gone extinct since the year before",
}
OF_ANIMALS = ("the total", "the sites that have the most that a state can hold")


def parameter_names(pool: xr.Dataset) -> list[str]:
    """Return the names of the variables that are neither states nor derived quantities."""
    return [str(n) for n in pool if n != "z" and pool[n].attrs.get("role") != "derived"]


def parameters_of(pool: xr.Dataset) -> Arrays:
    """Return the parameters among the draws of `Fitted.draws` as plain arrays."""
    return {name: pool[name].transpose("sample", ...).values for name in parameter_names(pool)}


@dataclass(frozen=True)
class Replicates:
    """Joint draws of parameters and last states, which the replicates take in turn.

    A replicate's draw and key depend on the seed and on its number alone.
    """

    draws: xr.Dataset
    order: np.ndarray
    first_key: np.uint64

    @classmethod
    def of(cls, fitted: Fitted, seed: int, *, lazy: bool = False) -> "Replicates":
        """Return a fit's pool. If `lazy`, large states stay in their store until they are taken."""
        rng = np.random.default_rng(seed)
        pool = fitted.draws(None, rng, states=True)
        start = pool["z"].isel(year=-1, drop=True).transpose("sample", ..., "site")
        draws = pool[parameter_names(pool)].compute().assign(z=start)
        if not (lazy and start.nbytes > stores.LARGE_BYTES):
            draws = draws.compute()
        return cls(draws, rng.permutation(pool.sizes["sample"]), rng.integers(2**64, dtype="u8"))

    def cycling(self, draws: int) -> "Replicates":
        """Return the pool cut or repeated to so many draws, which the futures take in turn."""
        return replace(self, order=np.resize(self.order, draws))

    def by_chain(self, values: np.ndarray, chains: int) -> np.ndarray:
        """Return the first replicates' values as (chain, replicate, ...), in the draws' order."""
        rows = np.resize(self.order, len(values))
        chain = rows * chains // self.draws.sizes["sample"]
        length, order = np.bincount(chain, minlength=chains).min(), np.argsort(rows, kind="stable")
        return np.array([values[order[chain[order] == k][:length]] for k in range(chains)])

    def take(self, first: int, stop: int) -> Inputs:
        """Return the parameters, keys and starting states of replicates `first` to `stop`."""
        numbers = np.arange(first, stop)
        rows = self.order[numbers % len(self.order)]
        draws = {str(name): np.asarray(values.data[rows]) for name, values in self.draws.items()}
        # Far apart, since a stream adds the step to its key.
        keys = self.first_key + numbers.astype(np.uint64) * np.uint64(2**32)
        return draws, keys, draws.pop("z")


@dataclass(frozen=True)
class Tally:
    """Counts over some replicates, with `COUNTS` and a layer of sites for each nonempty state.

    A model of abundance adds `OF_ANIMALS`, and a layer with the sum of each site's animals. The
    last counts are each group's occupied sites, if there are groups.
    """

    counts: np.ndarray  # (count, replicate, [species], year)
    occupancy: np.ndarray  # occupied replicates by (layer, [species], site, year)
    z: np.ndarray | None  # (replicate, [species], site, year)

    def joined(self, later: "Tally") -> "Tally":
        counts = np.concatenate([self.counts, later.counts], axis=1)
        wide_enough = np.result_type(self.occupancy, np.min_scalar_type(counts.shape[1]))
        both = np.add(self.occupancy, later.occupancy, dtype=wide_enough)
        z = None if self.z is None or later.z is None else np.concatenate([self.z, later.z])
        return Tally(counts, both, z)


def run_blocks(
    timeline: Timeline,
    blocks: Sequence[tuple[int, Inputs]],
    keep_states: bool,
    stored: "zarr.Array | None",
) -> Tally:
    """Simulate and count blocks of replicates, and write their states to any store."""
    species = blocks[0][1][2].shape[1:-1]
    shape = timeline.layers, timeline.years + 1, *species, timeline.sites
    replicates = sum(len(keys) for _, (_, keys, _) in blocks)
    occupancy, counts, states = np.zeros(shape, timeline.tally_type(replicates)), [], []
    for first, inputs in blocks:
        z = timeline.run(*inputs)
        counts.append(_count(timeline, z, occupancy))
        if keep_states and stored is not None:
            stored[first : first + len(z)] = np.moveaxis(z, 1, -1)
        elif keep_states:
            states.append(np.moveaxis(z, 1, -1))
        del z  # before the next block's is allocated
    kept = np.concatenate(states) if states else None
    return Tally(np.concatenate(counts, axis=1), np.moveaxis(occupancy, 1, -1), kept)


def occupied_sites(z: np.ndarray) -> np.ndarray:
    """Count the occupied sites (replicate, [species], year) in the states of `Timeline.run`."""
    from metapop.kernels.futures.tally import tally

    by_species = z.reshape(*z.shape[:2], math.prod(z.shape[2:-1]), z.shape[-1])
    counts = np.empty((len(COUNTS), *by_species.shape[:3]), np.int32)
    tally(by_species, np.int8(1), counts, np.zeros(by_species.shape[1:], np.uint8))
    return np.moveaxis(counts[0].reshape(z.shape[:-1]), 1, -1)


def _count(timeline: Timeline, z: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
    """Return a `Tally`'s counts of `z`, and add to `occupancy` (layer, year, [species], site)."""
    from metapop.kernels.futures.tally import tally

    by_species = z.reshape(*z.shape[:2], -1, z.shape[-1])
    counts = np.empty((len(timeline.states) - 1, len(COUNTS), *by_species.shape[:3]), np.int32)
    for layer in range(len(counts)):
        total = occupancy[layer].reshape(by_species.shape[1:])
        tally(by_species, np.int8(layer + 1), counts[layer], total)
    counts = counts.reshape(-1, *z.shape[:-1])
    if timeline.counts_animals:
        counts = np.concatenate([counts, [z.sum(axis=-1), (z == MOST_ANIMALS).sum(axis=-1)]])
        occupancy[-1] += z.sum(axis=0)
    if timeline.groups is not None:
        members = (timeline.groups == name for name in timeline.group_names)
        by_group = [np.count_nonzero(z[..., sites], axis=-1) for sites in members]
        counts = np.concatenate([counts, by_group], dtype=counts.dtype)
    return np.moveaxis(counts, 2, -1)
