"""A model's formulas on some cells: from draws to linear predictors and probabilities."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.base.description import FormulaModel, Shared
from metapop.models.interface.protocol import Arrays, Encodings
from metapop.models.parts.formula import Cells, Design, Effect, Level, Levels, build_design, parse
from metapop.models.parts.links import LINKS
from metapop.models.parts.rates import Rate


@dataclass(frozen=True)
class Names:
    """The posterior's names for an effect in one formula. A shared one's are its first user's."""

    source: str
    levels: str
    sd: str
    shape: str
    loading: str = ""

    @classmethod
    def of(cls, root: str, effect: Effect, loading: str = "") -> "Names":
        own = f"{root}_{effect.name}"
        shape = f"{effect.shape_name}_{own}" if effect.shape_name else ""
        return cls(root, f"{root}_effect_{effect.name}", f"sd_{own}", shape, loading)


@dataclass(frozen=True)
class Predictors:
    """The design of each rate that has a formula, and each rate's root among those."""

    rates: Mapping[str, Rate]
    roots: Mapping[str, str]
    designs: Mapping[str, Design]
    names: Mapping[tuple[str, str], Names]  # by root and effect's label

    @classmethod
    def of(
        cls,
        model: FormulaModel,
        cells: Mapping[Level, Cells],
        encodings: Encodings | None,
        learn: Callable[..., Design] = build_design,
    ) -> "Predictors":
        """Without `encodings`, scalings and levels are learned from the cells."""

        def design(root: str, known: Encodings) -> Design:
            rate, build = model.rates[root], build_design if root in known else learn
            return build(
                model.formula(root),
                cells[rate.level],
                parameter=root,
                intercept=rate.intercept,
                encoding=known.get(root),
            )

        own = [root for name, root in model.roots.items() if name == root]
        designs = {root: design(root, encodings or {}) for root in own}
        names = _names(model, designs)
        if not encodings and (merged := _with_common_levels(designs, names)):
            designs |= {root: design(root, merged) for root in merged}
        return cls(model.rates, model.roots, designs, names)

    @property
    def encodings(self) -> Encodings:
        return {root: design.encoding for root, design in self.designs.items()}

    def on(self, cells: Cells, rates: Iterable[str], new_levels: bool = False) -> "Predictors":
        """Some of the same formulas elsewhere."""
        designs = {
            root: build_design(
                self.designs[root].formula.text,
                cells,
                parameter=root,
                intercept=self.rates[root].intercept,
                encoding=self.designs[root].encoding,
                new_levels=new_levels,
            )
            for root in dict.fromkeys(self.roots[name] for name in rates)
        }
        for root, design in designs.items():
            pairs = zip(design.effects, self.designs[root].effects, strict=True)
            for levels, fitted in pairs:
                levels.positions[: len(fitted.positions)] = fitted.positions
        return replace(self, designs=designs)

    def coefficient_name(self, root: str) -> str:
        return root if self.rates[root].link == "identity" else f"{root}_coef"

    def levels(self, root: str, levels: Levels, draws: Arrays) -> np.ndarray:
        """An effect's fitted levels (draw, unit, year), before any loading."""
        values = draws[self.names[root, levels.effect.label].levels]
        years = len(self.designs[root].encoding["groups"]["year"]) if levels.effect.yearly else 1
        return values.reshape(len(values), -1, years)

    def continued(
        self,
        root: str,
        levels: Levels,
        draws: Arrays,
        known: np.ndarray,
        normals: np.ndarray,
        jointly: bool = True,
    ) -> np.ndarray:
        """As many levels as there are standard `normals`, given the `known` first ones."""
        names = self.names[root, levels.effect.label]
        sd = draws[names.sd]
        innovations = levels.effect.innovations(normals) * sd[:, None, None]
        return levels.draw(innovations, known, draws.get(names.shape, sd), jointly)

    def loaded(self, root: str, levels: Levels, draws: Arrays, values: np.ndarray) -> np.ndarray:
        """Values (draw, ...) of an effect, as this formula has them."""
        loading = self.names[root, levels.effect.label].loading
        return (values.T * draws[loading]).T if loading else values

    def linear(
        self,
        name: str,
        draws: Arrays,
        include: Callable[[Effect], bool] = lambda _: True,
        normals: Callable[[Names, tuple[int, ...]], np.ndarray] | None = None,
        jointly: bool = True,
    ) -> np.ndarray:
        """(draw, site, year, visit). Levels that the fit lacks are drawn with the `normals`."""
        root, count = self.roots[name], len(next(iter(draws.values())))
        design = self.designs[root]
        coefficients = draws[self.coefficient_name(root)] if design.terms else np.empty(0)
        coefficients = coefficients.reshape(count, len(design.terms))
        total = design.add_imputed(design.linear(coefficients), coefficients, draws)
        for levels in (levels for levels in design.effects if include(levels.effect)):
            values, shape = self.levels(root, levels, draws), (len(levels.units), len(levels.years))
            if normals and values.shape[1:] != shape:
                noise = normals(self.names[root, levels.effect.label], (count, *shape))
                values = self.continued(root, levels, draws, values, noise, jointly)
            total = total + levels.at_cells(self.loaded(root, levels, draws, values))
        return total

    def inverse(self, name: str, predictor: np.ndarray) -> np.ndarray:
        """A rate from its linear predictor, which is used up."""
        return LINKS[self.rates[name].link].inverse(predictor)

    def probabilities(self, draws: Arrays) -> Arrays:
        """Every rate that its formula alone decides."""
        whole = [root for root in self.designs if self.rates[root].whole]
        own = {root: self.inverse(root, self.linear(root, draws)) for root in whole}
        return {name: own[root] for name, root in self.roots.items() if root in own}


