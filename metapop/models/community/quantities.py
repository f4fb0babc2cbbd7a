"""A community's posterior variables: each species' own, and those of them all."""

from dataclasses import replace

import numpy as np

from metapop.models.community.pooled import MEAN, SD, Pooled
from metapop.models.hmm.quantities import Quantities
from metapop.models.interface.protocol import Arrays, Variable

RICHNESS = "richness"
_WORDS = {MEAN: "mean", SD: "standard deviation"}


class SpeciesQuantities(Quantities):
    """A community's variables, from one species' `Quantities` with each species as a draw."""

    parameters: Pooled

    def __init__(self, one: Quantities, parameters: Pooled, labels: Arrays) -> None:
        vars(self).update(vars(one))
        self.one, self.parameters = one, parameters
        self.coords = one.coords | {dim: labels[dim] for dim in ("species", "site")}
        self.common = {*one.parameters.scalars, *one.parameters.slots.gaps}
        self.variables = {}
        for name, root in parameters.vectors.items():
            if name in parameters.indices:
                fixed = parameters.fixed[parameters.indices[name]].all()
                moment = _WORDS[name.removeprefix(root)]
                self.variables[name] = replace(
                    one.variables[f"{root}_coef"],
                    long_name=f"{moment} of the species' coefficients of {root}",
                    role="fixed" if fixed else "parameter",
                )
        self.variables |= self._by_species(one.variables)
        self.counted = self._by_species(one.counted)
        meaning = "number of the listed species that are present"
        self.counted[RICHNESS] = Variable(meaning, ("site", "year"), "species", "derived")

    def _by_species(self, variables: dict[str, Variable]) -> dict[str, Variable]:
        return {
            name: item if name in self.common else replace(item, dims=("species", *item.dims))
            for name, item in variables.items()
        }

    def apart(self, draws: Arrays) -> Arrays:
        """Return a community's draws as one species' draws, with each draw's species in turn."""
        return {
            name: draws[name].repeat(self.parameters.species, axis=0)
            if name in self.common
            else draws[name].reshape(-1, *draws[name].shape[2:])
            for name in self.one.parameters.indices
        }

    def together(self, values: np.ndarray) -> np.ndarray:
        """Reshape values along the draws of `apart` to (draw, species, ...)."""
        return values.reshape(-1, self.parameters.species, *values.shape[1:])

    def at(self, thetas: np.ndarray) -> Arrays:
        draws = self.parameters.split(thetas)
        each = self.one.at(self.one.parameters.join(self.apart(draws)))
        return {name: self.together(x) for name, x in each.items() if name not in draws} | draws

    def finite_sample(self, moves: np.ndarray) -> Arrays:
        each = self.one.finite_sample(moves.reshape(-1, self.years, *moves.shape[2:]))
        return {name: self.together(values) for name, values in each.items()}
