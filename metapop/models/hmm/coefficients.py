"""Where each coefficient, scale and random effect lies in the vector that the kernels take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.formula import Design, Group
from metapop.models.hmm.predictors import Predictors
from metapop.models.parameters.labels import squeezed
from metapop.models.protocol import Arrays


@dataclass(frozen=True)
class Effect:
    """One parameter's (1|group) term, with the places of its scale and its levels."""

    root: str
    group: Group
    scale: int
    levels: slice

    @property
    def sd_name(self) -> str:
        return f"sd_{self.root}_{self.group.name}"

    @property
    def name(self) -> str:
        return f"{self.root}_effect_{self.group.name}"


class Coefficients:
    """The vector theta: distinct coefficients, then the scales, then the effects.

    A shared coefficient has one place, and is named after the first parameter that has it.
    """

    def __init__(
        self, predictors: Predictors, shared: Mapping[str, Sequence[Sequence[str]]]
    ) -> None:
        designs = predictors.designs
        owners = _owners(predictors, shared)
        found: dict[tuple[str, int], int] = {}
        self.places = {
            root: np.array(
                [found.setdefault(owners[root, k], len(found)) for k in range(len(design.terms))],
                int,
            )
            for root, design in designs.items()
        }
        self.names = [f"{root}_coef[{designs[root].terms[k]}]" for root, k in found]
        self.scales = np.array([designs[root].scales[k] for root, k in found])
        self.count = len(found)
        groups = [(root, group) for root, design in designs.items() for group in design.groups]
        self.effects, self.size = [], self.count + len(groups)
        for number, (root, group) in enumerate(groups):
            levels = slice(self.size, self.size + len(group.levels))
            self.effects.append(Effect(root, group, self.count + number, levels))
            self.size = levels.stop
        self._index: dict[str, np.ndarray | int | slice] = {
            f"{root}_coef": places for root, places in self.places.items() if len(places)
        }
        self._index |= {effect.sd_name: effect.scale for effect in self.effects}
        self._index |= {effect.name: effect.levels for effect in self.effects}
        if not self.size:
            raise InputError("The formulas have no term at all. Write '~ 1' for a constant.")

    def split(self, thetas: np.ndarray) -> Arrays:
        """Rows of theta, under the posterior's names."""
        return {name: thetas[:, index] for name, index in self._index.items()}

    def join(self, draws: Arrays) -> np.ndarray:
        thetas = np.empty((len(draws[next(iter(self._index))]), self.size))
        for name, index in self._index.items():
            thetas[:, index] = draws[name]
        return thetas

    @property
    def variables(self) -> list[str]:
        return list(self._index)


def _columns(design: Design, term: str) -> dict[str, int]:
    """The columns of a term, or the one column so named, by name."""
    key = squeezed("Intercept" if term == "1" else term)
    factors = sorted(key.split(":"))
    columns = [
        k
        for part in design.parts
        if sorted(squeezed(part.term).split(":")) == factors
        for k in range(part.columns.start, part.columns.stop)
    ] or [k for k, name in enumerate(design.terms) if squeezed(name) == key]
    return {":".join(sorted(design.terms[k].split(":"))): k for k in columns}


def _owners(
    predictors: Predictors, shared: Mapping[str, Sequence[Sequence[str]]]
) -> dict[tuple[str, int], tuple[str, int]]:
    """For each parameter's each column, the first that has the same coefficient."""
    designs = predictors.designs
    cells = [(root, k) for root, design in designs.items() for k in range(len(design.terms))]
    owners = dict(zip(cells, cells, strict=True))
    for term, names in ((term, names) for term, sets in shared.items() for names in sets):
        columns = {}
        for name in names:
            root = predictors.roots[name]
            columns[root] = _columns(designs[root], term)
            if not columns[root]:
                raise InputError(
                    f"shared[{term!r}] lists {name}, whose formula {designs[root].formula.text!r} "
                    f"has no such term. Its terms are {listing(designs[root].terms, 10)}."
                )
        first, *others = columns.values()
        if any(other.keys() != first.keys() for other in others):
            raise InputError(
                f"shared[{term!r}]: the term has different columns in {listing(names)}. "
                "Give all of these formulas an intercept, or none of them."
            )
        for column in first:
            merged = {owners[root, found[column]] for root, found in columns.items()}
            owner = min(merged, key=cells.index)
            owners.update({cell: owner for cell, old in owners.items() if old in merged})
    return owners
