"""Reading a model's `priors` argument."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from metapop.errors import InputError, listing
from metapop.models.base.parameters.entries import Entry, is_scale
from metapop.models.base.parameters.labels import squeezed
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.parts.links import LINKS
from metapop.models.parts.scalars import PROBABILITY, Setting
from metapop.priors import Prior


def with_priors(
    entries: Sequence[Entry],
    given: Mapping[str, Setting],
    predictors: Predictors,
    scalars: Mapping[str, int],
    coefficients: Mapping[str, np.ndarray],
) -> list[Entry]:
    """Return the entries with their given priors. One for a term overrides one for all terms."""
    entries, setters = list(entries), dict[int, str]()
    for key in sorted(given, key=lambda key: "[" in str(key)):
        name = str(key).partition("[")[0].strip()
        if name in scalars and "[" not in key:
            indices, link = [scalars[name]], ""
        elif name.removesuffix("_coef") in predictors.roots:
            indices, link = _coefficients(key, predictors, coefficients)
        else:
            vectors = (f"{root}_coef" for root, j in coefficients.items() if len(j))
            known = [*scalars, *predictors.whole, *vectors]
            raise InputError(
                f"priors names {key!r}, which this model lacks. It has {listing(known, 40)}."
            )
        for index in indices:
            old, setting = entries[index], given[key]
            kind = replace(old.kind, limits=LINKS[link].limits) if link else old.kind
            if not kind.allows(setting):
                what = "a standard deviation" if is_scale(old.name) else "it"
                what = "a probability" if kind.limits == PROBABILITY else what
                raise InputError(
                    f"priors gives {key} {setting!r}, which does not suit {what}. Give a value "
                    f"or a prior that lies {kind.range_text}."
                )
            entries[index] = replace(old, given=setting, link=link)
            if link and not isinstance(setting, Prior):
                entries[index] = replace(old, given=float(LINKS[link].of(setting)), link="")
            other = setters.get(index)
            if other and ("[" in other) == ("[" in key) and entries[index] != old:
                raise InputError(
                    f"priors[{other!r}] and priors[{key!r}] disagree about {old.name}. "
                    "Keep one of them."
                )
            setters[index] = key
    return entries


def _coefficients(
    key: str, predictors: Predictors, coefficients: Mapping[str, np.ndarray]
) -> tuple[list[int], str]:
    """Return the indices that a key names, and the link if it names their probabilities."""
    name, _, term = squeezed(key).removesuffix("]").partition("[")
    if (root := predictors.roots[parameter := name.removesuffix("_coef")]) != parameter:
        raise InputError(
            f"priors names {key!r}, but {parameter} is tied to {root}. "
            "Name that one, or remove the tie."
        )
    design, rate = predictors.designs[root], predictors.rates[root]
    indices = [
        index
        for index, label in zip(coefficients[root], design.terms, strict=True)
        if not term or squeezed(label) in (term, f"year[{term}]")
    ]
    if not indices:
        raise InputError(
            f"priors names {key!r}, but the terms of {root} are "
            f"{listing(design.terms, 20) or 'none'}."
        )
    if name != root or rate.link == "identity":
        return indices, ""
    if not (rate.whole and design.is_partition):
        remedy = "Use '~ 1' or '~ 0 + year', or name" if rate.whole else "Name"
        raise InputError(
            f"priors[{key!r}] is for a probability, but with {root}={design.formula.text!r} it "
            f"is a sum of terms. {remedy} '{root}_coef'."
        )
    return indices, rate.link
