"""Lay out a survey's detections for `kernels.observation.detections`."""

from collections.abc import Sequence

import numpy as np

from metapop.kernels.layout import FAILS
from metapop.models.parts.rates import SCRATCH_A_ROW, Leaf, Tree, branches, outcomes, rate_of
from metapop.models.parts.tables.parts import Tables

FALSE = "fp"
_MODULE = "metapop.kernels.observation.detections"
KERNELS = f"{_MODULE}:add_log_likelihood", f"{_MODULE}:add_gradient"


class Trials:
    """A survey's results as counts of Bernoulli trials.

    `codes` are the results (layer, site, year, visit). A -1 was not recorded, and is summed out.
    """

    def __init__(self, tables: Tables, codes: np.ndarray, exact: np.ndarray) -> None:
        self.tables, self.codes, self.exact = tables, codes, exact
        self.entries: list[tuple] = []
        self._columns: dict[tuple, np.ndarray] = {}

    def add(self, trees: Sequence[Tree]) -> None:
        """Add the trials to the tables, given the tree of a visit's result in each state."""
        binomial = {rate_of(leaf) for tree in trees for entry in tree for leaf in branches(entry)}
        for state, tree in enumerate(trees):
            lines = self.tables.lines(state)
            for j, entry in enumerate(tree):
                leaves = branches(entry)
                if_0, if_1 = (outcomes(self.tables, leaf) for leaf in leaves)
                if if_0.shape == if_1.shape and if_0[0, 0] == if_1[0, 0]:
                    self._add_trials(lines, leaves[0], j, None)
                    continue
                for before, leaf in enumerate(leaves):
                    self._add_trials(lines, leaf, j, before)
                for result in (k for k in (0, 1) if self._events(j, -1, k).any()):
                    unrecorded = branches(tree[j - 1])[0]
                    mixed = (
                        if_1 ^ (1 - result),
                        outcomes(self.tables, unrecorded),
                        if_0 ^ (1 - result),
                    )
                    hits = self._count(j, -1, result, any(x.shape[1] > 1 for x in mixed))
                    self.entries += np.broadcast(lines, mixed[0], hits, -1, *mixed[1:])
                    binomial -= set(map(rate_of, (unrecorded, *leaves)))
        self.tables.add_part(KERNELS, self.entries, SCRATCH_A_ROW, binomial - {""})

    def _add_trials(self, lines: np.ndarray, leaf: Leaf, j: int, before: int | None) -> None:
        if not isinstance(leaf, str):
            self._rule_out(lines, self._count(j, before, 1 - leaf, False))
            return
        if inexact := bool(rate_of(leaf) == FALSE and self.exact.any()):
            self._rule_out(
                lines, self.tables.columns(_by_year(self._events(j, before, 1) & self.exact))
            )
        successes = outcomes(self.tables, leaf)
        counts = (self._count(j, before, k, successes.shape[1] > 1, inexact) for k in (1, None))
        self.entries += np.broadcast(lines, successes, *counts)

    def _rule_out(self, lines: np.ndarray, events: np.ndarray) -> None:
        self.entries += np.broadcast(lines, FAILS, events, events)

    def _events(self, j: int, before: int | None, result: int | None) -> np.ndarray:
        """Flag the visits with this result of component j, and of the one before; None is any."""
        events = self.codes[j] >= 0 if result is None else self.codes[j] == result
        return events if before is None else events & (self.codes[j - 1] == before)

    def _count(
        self, j: int, before: int | None, result: int | None, by_visit: bool, inexact: bool = False
    ) -> np.ndarray:
        """Return the columns that count the `_events`, adding them when first needed."""
        if (key := (j, before, result, by_visit, inexact)) not in self._columns:
            events = self._events(j, before, result)
            events = events & ~self.exact if inexact else events
            self._columns[key] = self.tables.columns(events if by_visit else _by_year(events))
        return self._columns[key]


def _by_year(events: np.ndarray) -> np.ndarray:
    return np.einsum("ijk->ij", events, dtype=np.int16)[..., None]
