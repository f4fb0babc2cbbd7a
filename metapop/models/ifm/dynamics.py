"""The model run forward, for simulations and forecasts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import BETA
from metapop.models.base.parameters.future import Batch, Future, as_flags, stacked
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.settings import EMIGRATION, SIDES
from metapop.models.ifm.setup import Setup
from metapop.models.interface.protocol import Arrays, Landscape
from metapop.models.parts.tables.linear import LinearBuilder


class Spom:
    """A stochastic patch occupancy model. Without a `future`, it runs through the fitted years."""

    def __init__(
        self, bound: Setup, geography: Geography, future: Future | None, closed: bool = False
    ) -> None:
        self.usual = _usually_occupied(bound) if closed else 0.0
        self.geography, self.future, self.parameters = geography, future, bound.parameters
        no_formulas = LinearBuilder(1).arranged(np.zeros((1, 1), int), np.float32)
        self.rates = bound.kernel_rates(geography, no_formulas)
        self.predictors, self.traits = bound.with_traits, bound.traits
        predictors = future.predictors if future else self.predictors
        yearly = any(predictors.designs[name].shape[1] > 1 for name in self.traits)
        later = future and future.later and EMIGRATION in self.traits
        self.steady = steady = not (yearly or later)
        self.table = geography.padded * geography.sites if geography.tree is None and steady else 0
        self.runs_subsets = geography.tree is None
        self.cost = 3e-7 + (3e-11 if steady else 3e-10) * geography.pairs
        self.cost += 1e-10 * future.cells(100) if future else 0
        self.memory = 4 * self.table + 200 * geography.padded + (future.memory if future else 0)

    def advance(
        self,
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        until: np.ndarray,
        z: np.ndarray,
        available: np.ndarray | None = None,
        earlier: np.ndarray | None = None,
    ) -> None:
        geography, steps = self.geography, z.shape[1] - 1
        out = z if z.flags.c_contiguous else np.empty(z.shape, np.int8)
        out[:, 0] = z[:, 0, geography.order]
        batches = self._batches(draws, keys, first_step, steps, earlier)
        self._fill(geography, batches, draws, keys, first_step, until, out, available)
        if geography.tree is not None or out is not z:
            for step in range(steps + 1):  # one at a time, since all would take a second copy
                z[:, step] = geography.restore(out[:, step])

    def run_among(
        self,
        subsets: Iterable[np.ndarray],
        draws: Arrays,
        keys: np.ndarray,
        start: np.ndarray,
        steps: int,
        available: np.ndarray | None,
    ) -> Iterator[np.ndarray]:
        """Yield the states with only each mask's sites. The others are empty, or left out.

        The predictors are worked out once, and each site keeps its random numbers.
        """
        batches = list(self._batches(draws, keys, 0, steps, None))
        for exists in subsets:
            # The kernel works on whole tiles, so leaving out fewer sites would save nothing.
            all_run = (~exists).sum() < arrays.TILE
            sites = np.flatnonzero(exists | all_run)
            until = np.broadcast_to(exists * (steps + 1), start.shape)
            z = np.empty((len(keys), steps + 1, len(sites)), np.int8)
            z[:, 0] = start[:, sites] * exists[sites]
            if len(sites):
                geography = self.geography if all_run else self.geography.among(sites)
                copies = map(_with_own_history, batches)
                self._fill(geography, copies, draws, keys, 0, until, z, available)
            yield z

    def _batches(
        self,
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        steps: int,
        earlier: np.ndarray | None,
    ) -> Iterator[Batch]:
        """Yield the predictors of so many steps, for a few replicates at a time."""
        keys = np.array(keys, np.uint64)
        batches = self.future and self.future.batches(draws, keys, first_step, steps, earlier)
        for b in batches or [self._fitted(draws, steps)]:
            yield replace(b, lasting=np.nan_to_num(b.lasting), yearly=np.nan_to_num(b.yearly))

    def _fill(
        self,
        geography: Geography,
        batches: Iterable[Batch],
        draws: Arrays,
        keys: np.ndarray,
        first_step: int,
        until: np.ndarray,
        out: np.ndarray,
        available: np.ndarray | None,
    ) -> None:
        """Do the work of `advance` on states `out` of the geography's sites, in its order."""
        from metapop.kernels.ifm.forecast import advance

        thetas = np.tile(self.parameters.values[: geography.width], (len(keys), 1))
        for name, index in self.parameters.scalars.items():
            if name in draws and index < geography.width:
                thetas[:, index] = draws[name]
        keys, flags = np.array(keys, np.uint64), as_flags(available, len(keys))
        until = np.array(until[:, geography.order], np.int32, order="C")
        if flags.size and not np.array_equal(geography.order, np.arange(flags.shape[-1])):
            flags = np.ascontiguousarray(flags[..., geography.order])
        if count := len(self.traits):  # the kernel fills them in
            net = geography.network(1, aligned(count, 1, geography.padded), [BETA, -1][:count])
        else:
            net = geography.network(1)
        rates = self.rates._replace(log_area=net.traits[0])
        for batch in batches:
            by_replicate = (x[batch.replicates] for x in (thetas, keys, until, flags, out))
            advance(net, rates, self._arrays(geography, batch), int(first_step), *by_replicate)

    def run(
        self, draws: Arrays, z: np.ndarray, rng: np.random.Generator, available: np.ndarray | None
    ) -> np.ndarray:
        """Fill `z` (replicate, year, site) from its first year; `available` is (1, site, year)."""
        keys = rng.integers(2**64, size=len(z), dtype="u8")
        if available is not None:
            available = np.broadcast_to(available.swapaxes(1, 2), z.shape)
            z[:, 0] *= available[:, 0]
        self.advance(draws, keys, 0, np.full(z[:, 0].shape, z.shape[1]), z, available)
        return z

    def _fitted(self, draws: Arrays, steps: int) -> Batch:
        rates = *SIDES, *self.traits
        lasting = stacked([self.predictors.linear(name, draws)[..., 0] for name in rates])
        rows = np.tile(np.arange(steps) % lasting.shape[2], (len(lasting), 1))
        return Batch(slice(None), rows, lasting, np.zeros((*lasting.shape[:2], steps, 1)))

    def _arrays(self, geography: Geography, batch: Batch) -> arrays.Future:
        padded = geography.padded
        lasting, yearly = (
            geography.arrange(values)
            if values.shape[-1] > 1
            else aligned(*values.shape, fill=values)
            for values in (batch.lasting, batch.yearly)
        )
        return arrays.Future(
            steady=self.steady,
            usual=self.usual,
            ids=geography.order,
            rows=batch.rows,
            lasting=lasting,
            yearly=yearly,
            z=aligned(2, padded),
            s=aligned(arrays.YEARS_AT_ONCE, padded),
            peak=aligned(padded),
            table=aligned(padded * geography.sites if self.table else 0),
            lists=np.zeros((3, padded + 1), np.int32),
            runs=np.empty((padded // arrays.TILE, arrays.KEPT_RUNS, 2), np.int32),
            uniforms=aligned(padded, fill=2),
            history=batch.history._replace(
                ids=geography.order[: len(batch.history.ids)],
                shifts=aligned(len(batch.lasting[0]), padded),
            ),
        )


def _with_own_history(batch: Batch) -> Batch:
    """Return a batch with a copy of the tallies that the kernel changes."""
    return replace(batch, history=batch.history._replace(tallies=batch.history.tallies.copy()))


def _usually_occupied(bound: Setup) -> float:
    """Return the number of sites that a full survey would find occupied in an average year."""
    surveyed = bound.observations.visits > 0
    return max(float(bound.observations.detected[surveyed].mean()) * len(surveyed), 1.0)


def years_to_come(bound: Setup, landscape: Landscape) -> Future:
    """Return the predictors of the transitions and of the traits, after the survey's last year."""
    sides = [bound.predictors.roots[side] for side in SIDES]
    used = [names.levels for (root, _), names in bound.predictors.names.items() if root in sides]
    purposes = {name: used.index(name) for name in used}
    rates = *SIDES, *bound.traits
    return replace(bound.future(landscape, rates, purposes, bound.with_traits), first_unit=1)


def before_the_survey(bound: Setup) -> Spom:
    """Return the pre-years, which have the first transition's covariates and their own effects."""
    future = replace(years_to_come(bound, bound.landscape), predictors=bound.with_traits)
    return Spom(bound, bound.geography, replace(future, borrowed=np.zeros(1, int)))
