"""From draws to probabilities, on a survey or on new rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from metapop.models.formula import Design
from metapop.models.protocol import Arrays


def expit(logit: np.ndarray) -> np.ndarray:
    """In place, and several times faster than SciPy's, since NumPy's exp is vectorized."""
    odds = np.negative(logit, out=logit)
    with np.errstate(over="ignore"):
        np.exp(odds, out=odds)
    odds += 1
    return np.reciprocal(odds, out=odds)


@dataclass(frozen=True)
class Predictors:
    """The design of each parameter that has a formula, and each parameter's root among those."""

    designs: Mapping[str, Design]
    roots: Mapping[str, str]

    def logit(self, root: str, draws: Arrays, groups: Collection[str] | None = None) -> np.ndarray:
        """(draw, site, year, visit), with the effects of these groups or of all."""
        design = self.designs[root]
        effects = {
            group.name: draws[f"{root}_effect_{group.name}"]
            for group in design.groups
            if groups is None or group.name in groups
        }
        count = len(next(iter(draws.values())))
        return design.linear(
            draws[f"{root}_coef"] if design.terms else np.empty((count, 0)), effects
        )

    def rates(self, draws: Arrays) -> Arrays:
        """Every parameter's probabilities."""
        own = {root: expit(self.logit(root, draws)) for root in self.designs}
        return {name: own[root] for name, root in self.roots.items() if root in own}
