"""Years without a patch, in which each rate is forced to the value that leaves a site empty."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from metapop.errors import InputError
from metapop.models.base.parameters.table import Parameters
from metapop.models.hmm.structure import Process
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import Level
from metapop.models.parts.patches.availability import Availability
from metapop.models.parts.rates import OPPOSITE, Rates, branches, rate_of
from metapop.models.parts.tables.linear import Term

CERTAIN = 1000.0  # a logit that no formula outweighs
_ARRIVES_IN = {"first_year": slice(1), "transition": slice(1, None), "season": slice(None)}


@dataclass(frozen=True)
class Absence:
    process: Process
    availability: Availability

    def _emptying(self) -> Iterator[tuple[str, Level, int]]:
        """Yield each rate's name and level, and its value (0 or 1) where there is no patch."""
        trees = self.process.initial, *self.process.transitions.values()
        for leaf in {x for tree in trees for entry in tree for x in branches(entry) if rate_of(x)}:
            name = rate_of(leaf)
            yield name, self.process.rates[name].level, int(str(leaf).startswith(OPPOSITE))

    def applied(self, rates: Rates, draws: Arrays) -> Rates:
        there = self.availability.at(draws)[..., None]
        return {**rates} | {
            name: np.where(there[:, :, _ARRIVES_IN[level]], rates[name], value)
            for name, level, value in self._emptying()
        }

    def terms(self, parameters: Parameters) -> Mapping[str, list[Term]]:
        """Return the terms that, added to each formula, force its rate where there is no patch."""
        roots, forcing, values = parameters.predictors.roots, {}, dict[str, int]()
        for name, level, value in self._emptying():
            if values.setdefault(roots[name], value) != value:
                raise InputError(
                    f"With available=, the rates that are tied to {roots[name]} cannot be so in "
                    "this model. Give each a formula, and list their terms in shared=."
                )
            logit, years = CERTAIN * (2 * value - 1), _ARRIVES_IN[level]
            numbers = self.availability.numbers[:, years, None]
            lacking = ~self.availability.possible[:, years, None] | (numbers >= 0)
            forcing[roots[name]] = [Term(parameters.one, logit * lacking)]
            if (gaps := self.availability.gaps) and (numbers >= 0).any():
                slots = parameters.slots.indices[gaps.variable][numbers]
                undone = Term(parameters.one, -logit * (numbers >= 0), slots, imputed=True)
                forcing[roots[name]].append(undone)
        return forcing
