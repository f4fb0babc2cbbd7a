"""The likelihood as a function of theta, and what follows from it for each unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from metapop.kernels.basics.memory import aligned
from metapop.kernels.hmm.layout import LANES, Problem, Units
from metapop.kernels.layout import BfgsState, Linear, Parts
from metapop.models.parts.tables.linear import with_room
from metapop.models.parts.tables.parts import Kernel, with_kernels

_BLOCKS_A_TASK = 1024
NO_INFORMATION, NO_DETAILS = np.empty((0, 0)), np.empty((0, 0, 0))


@dataclass(frozen=True)
class Likelihood:
    """A survey laid out for the kernels. Its first five fields are those of `Problem`."""

    times: int
    states: int
    weights: np.ndarray
    linear: Linear
    parts: Parts
    kernels: Sequence[tuple[Kernel, Kernel]]  # of the parts
    filters_itself: bool  # whether its process does
    units: Units
    pattern: np.ndarray  # each unit's index among the distinct ones
    shape: tuple[int, ...]  # a community's species, sites and years
    sizes: np.ndarray  # the largest number that multiplies each coefficient; 1 if there is none
    not_binomial: frozenset[str]  # the formulas that allow no conjugate draw

    def problem(self, blocks: slice = slice(None)) -> Problem:
        """Return some blocks as the kernels take them, for use by one thread."""
        linear, parts, lines = self.linear, self.parts, self.times * self.states
        pairs, more = (0, self.times + 1) if self.filters_itself else (lines * self.states, 0)
        transitions, flows = aligned(2, pairs, LANES, dtype=float)
        state, ahead = aligned(2, lines + more, LANES, dtype=float)
        return Problem(
            self.times,
            self.states,
            self.weights[blocks],
            with_room(linear._replace(data=linear.data[blocks], levels=linear.levels[blocks])),
            with_kernels(parts._replace(data=parts.data[blocks]), self.kernels),
            transitions,
            flows,
            state,
            ahead,
            aligned(1, LANES, dtype=float),
        )

    def objective(self) -> Callable[..., tuple[float, np.ndarray]]:
        """Return a function from theta to the value and gradient, for use by one thread."""
        if len(self.weights) > _BLOCKS_A_TASK:
            return self._on_threads
        return partial(_evaluate, self.problem())

    def optimizer(self, theta: np.ndarray, free: np.ndarray) -> Callable[[BfgsState], None] | None:
        """Return an optimizer over the `free` indices of theta, or None if threads are faster."""
        from metapop.kernels.hmm.optimize import run_bfgs

        if len(self.weights) > _BLOCKS_A_TASK:
            return None
        room = self.problem(), theta.copy(), np.empty(len(theta))
        return partial(run_bfgs, *room, NO_INFORMATION, NO_DETAILS, free)

    def _on_threads(
        self,
        theta: np.ndarray,
        information: np.ndarray = NO_INFORMATION,
        details: np.ndarray = NO_DETAILS,
    ) -> tuple[float, np.ndarray]:
        import dask.threaded

        def task(first: int) -> tuple[float, np.ndarray, np.ndarray]:
            blocks, matrix = slice(first, first + _BLOCKS_A_TASK), np.zeros_like(information)
            return *_evaluate(self.problem(blocks), theta, matrix, details[blocks]), matrix

        firsts = range(0, len(self.weights), _BLOCKS_A_TASK)
        tasks: dict = {f"sites-{first}": (task, first) for first in firsts}
        values, gradients, matrices = zip(*dask.threaded.get(tasks, list(tasks)), strict=True)
        information += sum(matrices)
        return float(np.sum(values)), np.sum(gradients, axis=0)

    def information(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients' gradient, and their information if the states were known."""
        matrix = np.zeros((len(self.sizes),) * 2)
        return self.objective()(theta, information=matrix)[1][: len(matrix)], matrix

    def by_unit(self, thetas: np.ndarray, lines: slice) -> np.ndarray:
        """Return (draw, unit, line): smoothed state probabilities, and last the log-likelihood."""
        blocks, count = len(self.weights), self.times * self.states
        details, objective = np.empty((blocks, count + 1, LANES)), self.objective()
        block, lane = np.divmod(self.pattern, LANES)
        results = np.empty((len(thetas), len(block), len(range(count + 1)[lines])))
        for theta, row in zip(np.ascontiguousarray(thetas), results, strict=True):
            objective(theta, details=details)
            row[:] = details[block, lines, lane]
        return results

    def draw_states(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the states' numbers (draw, *shape), given the data and each row of theta."""
        from metapop.kernels.hmm.states import draw_states

        z = np.empty((len(thetas), len(self.pattern), self.times), np.int16)
        problem, no_scores = self.problem(), np.empty((0, 0))
        for theta, states in zip(np.ascontiguousarray(thetas), z, strict=True):
            seed = rng.integers(2**64, dtype=np.uint64)
            draw_states(problem, self.units, theta, seed, states, no_scores)
        return z.reshape(len(z), *self.shape)

    @property
    def surveyed(self) -> np.ndarray:
        """Flag the units that had a visit."""
        return self.weights.ravel()[self.pattern] > 0


def _evaluate(
    problem: Problem,
    theta: np.ndarray,
    information: np.ndarray = NO_INFORMATION,
    details: np.ndarray = NO_DETAILS,
) -> tuple[float, np.ndarray]:
    from metapop.kernels.hmm.likelihood import evaluate

    gradient = np.empty(len(theta))
    return evaluate(problem, theta, gradient, information, details), gradient
