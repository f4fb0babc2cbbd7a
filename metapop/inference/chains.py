"""Advancing chains block by block.

Each block of each chain has its own random stream, and starts from a checkpoint. So the draws do
not depend on the scheduler, on a lost worker, or on where a run was stopped and resumed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from metapop.errors import InputError
from metapop.inference.convergence import MIN_ESS, faults
from metapop.inference.layout import Layout
from metapop.inference.scheduler import Scheduler, T
from metapop.inference.traces import Attrs, Checkpoint, Destination, StoreTrace, Trace, put
from metapop.models.interface.protocol import Arrays, Block, Sampler

if TYPE_CHECKING:
    from tqdm import tqdm

MAX_DRAWS = 50_000
START, WARM, DRAW = range(3)


def _rng(seed: int, chain: int, phase: int, position: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(chain, phase, position))
    return np.random.Generator(np.random.SFC64(sequence))


def _start(sampler: Sampler, seed: int, chain: int) -> Arrays:
    return sampler.start(_rng(seed, chain, START, 0))


def _warm(
    sampler: Sampler, seed: int, chain: int, state: Arrays, done: int, count: int, total: int
) -> Arrays:
    return sampler.warm(state, _rng(seed, chain, WARM, done), done, count, total)


def _draw(
    sampler: Sampler,
    seed: int,
    chain: int,
    state: Arrays,
    position: tuple[int, int],
    keep: np.ndarray,
    store_arrays: Destination | None,
) -> tuple[Arrays, Block | None]:
    state, block = sampler.draw(state, _rng(seed, chain, DRAW, position[0]), keep)
    if store_arrays is None:
        return state, block
    put(store_arrays, chain, *position, block)
    return state, None


def automatic_targets(sampler: Sampler, chains: int) -> Iterator[int]:
    """Yield the lengths at which a run without a set number of draws is judged."""
    target = max(min(1000, 5 * sampler.block, 3.5 * sampler.warmup), 2 * MIN_ESS / chains)
    while target < MAX_DRAWS:
        target = math.ceil(target / sampler.block) * sampler.block
        yield min(target, MAX_DRAWS)
        target *= 1.5
    yield MAX_DRAWS


class Chains:
    """A run: its chains, their scheduler, and the trace that takes their draws."""

    def __init__(
        self, layout: Layout, trace: Trace, workers: Scheduler, seed: int, attrs: Attrs
    ) -> None:
        """Start the chains, or take them up at the trace's checkpoint."""
        self.layout, self.trace, self.workers, self.seed = layout, trace, workers, seed
        rows = [(seed, chain) for chain in range(layout.chains)]
        self.at = trace.begin(attrs, lambda: Checkpoint(workers.map(_start, layout.sampler, rows)))

    def _each_chain(self, task: Callable[..., T], *arguments: object) -> list[T]:
        rows = [(self.seed, c, state, *arguments) for c, state in enumerate(self.at.states)]
        return self.workers.map(task, self.layout.sampler, rows)

    def _advance(self, checkpoint: Checkpoint) -> None:
        self.at = checkpoint
        self.trace.save(checkpoint)

    def warm_up(self, total: int, bar: "tqdm") -> None:
        while (done := self.at.warmed) < total:
            count = min(self.layout.sampler.block, total - done)
            states = self._each_chain(_warm, done, count, total)
            self._advance(replace(self.at, states=states, warmed=done + count))
            bar.update(count)

    def draw_to(self, target: int, bar: "tqdm") -> dict[str, str]:
        """Extend every chain to `target` draws, and return each member's `faults`."""
        sampler, trace = self.layout.sampler, self.trace
        if target > max(self.at.targets, default=0):
            self._advance(replace(self.at, targets=[*self.at.targets, target]))
        kept = self.layout.kept(self.at.targets)
        trace.reserve(kept, self._example_block)
        for first in range(self.at.drawn, target, sampler.block):
            keep = kept[first : first + sampler.block]
            position = first, int(kept[:first].sum())
            destination = trace.arrays if isinstance(trace, StoreTrace) else None
            results = self._each_chain(_draw, position, keep, destination)
            for chain, (_, block) in enumerate(results):
                if block is not None:
                    put(trace.arrays, chain, *position, block)
            # A last, short block is no checkpoint: a longer run will draw it again, in full.
            if len(keep) == sampler.block:
                states = [state for state, _ in results]
                self._advance(replace(self.at, states=states, drawn=first + len(keep)))
            bar.update(len(keep))
        return {
            member: faults({name: np.asarray(trace.arrays[f"posterior/{name}"]) for name in names})
            for member, names in self.layout.parameters.items()
        }

    @cached_property
    def _example_block(self) -> Block:
        """One draw, thrown away, that shows the arrays' names and types."""
        row = (self.seed, 0, self.at.states[0], (0, 0), np.zeros(1, bool), None)
        ((_, block),) = self.workers.map(_draw, self.layout.sampler, [row])
        assert block is not None
        return block

    def targets(self, draws: int | None) -> list[int]:
        """Return the lengths still to be tried, from the one that the run had last aimed at."""
        if draws is not None:
            return [draws]
        reached = max(self.at.targets, default=0)
        later = automatic_targets(self.layout.sampler, self.layout.chains)
        return [reached] * (reached > 0) + [target for target in later if target > reached]


def check_length(draws: int | None, targets: list[int], url: str) -> None:
    if draws is not None and draws < max(targets, default=0):
        raise InputError(
            f"{url} was already planned for {max(targets)} draws a chain, and resuming cannot "
            f"shorten it to {draws}. Ask for {max(targets)} or more."
        )
