"""The sites' histories at the start of some replicates' futures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metapop.kernels import layout
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.history.terms import NAMES
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.rates import probability

_ALWAYS_EMPTY = np.array([0, 1 / (1 - layout.FADING), 1])  # the tallies of a new site


@dataclass(frozen=True)
class Onward:
    """Surveys go on every year, and find a site occupied as easily as its past ones would have."""

    predictors: Predictors  # as fitted
    names: Sequence[str]  # those of `NAMES` that are not the survey's own covariates
    observation: Observation
    exact: np.ndarray
    made: np.ndarray  # (site, year, visit)
    tallies: np.ndarray  # (site, tally), in the last year
    sites: int  # with new ones

    @property
    def cells(self) -> int:
        """How many numbers a replicate takes, roughly."""
        roots = (self.predictors.roots[name] for name in self.observation.rates)
        visits = max((self.predictors.designs[root].shape[2] for root in roots), default=0)
        return 5 * self.sites + self.made[..., :visits].size

    def weights(self, rates: Sequence[str], draws: Arrays) -> np.ndarray:
        """(draw, rate, each of `NAMES`)."""
        found = np.zeros((len(next(iter(draws.values()))), len(rates), len(NAMES)))
        for k, root in enumerate(self.predictors.roots.get(name, "") for name in rates):
            terms = self.predictors.designs[root].terms if root else ()
            for name in (name for name in self.names if name in terms):
                own = draws[self.predictors.coefficient_name(root)]
                found[:, k, NAMES.index(name)] = own[:, terms.index(name)]
        return found

    def probabilities(self, draws: Arrays) -> np.ndarray:
        """Of a detection in a year, (draw, site, state). Unsurveyed sites get the others' mean."""
        count, predictors = len(next(iter(draws.values()))), self.predictors
        rates = {
            name: predictors.inverse(name, predictors.linear(name, draws))
            for name in self.observation.rates
        }
        acting, years = self.observation.acting(rates, self.exact), self.made.any(axis=2).sum(1)
        found, surveyed = np.zeros((count, self.sites, 2)), np.flatnonzero(years)
        for state, tree in enumerate(self.observation.results.values()):
            miss = np.array(1 - probability(tree, 0, acting), float, ndmin=4)
            if miss.shape[3] > 1:
                miss = np.where(self.made, miss, 1).prod(axis=3)
            else:
                miss = miss[..., 0] ** self.made.sum(axis=2)
            own = (1 - miss).sum(axis=2)[:, surveyed] / years[surveyed]
            found[..., state] = own.sum(axis=1, keepdims=True) / max(len(surveyed), 1)
            found[:, surveyed, state] = own
        return found

    def start(
        self, rates: Sequence[str], draws: Arrays, keys: np.ndarray, earlier: np.ndarray | None
    ) -> layout.History:
        """After the `earlier` states (replicate, step, site) of the future."""
        from metapop.kernels.futures.history import catch_up

        tallies = np.tile(_ALWAYS_EMPTY, (len(keys), self.sites, 1))
        tallies[:, : len(self.tallies)] = self.tallies
        history = layout.History(
            ids=np.arange(self.sites),
            tallies=tallies,
            probabilities=self.probabilities(draws),
            weights=self.weights(rates, draws),
            shifts=np.zeros((len(rates), self.sites), np.float32),
        )
        if earlier is not None and earlier.size:
            catch_up(history, np.array(keys, np.uint64), np.ascontiguousarray(earlier))
        return history
