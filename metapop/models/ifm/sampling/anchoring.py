"""Where a chain's surrogate of connectivity is anchored. See `kernels.ifm.surrogate`."""

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.ifm import arrays
from metapop.kernels.ifm.arrays import ALPHA, ANCHORED, BETA, EXACT, FOLLOWING
from metapop.models.base.fitting.warmup import FEWEST, STAGE_ENDS
from metapop.models.ifm.setup import Setup
from metapop.models.interface.protocol import Arrays

# Of the moves. Below that, exact derivatives are worth their cost, which on a tree is sevenfold.
FEWEST_PASSING, FEWEST_ON_A_TREE = 0.4, 0.05
REACH, NARROWEST, WIDEST = 1.8, 0.075, 1.5  # of the spacing, in and of standard deviations
WIDEST_OF_ALPHA = 1.0  # which has a point on either side
TRIAL = len(STAGE_ENDS) - 3  # the stage after which the anchor stays, and is on trial


class Anchoring:
    def __init__(self, bound: Setup, moving: list[int]) -> None:
        """`moving` has the indices that the joint move takes, of those that change log S."""
        entries, self.size = bound.parameters.entries, bound.parameters.size
        self.indices = np.array([j for j in moving if j != arrays.INFLOW], np.int64)
        self.logged = np.array([entries[j].kind.logged and j != BETA for j in self.indices], bool)
        self.sizes = np.array([entries[j].kind.size for j in self.indices], float)
        self.is_large = bound.geography.tree is not None
        # A bend costs a pass over the pairs, and a large network holds beta within a narrow range.
        costly = self.is_large and bound.description.iterations_a_draw == 1
        bending = [ALPHA] if costly else [ALPHA, BETA]
        self.bent = np.flatnonzero(np.isin(self.indices, bending))
        self.rows = bool(moving) + len(self.indices) + len(self.bent)
        self.cells = len(bound.rows) * bound.geography.padded

    def start(self) -> Arrays:
        return {
            "anchor": np.zeros(len(self.indices)),
            "spacing": 0.3 / self.sizes,
            "visited": np.empty((0, len(self.indices))),
            "mode": np.array(FOLLOWING),
            "tests": np.zeros(2),
        }

    def opened(self, state: Arrays, warming: bool) -> arrays.Surrogate:
        """Return the kernels' arrays. Only in warm-up may the anchor follow the chain."""
        mode = int(state["mode"])
        return arrays.Surrogate(
            mode=EXACT if mode == FOLLOWING and not warming else mode,
            indices=self.indices,
            logged=self.logged,
            anchor=state["anchor"],
            spacing=state["spacing"],
            bent=self.bent,
            tables=aligned(self.rows, self.cells),
            weights=np.zeros(len(self.indices) + len(self.bent), np.float32),
            trial=np.empty(self.size),
            logliks=np.zeros(2),
            tests=state["tests"],
            helpers=arrays.Helpers(),
        )

    def learn(self, state: Arrays, thetas: np.ndarray, stage: int | None) -> None:
        """Learn the anchor from a stretch of warm-up, with which a `stage` may end."""
        values = thetas[:, self.indices]
        values[:, self.logged] = np.log(values[:, self.logged])
        state["visited"] = visited = np.concatenate([state["visited"], values])
        # A large network's posterior is narrow, so a trace of the way there would swamp its spread.
        first = len(visited) * (2 if self.is_large else 1) // 3
        visited = visited[min(first, max(len(visited) - FEWEST, len(visited) // 3)) :]
        if stage is None or len(visited) < FEWEST or state["mode"] == EXACT:
            return
        (made, passed), state["tests"] = state["tests"], np.zeros(2)
        fewest = FEWEST_ON_A_TREE if self.is_large else FEWEST_PASSING
        if state["mode"] == ANCHORED and passed < fewest * made and made >= FEWEST:
            state["mode"] = np.array(EXACT)
            return
        spacing = np.clip(REACH * visited.std(axis=0) * self.sizes, NARROWEST, WIDEST) / self.sizes
        # The one point of a derivative lies as far above the mean as the anchor lies below it.
        one_sided = self.indices != ALPHA
        state["spacing"] = np.where(one_sided, spacing, np.minimum(spacing, WIDEST_OF_ALPHA))
        state["anchor"] = visited.mean(axis=0) - one_sided * state["spacing"] / 2
        state["mode"] = np.array(ANCHORED if stage >= TRIAL else FOLLOWING)
