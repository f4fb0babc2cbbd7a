"""The yearly step of a forecast."""

import math
from dataclasses import dataclass

import numpy as np

from metapop.models.hmm.predictors import Predictors
from metapop.models.protocol import Arrays

_CELLS_A_BATCH = 1_000_000


@dataclass
class Future:
    """Each year borrows the year terms and covariates of one of the `borrowed` transitions.

    Year effects are drawn afresh, as are those of levels that the fit never saw.
    """

    predictors: Predictors
    rates: tuple[str, ...]
    borrowed: np.ndarray
    sites: int

    def __post_init__(self) -> None:
        varying = max(design.shape[0] for design in self.predictors.designs.values())
        self._shape = len(self.borrowed), len(self.rates), varying
        self.cost = 1e-7 + 2e-9 * self.sites * len(self.rates)
        self.memory = 32 * max(_CELLS_A_BATCH, math.prod(self._shape))

    def advance(
        self, draws: Arrays, keys: np.ndarray, first_step: int, until: np.ndarray, z: np.ndarray
    ) -> None:
        from metapop.kernels.hmm.dynamics import advance

        roots, designs = (
            [self.predictors.roots[name] for name in self.rates],
            self.predictors.designs,
        )
        by_species = z if z.ndim == 4 else z[:, :, None]
        step = max(1, _CELLS_A_BATCH // math.prod(self._shape))
        for first in range(0, len(z), step):
            these = slice(first, first + step)
            batch = self._with_new_levels(
                {name: v[these] for name, v in draws.items()}, keys[these]
            )
            odds = np.empty((len(keys[these]), *self._shape))
            year_sd = np.zeros((len(odds), len(roots)))
            for k, root in enumerate(roots):
                lasting = [name for name in designs[root].formula.groups if name != "year"]
                logit = self.predictors.logit(root, batch, lasting)[..., 0].transpose(0, 2, 1)
                logit = logit[:, self.borrowed] if logit.shape[1] > 1 else logit
                odds[:, :, k] = np.exp(np.clip(-logit, -300, 300))
                year_sd[:, k] = batch.get(f"sd_{root}_year", 0)
            purposes = np.array([roots.index(root) for root in roots])
            advance(
                odds,
                year_sd,
                purposes,
                keys[these],
                first_step,
                until[these],
                by_species[these],
                np.empty(len(roots)),
            )

    def _with_new_levels(self, draws: Arrays, keys: np.ndarray) -> Arrays:
        from metapop.kernels.hmm.dynamics import new_effects

        groups = [
            (root, g) for root, design in self.predictors.designs.items() for g in design.groups
        ]
        for number, (root, group) in enumerate(groups):
            name = f"{root}_effect_{group.name}"
            if (fitted := draws[name].shape[1]) < len(group.levels):
                effects = np.empty((len(keys), len(group.levels)))
                new_effects(keys, len(self.rates) + number, effects)
                effects *= draws[f"sd_{root}_{group.name}"][:, None]
                effects[:, :fitted] = draws[name]
                draws[name] = effects
        return draws
