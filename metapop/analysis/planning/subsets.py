"""The best set of candidates within a budget, for a value that need not be a sum. Plain arrays."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

MOST_SETS_TO_TRY_ALL = 600
_PROMISING = 8  # candidates on each side of a swap
_STARTS = 3
_KNAPSACK_CELLS = 2000


class Search:
    """Maximizes the mean of `evaluate`, which maps masks (set, candidate) to values (set, sample).

    A further candidate is taken never to lower it.
    """

    def __init__(
        self, evaluate: Callable[[np.ndarray], np.ndarray], costs: np.ndarray, budget: float
    ) -> None:
        self.evaluate, self.costs = evaluate, costs
        self.budget = budget * (1 + 1e-12)  # so that 0.1 + 0.2 is within 0.3
        self.prices = np.maximum(costs, 1e-9 * (costs.max() or 1))
        self.tried: dict[bytes, np.ndarray] = {}
        self.exhaustive = False

    def values(self, sets: Iterable[np.ndarray]) -> np.ndarray:
        keys = [mask.tobytes() for mask in sets]
        if new := [key for key in dict.fromkeys(keys) if key not in self.tried]:
            masks = np.array([np.frombuffer(key, bool) for key in new])
            self.tried.update(zip(new, self.evaluate(masks), strict=True))
        return np.array([self.tried[key].mean() for key in keys])

    def affordable(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sets tried that are within the budget, and their values by sample."""
        masks = np.array([np.frombuffer(key, bool) for key in self.tried])
        within = masks @ self.costs <= self.budget
        return masks[within], np.array(list(self.tried.values()))[within]

    def best(self, distances: np.ndarray | None) -> np.ndarray:
        """Return the best set. `distances` suggest clusters, which may be worth more together."""
        full = list(islice(self._full_sets(), MOST_SETS_TO_TRY_ALL + 1))
        self.exhaustive = len(full) <= MOST_SETS_TO_TRY_ALL
        if self.exhaustive:
            return self._best_of(full)
        starts = [self._grown(), self._pruned()]
        if distances is not None:
            orders = [*np.argsort(distances), *np.argsort(distances * self.prices)]
            clusters = np.unique([self._filled(self.costs == 0, order) for order in orders], axis=0)
            starts += list(clusters[np.argsort(-self.values(clusters))[:_STARTS]])
        return self._best_of([self._improved(start) for start in starts])

    def best_if_additive(self, worth: np.ndarray) -> np.ndarray:
        """Return the best set that uses the budget, if each candidate added its own `worth`."""
        return self._filled(self._knapsack(worth), np.argsort(-worth / self.prices, kind="stable"))

    def _best_of(self, sets: list[np.ndarray]) -> np.ndarray:
        """Return the best of these sets, and of those that tie, the cheapest."""
        values = self.values(sets)
        tied = values >= values.max() - 1e-12 * abs(values.max())
        return sets[int(np.where(tied, np.array(sets) @ self.costs, np.inf).argmin())]

    def _full_sets(self) -> Iterator[np.ndarray]:
        """Yield every affordable set to which nothing can be added."""
        order = np.argsort(-self.costs, kind="stable")
        costs = self.costs[order]
        rest = np.append(np.cumsum(costs[::-1])[::-1], 0)
        stack: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), self.budget, np.inf)]
        while stack:
            at, taken, left, skipped = stack.pop()
            if left - rest[at] >= skipped:  # room would remain for one that was passed over
                continue
            if at == len(costs):
                yield np.isin(np.arange(len(costs)), order[list(taken)])
                continue
            stack.append((at + 1, taken, left, costs[at]))
            if costs[at] <= left:
                stack.append((at + 1, (*taken, at), left - costs[at], skipped))

    def _worth(self, mask: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return what each of `among` adds to the set, or would add; 0 for the rest."""
        worth, rows = np.zeros(len(mask)), np.flatnonzero(among)
        values = self.values([mask, *(_flipped(mask, row) for row in rows)])
        worth[rows] = (values[1:] - values[0]) * np.where(mask[rows], -1, 1)
        return worth

    def _filled(self, mask: np.ndarray, order: np.ndarray) -> np.ndarray:
        mask, left = mask.copy(), self.budget - mask @ self.costs
        for row in order[~mask[order] & (self.costs[order] <= left)]:
            if self.costs[row] <= left:
                mask[row], left = True, left - self.costs[row]
        return mask

    def _grown(self) -> np.ndarray:
        """Grow a set from nothing by the most value for money, a large one several at a time."""
        mask = self.costs == 0
        while (fits := ~mask & (self.costs <= self.budget - mask @ self.costs)).any():
            order = np.argsort(-self._worth(mask, fits) / self.prices, kind="stable")
            mask = self._filled(mask, order[fits[order]][: 1 + mask.sum() // 3])
        return mask

    def _pruned(self) -> np.ndarray:
        """Prune the set of everything by the least value for money, until it is affordable."""
        mask = self.costs <= self.budget
        while (excess := mask @ self.costs - self.budget) > 0:
            order = np.argsort(self._worth(mask, mask) / self.prices, kind="stable")
            order = order[mask[order] & (self.costs[order] > 0)]
            mask = _flipped(mask, order[: 1 + (np.cumsum(self.costs[order]) < excess / 4).sum()])
        return mask

    def _improved(self, mask: np.ndarray) -> np.ndarray:
        while True:
            better = self._best_of([mask, *self._neighbors(mask)])
            if np.array_equal(better, mask):
                return mask
            before, after = self.values([mask, better])
            if after <= before:
                return better
            mask = better

    def _neighbors(self, mask: np.ndarray) -> Iterator[np.ndarray]:
        """Yield swaps of the most promising candidates, mended to fit and to use the budget."""
        possible = self.costs <= self.budget
        worth = self._worth(mask, possible)
        by_price, by_worth = (np.argsort(-w, kind="stable") for w in (worth / self.prices, worth))
        yield self._filled(mask, by_price)
        yield self.best_if_additive(worth)
        orders = by_price, by_worth
        entering = {i for o in orders for i in o[(possible & ~mask)[o]][:_PROMISING]}
        leaving = {i for o in orders for i in o[mask[o]][-_PROMISING:]}
        for out in sorted(leaving):
            for order in orders:
                yield self._filled(_flipped(mask, out), order[order != out])
            for new in sorted(entering):
                swapped = _flipped(mask, [out, new])
                for row in by_price[mask[by_price]][::-1]:
                    if swapped @ self.costs <= self.budget:
                        break
                    swapped[row] = False
                yield self._filled(swapped, by_price)

    def _knapsack(self, worth: np.ndarray) -> np.ndarray:
        """Return the best set if worth added up, keeping one of sets that cost about the same."""
        cell = self.budget / _KNAPSACK_CELLS or 1
        spent, gained, sets = np.zeros(1), np.zeros(1), np.zeros((1, len(worth)), bool)
        for row in np.flatnonzero(worth > 0):
            fits = spent + self.costs[row] <= self.budget
            spent = np.append(spent, spent[fits] + self.costs[row])
            gained = np.append(gained, gained[fits] + worth[row])
            sets = np.vstack([sets, sets[fits] | (np.arange(len(worth)) == row)])
            order = np.lexsort((-gained, spent))
            order = order[np.diff(np.maximum.accumulate(gained[order]), prepend=-1) > 0]
            order = order[np.diff(spent[order] // cell, append=np.inf) > 0]
            spent, gained, sets = spent[order], gained[order], sets[order]
        return sets[-1]


def _flipped(mask: np.ndarray, rows: np.ndarray | list[int] | int | np.integer) -> np.ndarray:
    flipped = mask.copy()
    flipped[rows] ^= True
    return flipped
