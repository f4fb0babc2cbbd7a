"""The priors and fixed values in force, from a model's `priors` argument."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop import priors
from metapop.errors import InputError, listing
from metapop.kernels.hmm import layout
from metapop.models.formula import Design
from metapop.models.hmm.coefficients import Coefficients
from metapop.models.hmm.predictors import Predictors
from metapop.models.parameters.labels import squeezed
from metapop.priors import Prior, packed

CERTAIN = 37.0  # the logit that stands for a probability of 1


def logit(chance: Any) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(chance) - np.log1p(-np.asarray(chance)), -CERTAIN, CERTAIN)


def is_partition(design: Design) -> bool:
    """Whether each cell's probability is one coefficient's, as in "~ 1" and "~ 0 + year"."""
    if design.groups or len(design.parts) != 1:
        return False
    values = design.parts[0].values
    known = values[~np.isnan(values).any(axis=-1)]
    return bool(((known == 0) | (known == 1)).all() and (known.sum(axis=-1) == 1).all())


class Beliefs:
    """A prior or a number for each coefficient and scale. A Beta is for the logit's probability."""

    def __init__(
        self, given: Mapping[str, Any], predictors: Predictors, coefficients: Coefficients
    ) -> None:
        self._predictors, self._coefficients = predictors, coefficients
        scales = coefficients.scales.tolist()
        defaults = {scale: priors.Logistic(0.0, 1 / scale) for scale in set(scales)}
        self.items: list[Prior | float] = [defaults[scale] for scale in scales]
        self.items += [priors.HalfNormal(2.5)] * len(coefficients.effects)
        self._of_probability: set[int] = set()
        setters: dict[int, str] = {}
        # A single term's entry overrides its parameter's.
        for key in sorted(given, key=lambda key: "[" in str(key)):
            places, belief = self._read(str(key), given[key])
            for place in places:
                other = setters.get(place)
                if other and ("[" in other) == ("[" in key) and self.items[place] != belief:
                    raise InputError(
                        f"priors[{other!r}] and priors[{key!r}] disagree about "
                        f"{coefficients.names[place]}. Keep one of them."
                    )
                self.items[place], setters[place] = belief, key
        self.fixed = np.array([not isinstance(item, Prior) for item in self.items])
        self.values = np.array([0.0 if isinstance(item, Prior) else item for item in self.items])

    def _read(self, key: str, belief: Prior | float) -> tuple[list[int], Prior | float]:
        name, _, term = key.removesuffix("]").partition("[")
        scales = {effect.sd_name: effect.scale for effect in self._coefficients.effects}
        if key in scales:
            if isinstance(belief, priors.Logistic | priors.Beta) or not (
                belief.distribution.sf(0) > 0 if isinstance(belief, Prior) else belief >= 0
            ):
                raise _unfit(
                    key, belief, "a standard deviation", "HalfNormal(1) or InverseGamma(1, 1)"
                )
            return [scales[key]], belief
        roots, designs = self._predictors.roots, self._predictors.designs
        if (parameter := name.removesuffix("_coef")) not in roots:
            known = [*designs, *(f"{root}_coef" for root in designs), *scales]
            raise InputError(
                f"priors names {key!r}, which the model lacks. It has {listing(known, 40)}."
            )
        if roots[parameter] != parameter:
            raise InputError(
                f"priors names {key!r}, but {parameter} is tied to {roots[parameter]}. "
                "Name that one, or remove the tie."
            )
        design, places = designs[parameter], self._coefficients.places[parameter].tolist()
        if term:
            wanted = squeezed(term), f"year[{squeezed(term)}]"
            places = [p for p, t in zip(places, design.terms, strict=True) if squeezed(t) in wanted]
            if not places:
                raise InputError(
                    f"priors names {key!r}, but the terms of {parameter} are "
                    f"{listing(design.terms, 20)}."
                )
        if name == parameter:
            self._of_probability.update(places)
            return places, self._probability(key, belief, parameter)
        self._of_probability.difference_update(places)
        if not isinstance(belief, float | priors.Normal | priors.Logistic | priors.Uniform):
            raise _unfit(
                key, belief, "a coefficient", "Normal(0, 2), Logistic(0, 1) or Uniform(0, 5)"
            )
        return places, belief

    def _probability(self, key: str, belief: Prior | float, parameter: str) -> Prior | float:
        design = self._predictors.designs[parameter]
        if not is_partition(design):
            raise InputError(
                f"priors[{key!r}] is for a probability, but {parameter}={design.formula.text!r} "
                f"makes it a sum of terms. Use '~ 1' or '~ 0 + year', or name '{parameter}_coef'."
            )
        if isinstance(belief, float) and 0 <= belief <= 1:
            return float(logit(belief))
        if isinstance(belief, priors.Beta) or (
            isinstance(belief, priors.Uniform) and belief.low >= 0 and belief.high <= 1
        ):
            return belief
        raise _unfit(key, belief, "a probability", "Beta(2, 2) or Uniform(0.2, 1)")

    def by_name(self) -> dict[str, Prior | float]:
        """What is in force, under names that `priors` accepts."""
        named: dict[str, Prior | float] = {}
        for root, places in self._coefficients.places.items():
            entries = {}
            for place, term in zip(places, self._predictors.designs[root].terms, strict=True):
                natural = place in self._of_probability and not self.fixed[place]
                entries[term] = root if natural else f"{root}_coef", self.items[place]
            if len(set(entries.values())) == 1:
                named.update(entries.values())
            else:
                named |= {f"{name}[{term}]": item for term, (name, item) in entries.items()}
        return named | {e.sd_name: self.items[e.scale] for e in self._coefficients.effects}

    def packed(self) -> np.ndarray:
        """As `layout.Prior.packed`."""
        rows: list[tuple[Any, ...]] = []
        for place, item in enumerate(self.items):
            bounds: Any = getattr(item, "low", -math.inf), getattr(item, "high", math.inf)
            if not isinstance(item, Prior):
                rows.append((layout.FIXED, 0, 0, *bounds))
            elif place in self._of_probability and isinstance(item, priors.Uniform):
                bounds = np.where([item.low > 0, item.high < 1], logit(bounds), [-np.inf, np.inf])
                rows.append((layout.BETA, 1, 1, *bounds))
            elif item == priors.Logistic():
                rows.append((layout.BETA, 1, 1, *bounds))
            else:
                rows.append((*packed(item), *bounds))
        return np.array(rows, float)


def _unfit(key: str, belief: Prior | float, kind: str, examples: str) -> InputError:
    return InputError(
        f"priors[{key!r}] is {belief!r}, which does not suit {kind}. "
        f"Give a value in its range, or a prior such as {examples}."
    )