def shared_effects(key: str) -> tuple[Effect, ...]:
    """The effects that a key of `shared` names; none if it names a fixed term or a column."""
    try:
        return parse(f"~ {key}").effects
    except InputError:
        return ()


def _names(model: FormulaModel, designs: Mapping[str, Design]) -> dict[tuple[str, str], Names]:
    names = {
        (root, effect.label): Names.of(root, effect)
        for root, design in designs.items()
        for effect in design.formula.effects
    }
    taken: set[tuple[str, str]] = set()
    for key, sets in Shared(model.shared).items():
        effects = shared_effects(key)
        for members, effect in ((members, effect) for members in sets for effect in effects):
            users = list(dict.fromkeys(model.roots[name] for name in members))
            for root in users:
                if effect not in (formula := designs[root].formula).effects:
                    raise InputError(
                        f"shared[{key!r}] lists {root}, whose formula {formula.text!r} lacks "
                        f"{effect.label}. Add it there, or leave {root} out."
                    )
                if (root, effect.label) in taken:
                    raise InputError(
                        f"shared lists {effect.label} of {root} twice. List it once, with all "
                        f"that share it, such as {listing(users)}."
                    )
                taken.add((root, effect.label))
            for root in users[1:]:
                loading = "_".join(["loading", root, *(effect.name for effect in effects)])
                names[root, effect.label] = Names.of(users[0], effect, loading)
    return names


def _with_common_levels(
    designs: Mapping[str, Design], names: Mapping[tuple[str, str], Names]
) -> Encodings:
    """Encodings in which the users of a shared effect have the same levels, years above all."""
    users = {root for (root, _), own in names.items() if own.loading}
    users |= {own.source for own in names.values() if own.loading}
    encodings = {root: deepcopy(designs[root].encoding) for root in designs if root in users}
    for _ in users:  # a formula may pass levels on, from one of its effects to another
        for (root, label), own in (item for item in names.items() if item[1].loading):
            pair = encodings[own.source], encodings[root]
            effect = next(e for e in designs[root].formula.effects if e.label == label)
            if label in pair[0]["state"]:
                pair[1]["state"][label] = pair[0]["state"][label]
            for axis in filter(None, [":".join(effect.groups), "year" * effect.yearly]):
                longest = sorted((e["groups"][axis] for e in pair), key=len, reverse=True)
                pair[0]["groups"][axis] = pair[1]["groups"][axis] = [
                    *dict.fromkeys(chain(*longest))
                ]
    return encodings
