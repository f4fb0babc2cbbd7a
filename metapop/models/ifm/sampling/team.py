"""A block of a large chain, whose steps are shared among the threads that are idle."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import Event

import numpy as np

from metapop.common import cores
from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm.arrays import TILE, Chain
from metapop.models.ifm.geography import Geography
from metapop.models.parts.tables.linear import with_room


class Team:
    """Runs the kernels of one chain on several threads. The draws do not depend on how many."""

    def __init__(
        self, chain: Chain, geography: Geography, pool: ThreadPoolExecutor, rng: np.random.Generator
    ) -> None:
        self.chain, self.geography, self.pool = chain, geography, pool
        self.states, self.theta, self.rng = chain.states, chain.theta, rng
        years, latent = len(self.states.z), self.states.latent
        starts = latent[:, 0].searchsorted(np.arange(years + 1))
        self.latent = [latent[first:end] for first, end in pairwise(starts)]
        self.streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=years)]
        self.loglik = 0.0  # of the transitions, as last measured
        self._views = {0: chain}

    def _view(self, thread: int) -> Chain:
        """Return the chain with room of a thread's own."""
        if thread not in self._views:
            net, rates, states, *_ = self.chain
            self._views[thread] = self.chain._replace(
                net=self.geography.network(len(states.counted), net.traits, net.indices),
                rates=rates._replace(linear=with_room(rates.linear)),
                states=states._replace(saved=aligned(net.sites)),
            )
        return self._views[thread]

    @property
    def slot(self) -> int:
        """The slot that holds the current connectivity."""
        return int(self.states.slot[0])

    def refresh(self) -> None:
        """Clear the rounding in the running connectivity."""
        self.logliks(self.theta[None], [self.slot], [True])

    def update_states(self) -> None:
        """Update the plain probabilities, then the states."""
        from metapop.kernels.ifm.chain import begin_iteration

        if not begin_iteration(self.chain, self.rng):
            self.flip_states()

    def flip_states(self) -> None:
        """Offer every latent state a flip. Years two apart go at the same time."""
        from metapop.kernels.ifm.chain import flip_some_states

        def sweep(thread: int, year: int) -> None:
            try:
                for neighbor in swept.keys() & {year - 1, year + 1} if year % 2 else ():
                    swept[neighbor].wait()
                chain, end = self._view(thread), min(year + 1, len(self.states.counted))
                chain = chain._replace(states=chain.states._replace(latent=self.latent[year]))
                flip_some_states(chain, max(year - 1, 0), end, self.streams[year])
            finally:
                swept[year].set()

        # The even years go first, and an odd one starts when those on either side of it are done.
        swept = {year: Event() for year, cells in enumerate(self.latent) if len(cells)}
        cores.in_turn(self.pool, sweep, sorted(swept, key=lambda year: year % 2))

    def logliks(self, thetas: np.ndarray, slots: list[int], anew: list[bool]) -> np.ndarray:
        """Return the log-likelihood (theta, transition and tile). See `tile_log_likelihoods`."""
        from metapop.kernels.ifm.chain import tile_log_likelihoods

        tiles = self.geography.padded // TILE
        terms = np.empty((len(thetas), len(self.states.counted), tiles))
        edges = TILE * np.linspace(0, tiles, cores.share() + 1).astype(int)
        jobs = np.ascontiguousarray(thetas), np.array(slots), np.array(anew)

        def part(thread: int, k: int) -> None:
            tile_log_likelihoods(self._view(thread), *jobs, edges[k], edges[k + 1], terms)

        cores.in_turn(self.pool, part, range(len(edges) - 1))
        return terms.reshape(len(thetas), -1)

    def adopt(self, theta: np.ndarray, loglik: float) -> None:
        """Move to a theta whose connectivity is in the spare slot."""
        self.theta[:], self.states.slot[0], self.loglik = theta, 1 - self.slot, loglik
