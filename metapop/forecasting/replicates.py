"""A forecast's replicates: which draw and random stream each has, and running a block of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from metapop.forecasting.timeline import Timeline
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
    def of(cls, fitted: Fitted, seed: int) -> "Replicates":
        rng = np.random.default_rng(seed)
        pool = fitted.draws(None, rng, states=True)
        start = pool["z"].isel(year=-1, drop=True).transpose("sample", ..., "site")
        draws = pool[parameter_names(pool)].assign(z=start).compute()
        return cls(draws, rng.permutation(pool.sizes["sample"]), rng.integers(2**64, dtype="u8"))

    def cycling(self, draws: int) -> "Replicates":
        """Return the pool cut or repeated to so many draws, which the futures take in turn."""
        return replace(self, order=np.resize(self.order, draws))

    def take(self, first: int, stop: int) -> Inputs:
        """Return the parameters, keys and starting states of replicates `first` to `stop`."""
        numbers = np.arange(first, stop)
        rows = self.order[numbers % len(self.order)]
        draws = {str(name): values.values[rows] for name, values in self.draws.items()}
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
    tallies = (run_block(timeline, *block, keep_states, stored) for block in blocks)
    return reduce(Tally.joined, tallies)


def run_block(
    timeline: Timeline,
    first: int,
    inputs: Inputs,
    keep_states: bool,
    stored: "zarr.Array | None",
) -> Tally:
    """Simulate and count a block of replicates, and write its part of the store if there is one."""
    from metapop.kernels.futures.tally import tally

    z = timeline.run(*inputs)
    by_species = z.reshape(*z.shape[:2], -1, z.shape[-1])
    counts = np.empty((len(timeline.states) - 1, len(COUNTS), *by_species.shape[:3]), np.int32)
    occupancy = np.zeros((len(counts), *by_species.shape[1:]), np.int32)
    for layer in range(len(counts)):
        tally(by_species, np.int8(layer + 1), counts[layer], occupancy[layer])
    counts = counts.reshape(-1, *z.shape[:-1])
    narrow = np.min_scalar_type(len(z))  # on a cluster all workers wait while tallies travel
    if timeline.counts_animals:
        counts = np.concatenate([counts, [z.sum(axis=-1), (z == MOST_ANIMALS).sum(axis=-1)]])
        occupancy, narrow = (
            np.concatenate([occupancy, [by_species.sum(axis=0)]]),
            np.dtype(np.int64),
        )
    if timeline.groups is not None:
        members = (timeline.groups == name for name in timeline.group_names)
        by_group = [np.count_nonzero(z[..., sites], axis=-1) for sites in members]
        counts = np.concatenate([counts, by_group], dtype=counts.dtype)
    counts = np.moveaxis(counts, 2, -1)
    states = np.moveaxis(z, 1, -1) if keep_states else None
    if stored is not None and states is not None:
        stored[first : first + len(z)] = states
        states = None
    occupancy = np.moveaxis(occupancy.reshape(-1, *z.shape[1:]), 1, -1)
    return Tally(counts, occupancy.astype(narrow, order="C"), states)
