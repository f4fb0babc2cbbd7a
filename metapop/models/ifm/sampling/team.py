"""A block of a large chain, whose steps are shared among the threads that are idle."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from threading import Event
from typing import Any

import numpy as np

from metapop.common import cores
from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import TILE
from metapop.kernels.layout import Priors
from metapop.models.ifm.geography import Geography
from metapop.models.parts.tables.linear import with_room

Room = tuple[arrays.Network, Any, arrays.Scratch, arrays.Rates, arrays.States]  # and the tree


@dataclass(frozen=True)
class Opened:
    """What the kernels take for one block of one chain."""

    net: arrays.Network
    rates: arrays.Rates
    states: arrays.States
    plain: arrays.Probabilities
    theta: np.ndarray
    record: arrays.Record

    def for_a_thread(self, geography: Geography) -> Room:
        """The leading arguments of a kernel, with room of their own."""
        rates = self.rates._replace(linear=with_room(self.rates.linear))
        work = geography.scratch(len(self.states.counted), self.net.traits.shape[1])
        states = self.states._replace(saved=aligned(geography.padded))
        return self.net, geography.tree, work, rates, states


class Team:
    def __init__(
        self,
        opened: Opened,
        geography: Geography,
        priors: Priors,
        pool: ThreadPoolExecutor,
        rng: np.random.Generator,
    ) -> None:
        self.opened, self.geography, self.priors, self.pool = opened, geography, priors, pool
        self.states, self.theta, self.rng = opened.states, opened.theta, rng
        years, latent = len(self.states.z), self.states.latent
        starts = latent[:, 0].searchsorted(np.arange(years + 1))
        self.latent = [latent[first:end] for first, end in pairwise(starts)]
        self.streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=years)]
        self.loglik = 0.0  # of the transitions, as last measured
        self._rooms: dict[int, Room] = {}
        self.refresh()

    def _room(self, thread: int) -> Room:
        if thread not in self._rooms:
            self._rooms[thread] = self.opened.for_a_thread(self.geography)
        return self._rooms[thread]

    @property
    def slot(self) -> int:
        """That of the present connectivity."""
        return int(self.states.slot[0])

    def refresh(self) -> None:
        """Clear the rounding in the running connectivity."""
        self.weigh(self.theta[None], [self.slot], [True])

    def update_states(self) -> None:
        """And the plain probabilities before them."""
        from metapop.kernels.ifm.parts import begin, sweep_year

        def sweep(thread: int, year: int) -> None:
            try:
                for neighbor in swept.keys() & {year - 1, year + 1} if year % 2 else ():
                    swept[neighbor].wait()
                net, tree, work, rates, states = self._room(thread)
                own = states._replace(latent=self.latent[year])
                sweep_year(net, tree, work, rates, own, self.theta, year, self.streams[year])
            finally:
                swept[year].set()

        # The even years go first, and an odd one starts when those on either side of it are done.
        swept = {year: Event() for year, cells in enumerate(self.latent) if len(cells)}
        if not begin(*self._room(0), self.priors, self.opened.plain, self.theta, self.rng):
            cores.in_turn(self.pool, sweep, sorted(swept, key=lambda year: year % 2))

    def weigh(self, thetas: np.ndarray, slots: list[int], anew: list[bool]) -> np.ndarray:
        """The log-likelihood (theta, transition and tile), as in `parts.weigh_tiles`."""
        from metapop.kernels.ifm.parts import weigh_tiles

        tiles = self.geography.padded // TILE
        terms = np.empty((len(thetas), len(self.states.counted), tiles))
        edges = TILE * np.linspace(0, tiles, cores.share() + 1).astype(int)
        jobs = np.ascontiguousarray(thetas), np.array(slots), np.array(anew)

        def part(thread: int, k: int) -> None:
            weigh_tiles(*self._room(thread), *jobs, int(edges[k]), int(edges[k + 1]), terms)

        cores.in_turn(self.pool, part, range(len(edges) - 1))
        return terms.reshape(len(thetas), -1)

    def adopt(self, theta: np.ndarray, loglik: float) -> None:
        """Move to a theta whose connectivity is in the spare slot."""
        self.theta[:], self.states.slot[0], self.loglik = theta, 1 - self.slot, loglik
