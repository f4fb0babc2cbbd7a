"""A community's parameters. A species' coefficient is the mean of all plus its own deviation.

To the kernels, each term's deviations are one more random effect. Every other effect has a copy of
its levels for each species, and the copies share their scale and shape.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from metapop.errors import InputError, listing
from metapop.kernels import layout
from metapop.models.base.description import Shared
from metapop.models.base.parameters.entries import Entry
from metapop.models.base.parameters.predictors import Names, Predictors
from metapop.models.base.parameters.settings import with_priors
from metapop.models.base.parameters.table import Parameters
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import Cells, Levels
from metapop.models.parts.formula.effects.grouped import Grouped
from metapop.models.parts.scalars import POSITIVE, Scalar, Setting
from metapop.models.parts.tables.linear import Term
from metapop.priors import HalfNormal, Prior

MEAN, SD, COEF = "_mean", "_sd", "_coef"
_ONLY = np.zeros((1, 1, 1), int)
_OF_A_RATE = re.compile(rf"\s*(\w+?)({MEAN}|{SD}|{COEF}|)\s*(\[.*)?", re.DOTALL)


def of_the_pool(key: str, predictors: Predictors) -> bool:
    """Return whether a key of `priors` names the species' mean or spread."""
    match = _OF_A_RATE.fullmatch(key)
    return bool(match and match[1] in predictors.roots and match[2] in (MEAN, SD))


