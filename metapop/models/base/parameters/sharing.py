"""Which columns of the formulas have one coefficient."""

from metapop.errors import InputError, listing
from metapop.models.base.description import Shared
from metapop.models.base.parameters.labels import squeezed
from metapop.models.base.parameters.predictors import Predictors, shared_effects
from metapop.models.parts.formula import Design
from metapop.models.parts.formula.grammar import split_terms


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


def _fixed_terms(key: str) -> list[str]:
    """Those that a key names. A spline's slope is not among them, as its bends have a loading."""
    if not shared_effects(key):
        return [key]
    return [piece for _, piece in split_terms(key) if not shared_effects(piece)]


def owners(predictors: Predictors, shared: Shared) -> dict[tuple[str, int], tuple[str, int]]:
    """For each parameter's each column, the first that has the same coefficient."""
    designs = predictors.designs
    cells = [(root, k) for root, design in designs.items() for k in range(len(design.terms))]
    found = dict(zip(cells, cells, strict=True))
    for term, names in (
        (term, names)
        for key, sets in shared.items()
        for term in _fixed_terms(key)
        for names in sets
    ):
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
            merged = {found[root, own[column]] for root, own in columns.items()}
            owner = min(merged, key=cells.index)
            found.update({cell: owner for cell, old in found.items() if old in merged})
    return found
