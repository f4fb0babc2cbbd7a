"""A model's formulas on some cells: from draws to linear predictors and probabilities."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.base.description import FormulaModel, Shared
from metapop.models.interface.protocol import Arrays, Encodings
from metapop.models.parts.formula import Cells, Design, Effect, Levels, build_design, parse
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
        suffix = f"{root}_{effect.name}"
        shape = f"{effect.shape_name}_{suffix}" if effect.shape_name else ""
        return cls(root, f"{root}_effect_{effect.name}", f"sd_{suffix}", shape, loading)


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
        cells: Mapping[str, Cells],
        encodings: Encodings | None,
        learn: Callable[..., Design] = build_design,
    ) -> "Predictors":
        """Build a model's designs. Without `encodings`, scalings and levels come from the cells."""

        def design(root: str, known: Encodings) -> Design:
            rate, build = model.rates[root], build_design if root in known else learn
            return build(
                model.formula(root),
                cells.get(root) or cells[rate.level],
                parameter=root,
                intercept=rate.intercept,
                encoding=known.get(root),
            )

        roots = [root for name, root in model.roots.items() if name == root]
        designs = {root: design(root, encodings or {}) for root in roots}
        names = _names(model, designs)
        if not encodings and (merged := _with_common_levels(designs, names)):
            designs |= {root: design(root, merged) for root in merged}
        return cls(model.rates, model.roots, designs, names)

    @property
    def encodings(self) -> Encodings:
        return {root: design.encoding for root, design in self.designs.items()}

    @property
    def whole(self) -> list[str]:
        """Return the roots whose formula alone decides their rate."""
        return [root for root in self.designs if self.rates[root].whole]

    def on(self, cells: Cells, rates: Iterable[str], new_levels: bool = False) -> "Predictors":
        """Evaluate some rates' formulas on other cells, with the fitted scalings and levels."""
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
        """Return an effect's fitted levels (draw, unit, year), before any loading."""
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
        """Turn standard `normals` into as many levels of an effect, given the `known` ones."""
        names = self.names[root, levels.effect.label]
        sd = draws[names.sd]
        innovations = levels.effect.innovations(normals) * sd[:, None, None]
        return levels.draw(innovations, known, draws.get(names.shape, sd), jointly)

    def loaded(self, root: str, levels: Levels, draws: Arrays, values: np.ndarray) -> np.ndarray:
        """Multiply an effect's values (draw, ...) by its loading in this formula, if it has one."""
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
        """Return a predictor (draw, site, year, visit), drawing new levels with `normals`."""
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
        """Return a rate from its linear predictor, which may be overwritten."""
        return LINKS[self.rates[name].link].inverse(predictor)

    def probabilities(self, draws: Arrays) -> Arrays:
        """Return every rate that its formula alone decides."""
        by_root = {root: self.inverse(root, self.linear(root, draws)) for root in self.whole}
        return {name: by_root[root] for name, root in self.roots.items() if root in by_root}


def shared_effects(key: str) -> tuple[Effect, ...]:
    """Return the effects that a key of `shared` names; none for a fixed term or a column."""
    try:
        return parse(f"~ {key}").effects
    except InputError:
        return ()


def _names(model: FormulaModel, designs: Mapping[str, Design]) -> dict[tuple[str, str], Names]:
    """Name each formula's effects. A shared one takes its first user's names, and a loading."""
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
    """Return encodings in which the users of a shared effect have the same levels."""
    loaded = [(name.source, root, label) for (root, label), name in names.items() if name.loading]
    users = {user for source, root, _ in loaded for user in (source, root)}
    encodings = {root: deepcopy(designs[root].encoding) for root in designs if root in users}
    # A formula may pass levels on from one of its effects to another, which takes more rounds.
    for source, root, label in loaded * len(users):
        first, second = encodings[source], encodings[root]
        effect = next(e for e in designs[root].formula.effects if e.label == label)
        if label in first["state"]:
            second["state"][label] = first["state"][label]
        for axis in filter(None, [":".join(effect.groups), "year" * effect.yearly]):
            both = sorted([first["groups"][axis], second["groups"][axis]], key=len, reverse=True)
            first["groups"][axis] = second["groups"][axis] = [*dict.fromkeys(chain(*both))]
    return encodings
