"""Which columns of the formulas have one coefficient."""

from itertools import chain, product

from metapop.errors import InputError, listing
from metapop.models.base.description import Shared
from metapop.models.base.parameters.labels import squeezed
from metapop.models.base.parameters.predictors import Predictors, shared_effects
from metapop.models.parts.formula import Design
from metapop.models.parts.formula.grammar import split_terms


def _columns(design: Design, term: str) -> dict[str, int]:
    """Return by name the columns of a term, or else the one column of that name."""
    key = squeezed("Intercept" if term == "1" else term)
    factors = sorted(key.split(":"))
    columns = [
        k
        for part in design.parts
        if sorted(squeezed(part.term).split(":")) == factors
        for k in range(part.columns.start, part.columns.stop)
    ] or [k for k, name in enumerate(design.terms) if squeezed(name) == key]
    return {":".join(sorted(design.terms[k].split(":"))): k for k in columns}


def _fixed_terms(key: str) -> list[str]:
    """Return the fixed terms that a key of `shared` names, which a spline's slope is not."""
    if not shared_effects(key):
        return [key]
    return [piece for _, piece in split_terms(key) if not shared_effects(piece)]


def owners(predictors: Predictors, shared: Shared) -> dict[tuple[str, int], tuple[str, int]]:
    """Map each rate's each column to the first (rate, column) with the same coefficient."""
    designs = predictors.designs
    cells = [(root, k) for root, design in designs.items() for k in range(len(design.terms))]
    owner_of = dict(zip(cells, cells, strict=True))
    named = (product(_fixed_terms(key), sets) for key, sets in shared.items())
    for term, names in chain.from_iterable(named):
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
            merged = {owner_of[root, by_name[column]] for root, by_name in columns.items()}
            owner = min(merged, key=cells.index)
            owner_of.update({cell: owner for cell, old in owner_of.items() if old in merged})
    return owner_of
