"""The model run forward, for simulations and forecasts."""

from collections.abc import Mapping

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.memory import aligned
from metapop.models.formula import Design
from metapop.models.ifm.description import IFM
from metapop.models.ifm.geography import Geography
from metapop.models.ifm.parameters import SIDES, Beliefs
from metapop.models.ifm.rates import kernel_rates, on_cells, with_offset
from metapop.models.protocol import Arrays


class Spom:
    """A stochastic patch occupancy model.

    Steps take the designs' years in `rows`: in order, or `at_random` with fresh year effects.
    """

    def __init__(
        self,
        model: IFM,
        beliefs: Beliefs,
        designs: Mapping[str, Design],
        geography: Geography,
        rows: np.ndarray,
        at_random: bool,
    ) -> None:
        self.beliefs, self.geography, self.at_random = beliefs, geography, at_random
        years = max(designs[side].shape[1] for side in SIDES)
        self.rows, every = np.minimum(rows, years - 1), np.arange(years)
        self.rates = kernel_rates(model, beliefs, designs, geography, every)
        self.groups = [(side, group) for side in SIDES for group in designs[side].groups]
        sizes = [len(group.levels) for _, group in self.groups]
        self.edges = np.cumsum([0, *sizes])
        self.rank = np.concatenate([*map(np.arange, sizes), [0]])
        self.index = np.empty((len(sizes), years * geography.padded), np.int32)
        for k, (_, group) in enumerate(self.groups):
            levels = on_cells(geography, group.index, every, -1).ravel()
            self.index[k] = np.where(levels < 0, self.edges[-1], levels + self.edges[k])
        self.table = geography.padded * geography.sites if geography.tree is None else 0
        self.cost = 3e-7 + (3e-11 if self.table else 3e-10) * geography.pairs
        self.memory = 4 * self.table + 200 * geography.padded + 4 * self.rates.design.size

    def advance(
        self, draws: Arrays, keys: np.ndarray, first_step: int, until: np.ndarray, z: np.ndarray
    ) -> None:
        from metapop.kernels.ifm.spom import advance

        geography, count = self.geography, len(keys)
        effects = np.full((count, len(self.rank)), np.nan)
        effects[:, -1], sds = 0, np.empty((count, len(self.groups)))
        for k, (side, group) in enumerate(self.groups):
            fitted = draws[f"{side}_effect_{group.name}"]
            effects[:, self.edges[k] : self.edges[k] + fitted.shape[1]] = fitted
            sds[:, k] = draws[f"sd_{side}_{group.name}"]
        direct = geography.tree is None and z.flags.c_contiguous
        out = z if direct else np.empty(z.shape, np.int8)
        out[:, 0] = z[:, 0, geography.order]
        advance(
            geography.net,
            geography.tree,
            geography.scratch(1),
            with_offset(self.rates),
            self._future(),
            self.beliefs.thetas(draws, count),
            effects,
            sds,
            np.array(keys, np.uint64),
            int(first_step),
            np.ascontiguousarray(until[:, geography.order], np.int32),
            out,
        )
        if not direct:
            z[:, 1:] = geography.restore(out[:, 1:])

    def _future(self) -> arrays.Future:
        padded = self.geography.padded
        return arrays.Future(
            ids=self.geography.order,
            rows=self.rows,
            at_random=self.at_random,
            rank=self.rank,
            fresh=np.array([self.at_random and g.name == "year" for _, g in self.groups], bool),
            side=np.array([SIDES.index(side) for side, _ in self.groups], np.int64),
            level=self.index,
            z=aligned(2, padded),
            s=aligned(arrays.YEARS_AT_ONCE, padded),
            peak=aligned(padded),
            table=aligned(self.table),
            lists=np.zeros((3, padded + 1), np.int32),
            uniforms=aligned(padded, fill=2),
        )
