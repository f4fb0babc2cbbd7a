"""The sites' histories at the start of some replicates' futures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metapop.kernels import layout
from metapop.kernels.basics.memory import SINGLES, aligned
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.history.terms import NAMES
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.observation.structure import Effort, Observation

_ALWAYS_EMPTY = np.array([0, 1 / (1 - layout.FADING), 1])  # the tallies of a new site


@dataclass(frozen=True)
class Onward:
    """Future surveys, made yearly, which detect at a site as readily as its past ones did."""

    predictors: Predictors  # as fitted
    names: Sequence[str]  # those of `NAMES` that are not the survey's own covariates
    observation: Observation
    effort: Effort
    made: np.ndarray  # (site, year, visit)
    tallies: np.ndarray  # (site, tally), in the last year
    sites: int  # with new ones

    @property
    def cells(self) -> int:
        """Return roughly how many numbers a replicate takes."""
        roots = (self.predictors.roots[name] for name in self.observation.rates)
        visits = max((self.predictors.designs[root].shape[2] for root in roots), default=0)
        return 5 * self.sites + self.made[..., :visits].size

    def weights(self, rates: Sequence[str], draws: Arrays) -> np.ndarray:
        """Return the coefficients of the history's terms, as (draw, rate, each of `NAMES`)."""
        weights = np.zeros((len(next(iter(draws.values()))), len(rates), len(NAMES)))
        for k, root in enumerate(self.predictors.roots.get(name, "") for name in rates):
            terms = self.predictors.designs[root].terms if root else ()
            for name in (name for name in self.names if name in terms):
                coefficients = draws[self.predictors.coefficient_name(root)]
                weights[:, k, NAMES.index(name)] = coefficients[:, terms.index(name)]
        return weights

    def probabilities(self, draws: Arrays) -> np.ndarray:
        """Return P(detection in a year) by (draw, site, state); unsurveyed sites get the mean."""
        count, predictors = len(next(iter(draws.values()))), self.predictors
        rates = {
            name: predictors.inverse(name, predictors.linear(name, draws))
            for name in self.observation.rates
        }
        acting, years = self.observation.acting(rates, self.effort), self.made.any(axis=2).sum(1)
        yearly, surveyed = np.zeros((count, self.sites, 2)), np.flatnonzero(years)
        for state in range(2):
            miss = np.array(1 - self.observation.first_detection(acting, state), float, ndmin=4)
            if miss.shape[3] > 1:
                miss = np.where(self.made, miss, 1).prod(axis=3)
            else:
                miss = miss[..., 0] ** self.made.sum(axis=2)
            means = (1 - miss).sum(axis=2)[:, surveyed] / years[surveyed]
            yearly[..., state] = means.sum(axis=1, keepdims=True) / max(len(surveyed), 1)
            yearly[:, surveyed, state] = means
        return yearly

    def start(
        self, rates: Sequence[str], draws: Arrays, keys: np.ndarray, earlier: np.ndarray | None
    ) -> layout.History:
        """Return the histories after the future's `earlier` states (replicate, step, site)."""
        from metapop.kernels.futures.history import catch_up

        tallies = np.tile(_ALWAYS_EMPTY, (len(keys), self.sites, 1))
        tallies[:, : len(self.tallies)] = self.tallies
        history = layout.History(
            ids=np.arange(self.sites),
            tallies=tallies,
            probabilities=self.probabilities(draws),
            weights=self.weights(rates, draws),
            shifts=aligned(len(rates), self.sites + -self.sites % SINGLES),
        )
        if earlier is not None and earlier.size:
            catch_up(history, np.array(keys, np.uint64), np.ascontiguousarray(earlier))
        return history
