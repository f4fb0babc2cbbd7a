"""Templates of the kernels' blocks of parameters and random effects.

A template holds what never changes. `open` adds the arrays that a chain writes to, as views of
its state, so that one sampler can serve many chains at once.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metapop.kernels.ifm import arrays
from metapop.kernels.memory import aligned
from metapop.models.ifm.parameters import Belief, support
from metapop.models.protocol import Arrays
from metapop.priors import Prior, packed

LARGEST_LOG = 60.0


def pack(beliefs: Sequence[Belief]) -> np.ndarray:
    """Priors as the kernels take them, with a code of -1 for a fixed value."""
    rows = [packed(b) if isinstance(b, Prior) else (-1.0, b, 0.0) for b in beliefs]
    return np.array(rows, float).reshape(-1, 3)


def whitening(columns: np.ndarray, priors: Sequence[Prior]) -> np.ndarray:
    """Directions in which a logistic regression on columns (term, row) is about uncorrelated."""
    spreads = np.array([prior.distribution.ppf([0.16, 0.84]) @ [-0.5, 0.5] for prior in priors])
    columns = columns.astype(float)
    precision = 0.15 * columns @ columns.T + np.diag(spreads**-2.0)
    return np.linalg.inv(np.linalg.cholesky(precision)).T


@dataclass(frozen=True)
class Free:
    """One free parameter."""

    place: int
    prior: Prior
    logged: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = support(self.prior, self.limits)
        if not self.logged:
            return low, high
        return math.log(low) if low > 0 else -LARGEST_LOG, min(math.log(high), LARGEST_LOG)

    def near(self, wanted: float, rng: np.random.Generator) -> float:
        """A starting value: the one wanted, unless the prior rules it out or nearly so."""
        low, high = support(self.prior, self.limits)
        if hasattr(self.prior, "low") and low < wanted < high:
            return wanted
        distribution = self.prior.distribution
        first, last = distribution.cdf([low, high])
        share = (distribution.cdf(wanted) - first) / (last - first) if last > first else 0
        if 0.01 < share < 0.99:
            return wanted
        edge = rng.uniform(0.05, 0.4)
        value = distribution.ppf(first + (last - first) * (edge if share < 0.5 else 1 - edge))
        return float(value) if low < value < high else low + 1e-3 * rng.random()


@dataclass(frozen=True)
class ParameterBlock:
    name: str
    theta: np.ndarray  # the fixed values; NaN where free
    free: Sequence[Free]
    basis: np.ndarray

    @property
    def sizes(self) -> dict[str, int]:
        return {f"{self.name} theta": len(self.theta)}

    def start(self, live: Arrays, wanted: np.ndarray, rng: np.random.Generator) -> Arrays:
        theta = live[f"{self.name} theta"]
        theta[:] = self.theta
        for item in self.free:
            theta[item.place] = item.near(wanted[item.place], rng)
        x = [math.log(theta[f.place]) if f.logged else theta[f.place] for f in self.free]
        steps = np.full(len(self.free) + 2, 0.5)
        return {f"{self.name} x": np.array(x, float), f"{self.name} steps": steps}

    def open(self, state: Arrays) -> arrays.Parameters:
        return arrays.Parameters(
            theta=state[f"{self.name} theta"],
            x=state[f"{self.name} x"],
            free=np.array([item.place for item in self.free], np.int64),
            logged=np.array([item.logged for item in self.free], bool),
            prior=pack([item.prior for item in self.free]),
            bounds=np.array([item.bounds for item in self.free], float).reshape(-1, 2),
            basis=np.array(self.basis, order="C"),
            steps=state[f"{self.name} steps"],
            trial_theta=np.empty(len(self.theta)),
            trial_x=np.empty(len(self.free)),
        )


@dataclass(frozen=True)
class Grouping:
    """One (1|group) term. Its `levels` may go past those reported, into the pre-years."""

    sd_name: str
    effect_name: str
    sd: Belief
    side: int
    index: np.ndarray  # by cell; -1 for none
    levels: int
    reported: int


class EffectsBlock:
    def __init__(
        self,
        name: str,
        groups: Sequence[Grouping],
        cells: int,
        columns: Mapping[int, tuple[int, np.ndarray]],
    ) -> None:
        """`columns` has the side and the values by cell of each free parameter that is linear."""
        self.name, self.groups, self.cells = name, groups, cells
        self.edges = np.cumsum([0, *(group.levels for group in groups)])
        self.size = int(self.edges[-1]) + 1
        self.index = np.empty((len(groups), cells), np.int32)
        ridges, ridge_columns = [], []
        for k, group in enumerate(groups):
            used = group.index >= 0
            self.index[k] = np.where(used, group.index + self.edges[k], self.size - 1)
            for j, (side, column) in columns.items():
                by_level = np.zeros(self.size)
                by_level[self.index[k, used]] = column[used]
                if (
                    side == group.side
                    and by_level.any()
                    and (by_level[self.index[k]] == column).all()
                ):
                    ridges.append((k, j))
                    ridge_columns.append(by_level)
        self.ridges = np.array(ridges, np.int64).reshape(-1, 2)
        self.ridge_columns = np.array(ridge_columns, float).reshape(-1, self.size)

    @property
    def sizes(self) -> dict[str, int]:
        return {f"{self.name} effects": self.size, f"{self.name} sd": len(self.groups)}

    def start(self, live: Arrays, rng: np.random.Generator) -> Arrays:
        for k, group in enumerate(self.groups):
            sd = group.sd
            if isinstance(sd, Prior):
                sd = Free(0, sd, limits=(0, math.inf)).near(rng.uniform(0.2, 1), rng)
            live[f"{self.name} sd"][k] = sd
            effects = rng.normal(0, min(sd, 1), group.levels)
            live[f"{self.name} effects"][self.edges[k] : self.edges[k + 1]] = effects
        return {f"{self.name} effect steps": np.full(self.size + len(self.groups), 0.4)}

    def open(self, state: Arrays) -> arrays.Effects:
        return arrays.Effects(
            values=state[f"{self.name} effects"],
            sd=state[f"{self.name} sd"],
            sd_prior=pack([group.sd for group in self.groups]),
            edges=self.edges,
            side=np.array([group.side for group in self.groups], np.int64),
            level=self.index,
            steps=state[f"{self.name} effect steps"],
            ridges=self.ridges,
            ridge_columns=self.ridge_columns,
            change=np.zeros((2, self.size)),
            terms=aligned(2, self.cells),
        )

    def read(self, recorded: Arrays) -> Arrays:
        values, found = recorded[f"{self.name} effects"], {}
        for k, group in enumerate(self.groups):
            found[group.sd_name] = recorded[f"{self.name} sd"][:, k]
            found[group.effect_name] = values[:, self.edges[k] : self.edges[k] + group.reported]
        return found
