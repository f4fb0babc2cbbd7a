"""The template of a formula for detection or for first-year occupancy."""

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import LANES
from metapop.kernels.memory import aligned
from metapop.models.ifm.blocks import EffectsBlock, Free, Grouping, ParameterBlock, whitening
from metapop.models.ifm.parameters import Beliefs
from metapop.models.protocol import Arrays
from metapop.priors import Prior


class RegressionBlock:
    """A block without rows stands for a probability that has no formula."""

    def __init__(
        self,
        name: str,
        beliefs: Beliefs,
        where: tuple[np.ndarray, ...],
        cell: np.ndarray,
        successes: np.ndarray,
    ) -> None:
        """`where` has each row's site, year and visit in the survey; `cell` its place in z."""
        self.name, design = name, beliefs.designs.get(name)
        count = len(cell) if design else 0
        rows = -(-count // LANES) * LANES
        self.cell = np.array(cell[:count], np.int32, order="C")
        self.successes = np.pad(successes[:count], (0, rows - count))

        def by_row(values: np.ndarray, fill: int = 0) -> np.ndarray:
            places = tuple(at % size for at, size in zip(where, values.shape, strict=True))
            return np.pad(values[places], (0, rows - count), constant_values=fill)

        coefficients = beliefs.by_name.get(f"{name}_coef", [])
        self.design = aligned(len(coefficients), rows)
        for k, column in enumerate(np.moveaxis(design.matrix(), -1, 0) if design else ()):
            self.design[k] = by_row(column)
        free = [Free(k, prior) for k, prior in enumerate(coefficients) if isinstance(prior, Prior)]
        columns = self.design[[item.place for item in free]]
        theta = beliefs.fixed_values(f"{name}_coef") if coefficients else np.empty(0)
        basis = whitening(columns, [item.prior for item in free])
        self.parameters = ParameterBlock(name, theta, free, basis)
        groups = [
            Grouping(
                sd_name := f"sd_{name}_{group.name}",
                f"{name}_effect_{group.name}",
                beliefs.by_name[sd_name][0],
                0,
                by_row(group.index, -1),
                len(group.levels),
                len(group.levels),
            )
            for group in (design.groups if design else ())
        ]
        self.effects = EffectsBlock(name, groups, rows, {j: (0, c) for j, c in enumerate(columns)})

    @property
    def sizes(self) -> dict[str, int]:
        return self.parameters.sizes | self.effects.sizes

    def start(self, live: Arrays, rng: np.random.Generator) -> Arrays:
        wanted, free = np.zeros(len(self.design)), [item.place for item in self.parameters.free]
        wanted[free] = self.parameters.basis @ rng.normal(0, 2, len(free))
        return self.parameters.start(live, wanted, rng) | self.effects.start(live, rng)

    def open(self, state: Arrays) -> arrays.Regression:
        rows = len(self.successes)
        return arrays.Regression(
            parameters=self.parameters.open(state),
            effects=self.effects.open(state),
            design=self.design,
            offset=aligned(1, rows),
            cell=self.cell,
            successes=aligned(rows, fill=self.successes),
            trials=aligned(rows),
            chance=aligned(rows),
        )

    def read(self, recorded: Arrays) -> Arrays:
        found = {f"{self.name}_coef": recorded[f"{self.name} theta"]} if len(self.design) else {}
        return found | self.effects.read(recorded)
