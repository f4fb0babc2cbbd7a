"""A model's parameters: their priors, and their indices in the vector that kernels take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metapop.errors import InputError
from metapop.kernels import layout
from metapop.models.base.description import Shared
from metapop.models.base.parameters.entries import Entry
from metapop.models.base.parameters.predictors import Names, Predictors
from metapop.models.base.parameters.settings import with_priors
from metapop.models.base.parameters.sharing import owners
from metapop.models.base.parameters.slots import Slots
from metapop.models.interface.protocol import Arrays, Variable
from metapop.models.parts.formula import Cells, Filling, Gaps, Levels
from metapop.models.parts.scalars import POSITIVE, PROBABILITY, Scalar, Setting
from metapop.models.parts.tables.linear import Term
from metapop.models.parts.tables.parts import Formula
from metapop.priors import HalfNormal, Logistic, Prior, Uniform


@dataclass(frozen=True)
class Placed:
    """A random effect in theta. `indices` (unit, year, [species]) begins with `hidden` years."""

    names: Names
    levels: Levels
    hidden: int
    indices: np.ndarray

    @property
    def reported(self) -> np.ndarray:
        """Return the indices of the levels that a fit reports, as ([species], *axes)."""
        shown = np.moveaxis(self.indices[:, self.hidden :], (0, 1), (-2, -1))
        return shown.reshape((*shown.shape[:-2], *map(len, self.levels.axes.values())))


class Parameters:
    """The layout of theta: `leading` parameters, coefficients, scales, levels and `Slots`.

    Those before the levels have an `Entry`. A shared coefficient has one index, and is named after
    the first rate that has it. A `leading` entry without a name is one that the model lacks.
    """

    species = 1  # that each have their own coefficients and levels

    def __init__(
        self,
        predictors: Predictors,
        shared: Shared,
        priors: Mapping[str, Setting],
        leading: Sequence[Entry] = (),
        earlier_years: int = 0,
        gaps: Sequence[Gaps] = (),
        fillings: Sequence[Filling] = (),
        needs_one: bool = False,
    ) -> None:
        """Lay theta out. `fillings` are those outside the formulas.

        The yearly effects of transitions get levels for `earlier_years`, which are not reported.
        """
        self.predictors, self.entries = predictors, list(leading)
        self.scalars = {entry.name: index for index, entry in enumerate(leading) if entry.name}
        self.coefficients = self._add_coefficients(shared)
        if not self.entries and not predictors.names:
            raise InputError("The formulas have no term at all. Write '~ 1' for a constant.")
        self.one = len(self.entries)  # the index of a constant 1, where anything needs it
        if needs_one or any(d.formula.other_labels for d in predictors.designs.values()):
            self.entries.append(Entry("", Scalar("", 1.0)))
        sources = self._add_effect_parameters()
        self.entries = self._with_priors(priors)
        self.fixed = np.array([not isinstance(entry.setting, Prior) for entry in self.entries])
        self.size, placed = len(self.entries), {}
        early = {
            names.levels
            for (root, _), names in predictors.names.items()
            if predictors.rates[root].level == "transition"
        }
        # The smallest come first, where a sampler may give them a full covariance.
        for names, levels in sorted(sources, key=lambda s: len(s[1].units) * len(s[1].years)):
            hidden = earlier_years * (levels.effect.yearly and names.levels in early)
            units, years = len(levels.units), hidden + len(levels.years)
            numbers = np.arange(units * years).reshape(units, years)
            if levels.effect.links_years:  # a year's levels then lie together
                numbers = numbers.reshape(years, units).T
            indices = self.size + self._of_each_species(numbers)
            placed[names] = Placed(names, levels, hidden, indices)
            self.size += indices.size
        self.effects = {names.levels: placed[names] for names, _ in sources}
        in_formulas = [f for design in predictors.designs.values() for f in design.fillings]
        self.slots = Slots(gaps, [*in_formulas, *fillings], self.size)
        self.size, self.latent = self.slots.end, {*self.effects, *self.slots.gaps}

    def _with_priors(self, priors: Mapping[str, Setting]) -> list[Entry]:
        return with_priors(self.entries, priors, self.predictors, self.scalars, self.coefficients)

    def _of_each_species(self, numbers: np.ndarray) -> np.ndarray:
        return numbers

    def _add_coefficients(self, shared: Shared) -> dict[str, np.ndarray]:
        predictors, owner, indices = self.predictors, owners(self.predictors, shared), {}
        for root, k in dict.fromkeys(owner.values()):
            design, rate = predictors.designs[root], predictors.rates[root]
            size = float(design.scales[k])
            kind = Scalar(f"coefficients of {root}", Logistic(0, 1 / size), rate.link, size=size)
            if rate.link == "identity":
                kind = Scalar(rate.meaning, Uniform(0, 1), "probability", PROBABILITY)
            indices[root, k] = len(self.entries)
            name = f"{predictors.coefficient_name(root)}[{design.terms[k]}]"
            self.entries.append(Entry(name, kind))
        return {
            root: np.array([indices[owner[root, k]] for k in range(len(design.terms))], int)
            for root, design in predictors.designs.items()
        }

    def _add_effect_parameters(self) -> list[tuple[Names, Levels]]:
        sources, kinds = [], {}
        for root, design in self.predictors.designs.items():
            for levels in design.effects:
                names, size = self.predictors.names[root, levels.effect.label], levels.size
                if names.loading:
                    meaning = f"weight in {root} of the effects on {names.source}"
                    kinds[names.loading] = Scalar(meaning, Logistic())
                    continue
                sources.append((names, levels))
                link = self.predictors.rates[root].link
                name, label = levels.effect.name, levels.effect.label
                term = name if label == f"(1|{name})" else label
                meaning = f"standard deviation of the effects of {term} on {root}"
                kinds[names.sd] = Scalar(meaning, HalfNormal(2.5 / size), link, POSITIVE, size=size)
                if levels.shape:
                    kinds[names.shape] = levels.shape
        self.scalars |= {name: len(self.entries) + k for k, name in enumerate(kinds)}
        self.entries += [Entry(name, kind) for name, kind in kinds.items()]
        return sources

    @cached_property
    def values(self) -> np.ndarray:
        """Return a theta with the fixed values, and NaN elsewhere."""
        known = [np.nan if isinstance(e.setting, Prior) else e.setting for e in self.entries]
        return np.append(known, np.full(self.size - len(known), np.nan))

    @cached_property
    def vectors(self) -> dict[str, str]:
        """Return the rate of each variable that has a number for each of that rate's terms."""
        return {self.predictors.coefficient_name(root): root for root in self.coefficients}

    @cached_property
    def indices(self) -> dict[str, np.ndarray]:
        """Return each posterior variable's indices in theta, in its shape and in a fit's order."""
        scalars = {name: np.array(j) for name, j in self.scalars.items()}
        indices = {name: j for name, j in scalars.items() if j < self.one}
        for root, j in self.coefficients.items():
            name = self.predictors.coefficient_name(root)
            single = name == root and self.predictors.designs[root].terms == ("Intercept",)
            indices |= {name: j.reshape(()) if single else j} if len(j) else {}
        for name, effect in self.effects.items():
            indices |= {key: scalars[key] for key in (effect.names.sd, effect.names.shape) if key}
            indices[name] = effect.reported
        return indices | scalars | self.slots.indices

    def split(self, thetas: np.ndarray) -> Arrays:
        """Split rows of theta into arrays under the posterior's names."""
        return {name: thetas[:, indices] for name, indices in self.indices.items()}

    def compact(self, draws: Arrays) -> Arrays:
        """Return draws as stored, with imputed values and large effects in single precision."""
        large = [name for name in self.effects if np.ndim(self.indices.get(name, 0)) > 1]
        return draws | {name: draws[name].astype(np.float32) for name in (*large, *self.slots.gaps)}

    def join(self, draws: Mapping[str, np.ndarray], count: int | None = None) -> np.ndarray:
        """Join draws into rows of theta. What they lack is its fixed value or NaN; a level is 0."""
        count = len(next(iter(draws.values()))) if count is None else count
        thetas = np.tile(self.values, (count, 1))
        thetas[:, len(self.entries) :] = 0
        for name, indices in self.indices.items():
            if name in draws:
                thetas[:, indices] = np.reshape(draws[name], (count, *indices.shape))
        self.slots.fill(thetas, draws)
        return thetas

    def fixed_terms(self, root: str) -> list[Term]:
        """Return a term for each of a formula's columns, and one for its offset."""
        design = self.predictors.designs[root]
        columns = (x for part in design.parts for x in part.values.transpose(3, 0, 1, 2))
        terms = list(map(Term, self.coefficients[root], columns))
        return terms if design.offset is None else [*terms, Term(self.one, design.offset)]

    def terms(self, root: str) -> list[Term]:
        """Return all terms that add up to a formula's linear predictor."""
        design, terms = self.predictors.designs[root], self.fixed_terms(root)
        for levels in design.effects:
            names = self.predictors.names[root, levels.effect.label]
            effect, loading = self.effects[names.levels], self.scalars.get(names.loading, self.one)
            step = effect.indices[0, 1] - effect.indices[0, 0] if effect.hidden else 0
            terms += [
                Term(loading, by, effect.indices[unit, effect.hidden + year], step)
                for unit, year, by in levels.columns
            ]
        for filling in design.fillings:
            indices = self.coefficients[root][filling.columns] if filling.columns else [self.one]
            for index, slots in zip(indices, self.slots.of_filling[filling].T, strict=True):
                there, at = np.zeros(filling.shape), np.full(filling.shape, slots[0])
                there[filling.cells], at[filling.cells] = 1, slots
                terms.append(Term(index, there, at, imputed=True))
        return terms

    def formulas(self, more: Mapping[str, list[Term]] | None = None) -> dict[str, Formula]:
        """Return each rate's link and terms, with `more` terms for some of the roots."""
        roots, rates = self.predictors.roots, self.predictors.rates
        by_root = {
            root: Formula(root, rates[root].link, self.terms(root) + (more or {}).get(root, []))
            for root in self.predictors.designs
        }
        return {name: by_root[root] for name, root in roots.items()}

    def describe(
        self, dim_of: Callable[[str, str, tuple[str, ...]], str]
    ) -> tuple[dict[str, Variable], Arrays]:
        """Return the variables and their labels. `dim_of(root, axis, labels)` names an axis."""
        dims: dict[str, tuple[str, ...]] = {}
        coords: Arrays = {}
        for root, design in self.predictors.designs.items():
            if (name := self.predictors.coefficient_name(root)) == root:
                dims[name] = ("year",) * self.indices[name].ndim
            elif design.terms:
                dims[name] = (f"{root}_term",)
                coords[f"{root}_term"] = np.array(design.terms, object)
        variables = {}
        for name, indices in self.indices.items():
            if name in self.slots.gaps:
                continue
            if effect := self.effects.get(name):
                root, levels = effect.names.source, effect.levels
                axes = {dim_of(root, axis, labels): labels for axis, labels in levels.axes.items()}
                coords |= {dim: np.array(labels, object) for dim, labels in axes.items()}
                meaning = f"effects of {levels.effect.name} on {root}"
                link = self.predictors.rates[root].link
                variables[name] = Variable(meaning, tuple(axes), link, "effect")
                continue
            kind, root = self.entries[indices.flat[0]].kind, name.removesuffix("_coef")
            meaning = kind.long_name if root == name else f"coefficients of {root}"
            variables[name] = Variable(meaning, dims.get(name, ()), kind.units)
            if self.fixed[indices].all():
                variables[name] = replace(variables[name], role="fixed")
        imputed, labels = self.slots.describe()
        return variables | imputed, coords | labels

    def in_force(self) -> dict[str, Setting]:
        """Return the priors and fixed values, under names that `priors=` accepts."""
        named: dict[str, Setting] = {}
        for name, indices in self.indices.items():
            if name in self.latent:
                continue
            root, entries = self.vectors.get(name, name), [self.entries[j] for j in indices.flat]
            settings = [(root if entry.link else name, entry.setting) for entry in entries]
            if len(set(settings)) == 1:
                named.update(settings)
                continue
            terms = self.predictors.designs[root].terms
            for term, (key, setting) in zip(terms, settings, strict=True):
                label = term[5:-1] if key == root and term.startswith("year[") else term
                named[f"{key}[{label}]"] = setting
        return named

    def centers(self, cells: Mapping[str, Cells]) -> np.ndarray:
        """Return `layout.Priors.centers`: the means at which intercepts' default priors apply."""
        rows: dict[int, list[tuple[int, int, float]]] = {}
        for root, design in self.predictors.designs.items():
            mean = (cells.get(root) or cells[self.predictors.rates[root].level]).mean
            means = [
                (term.index, float(mean(term.values)))
                for term in self.fixed_terms(root)
                if term.index == self.one
                or (term.values * (1 - term.values) != 0)[term.values == term.values].any()
            ]
            for j in self.coefficients[root][design.intercepts] if means else ():
                if self.entries[j].given is None:
                    rows.setdefault(j, [(j, index, value) for index, value in means])
        return np.array([row for j in sorted(rows) for row in rows[j]], float).reshape(-1, 3)

    def packed(self, centers: np.ndarray, order: np.ndarray) -> layout.Priors:
        table = np.array([entry.packed() for entry in self.entries], float)
        return layout.Priors(table, centers, order)
