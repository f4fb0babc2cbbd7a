"""The yearly step of a forecast."""

import numpy as np

from metapop.models.base.parameters.future import Future, as_flags
from metapop.models.hmm.structure import Process
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.rates import branches, outcome, rate_of


class IndependentDynamics:
    def __init__(self, process: Process, future: Future, sites: int) -> None:
        self.process, self.future, self.memory = process, future, future.memory
        self.cost = 1e-7 + 3e-9 * sites * len(future.rates) + 1e-10 * future.cells(100)
        rows = {name: row for row, name in enumerate(["", *future.rates])}
        trees = zip(*(process.transitions[state] for state in process.states), strict=True)
        self.rules = np.array(
            [
                [[outcome(x, rows[rate_of(x)]) for x in branches(e)] for e in entries]
                for entries in trees
            ]
        )
        self.cloglog = np.array(
            [future.predictors.rates[n].link == "cloglog" for n in future.rates]
        )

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
        from metapop.kernels.hmm.dynamics import advance

        states, available = z, as_flags(available, len(keys))
        if z.ndim == 4:
            states = np.empty_like(z[:, :, 0])
            states[:, 0] = self.process.numbers[2 ** np.arange(z.shape[2]) @ z[:, 0]]
        for batch in self.future.batches(draws, keys, first_step, z.shape[1] - 1, earlier):
            these = batch.replicates
            advance(
                self.rules,
                self.process.numbers,
                self.cloglog,
                batch.rows,
                np.exp(batch.lasting.clip(-300, 300), order="C"),
                np.exp(batch.yearly.clip(-300, 300), order="C"),
                batch.history,
                keys[these],
                first_step,
                until[these],
                available[these],
                states[these],
            )
        for j in range(z.shape[2] if z.ndim == 4 else 0):
            z[:, 1:, j] = self.process.components[:, j][states[:, 1:]]