class Pooled(Parameters):
    """The `coefficients` are the means. Under `indices`, a rate's `_coef` has the deviations."""

    def __init__(
        self,
        one: Parameters,
        shared: Shared,
        priors: Mapping[str, Setting],
        cells: Mapping[str, Cells],
        species: int,
    ) -> None:
        """Extend `one` species' table, which has the priors that are not `of_the_pool`."""
        self.species, self.cells, self.common = species, cells, one.fixed[: one.one]
        gaps = list(one.slots.gaps.values())
        super().__init__(one.predictors, shared, priors, gaps=gaps, needs_one=True)
        self.latent |= {root + COEF for root in self.coefficients}

    def _of_each_species(self, numbers: np.ndarray) -> np.ndarray:
        return numbers[..., None] * self.species + np.arange(self.species)

    def _add_effect_parameters(self) -> list[tuple[Names, Levels]]:
        sources, deviations = super()._add_effect_parameters(), []
        self.spreads = len(self.entries) + np.arange(self.one)
        for j, mean in enumerate(self.entries[: self.one]):
            root, size = mean.name.partition(COEF)[0], mean.kind.size
            names = Names(root, mean.name, mean.name.replace(COEF, SD, 1), "")
            kind = Scalar("", HalfNormal(2.5 / size), mean.kind.units, POSITIVE, size=size)
            self.entries[j] = replace(mean, name=mean.name.replace(COEF, MEAN, 1))
            self.scalars[names.sd] = len(self.entries)
            self.entries.append(Entry(names.sd, kind, 0.0 if self.common[j] else None))
            effect = Grouped(names.levels, "species")
            deviations.append((names, Levels(effect, ("",), _ONLY, ("",), _ONLY, size=size)))
        return deviations + sources

    def _with_priors(self, priors: Mapping[str, Setting]) -> list[Entry]:
        """Apply the priors as for one species, once for the means and once for the spreads."""
        given: dict[str, dict[str, Setting]] = {MEAN: {}, SD: {}}
        for key, setting in priors.items():
            match = _OF_A_RATE.fullmatch(key)
            if match and of_the_pool(key, self.predictors):
                given[match[2]][key.replace(match[2], COEF, 1)] = setting
            elif match and match[1] in self.predictors.roots and isinstance(setting, Prior):
                raise InputError(
                    f"priors names {key!r}, which each species draws from the community. Give the "
                    f"prior to {listing(match[1] + end for end in given)}, or fix it for all "
                    "species with a number."
                )
            else:
                given[MEAN][key] = setting
        entries, spreads = self.entries, {r: self.spreads[j] for r, j in self.coefficients.items()}
        for end, indices in {MEAN: self.coefficients, SD: spreads}.items():
            try:
                entries = with_priors(entries, given[end], self.predictors, self.scalars, indices)
            except InputError as error:
                raise InputError(str(error).replace(COEF, end)) from None
        return entries

    @cached_property
    def deviations(self) -> np.ndarray:
        """Return the indices in theta of the species' deviations, (species, coefficient)."""
        indices = [effect.reported for name, effect in self.effects.items() if "[" in name]
        return np.array(indices, int).reshape(-1, self.species).T

    @cached_property
    def shifts(self) -> np.ndarray:
        """Return the matrix that turns deviations in theta into those of the coefficients.

        Species differ in their intercepts at the covariates' means, where its prior applies too.
        """
        shifts = np.eye(self.one)
        for intercept, index, mean in self.centers(self.cells):
            if index < self.one:
                shifts[int(index), int(intercept)] -= mean
        return shifts

    @cached_property
    def vectors(self) -> dict[str, str]:
        return {root + end: root for root in self.coefficients for end in (MEAN, SD)}

    @cached_property
    def indices(self) -> dict[str, np.ndarray]:
        indices: Arrays = {}
        for root, j in ((root, j) for root, j in self.coefficients.items() if len(j)):
            indices |= {root + MEAN: j, root + SD: self.spreads[j]}
            indices[root + COEF] = self.deviations[:, j]
        others = super().indices.items()
        return indices | {name: j for name, j in others if name not in indices and "[" not in name}

    def split(self, thetas: np.ndarray) -> Arrays:
        whole = thetas[:, None, : self.one] + thetas[:, self.deviations] @ self.shifts
        totals = {root + COEF: whole[..., j] for root, j in self.coefficients.items() if len(j)}
        return super().split(thetas) | totals

    def join(self, draws: Mapping[str, np.ndarray], count: int | None = None) -> np.ndarray:
        thetas = super().join(draws, count)
        apart = thetas[:, self.deviations] - thetas[:, None, : self.one]
        thetas[:, self.deviations] = apart @ np.linalg.inv(self.shifts)
        return thetas

    def terms(self, root: str) -> list[Term]:
        """Add the deviations' terms. Levels run over (species and site, year, visit)."""
        terms, count = super().terms(root), len(self.coefficients[root])
        sites, columns = self.cells["visit"].shape[0], dict[int, np.ndarray]()
        for term in terms[:count]:
            for j in np.flatnonzero(self.shifts[:, term.index] * ~self.common).tolist():
                columns[j] = columns.get(j, 0) + self.shifts[j, term.index] * term.values
        deviations = self.deviations[None, None, None]
        terms += [Term(self.one, values, deviations[..., j]) for j, values in columns.items()]

        def stacked(levels: np.ndarray) -> np.ndarray:
            each = np.moveaxis(levels, -1, 0)
            shape = self.species, sites, *each.shape[2:]
            return np.broadcast_to(each, shape).reshape(-1, *shape[2:])

        return [t if t.levels is None else replace(t, levels=stacked(t.levels)) for t in terms]

    def ridges(self) -> layout.Ridges:
        """Return the ridges along which a mean makes up for a change in all of its deviations."""
        numbers = {effect.indices.min(): k for k, effect in enumerate(self.effects.values())}
        movable = [
            j
            for j, shifts in enumerate(self.shifts)
            if not (self.fixed[np.flatnonzero(shifts)].any() or self.values[self.spreads[j]] == 0)
        ]
        offsetting = [
            (ridge, index, self.one, self.shifts[j, index])
            for ridge, j in enumerate(movable)
            for index in np.flatnonzero(self.shifts[j])
        ]
        table = [(numbers[self.deviations[0, j]], 0) for j in movable]
        return layout.Ridges(
            np.array(table, np.int64).reshape(-1, 2),
            np.ones(self.species),
            np.array(offsetting, float).reshape(-1, 4),
            np.zeros(len(self.entries)),
            np.empty((0, 2), np.int64),
        )
