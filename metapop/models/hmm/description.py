"""The base of the models that users construct, and the checks that need no survey."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, ClassVar

import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.formula import parse
from metapop.models.hmm.structure import Structure
from metapop.models.protocol import BoundModel, Model
from metapop.priors import Priors


class Shared(Mapping[str, tuple[tuple[str, ...], ...]]):
    """A model's `shared` argument, frozen: for each term, the sets of parameters that share it."""

    def __init__(self, given: Mapping[str, Any] | None) -> None:
        example = "such as {'day': ['pB', 'rBA']}"
        if given is not None and not isinstance(given, Mapping):
            raise InputError(f"shared={given!r} must be a dict, {example}.")
        self._items = {}
        for term, names in (given or {}).items():
            nested = _is_list(names) and len(names) > 0 and all(map(_is_list, names))
            sets = names if nested else [names]
            if not isinstance(term, str) or not all(_is_list(s) and len(s) > 1 for s in sets):
                raise InputError(f"shared[{term!r}] must list two or more parameters, {example}.")
            self._items[term] = tuple(tuple(map(str, members)) for members in sets)

    def __getitem__(self, term: str) -> tuple[tuple[str, ...], ...]:
        return self._items[term]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr({term: sets if len(sets) > 1 else sets[0] for term, sets in self.items()})


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


class IndependentModel(Model):
    """A frozen dataclass with a formula or a tie for each of its structure's parameters."""

    structure: ClassVar[Structure]
    shared: Mapping[str, Any] | None
    priors: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", Priors(self.priors))
        object.__setattr__(self, "shared", Shared(self.shared))
        roots = self._roots()
        for root in dict.fromkeys(roots.values()):
            parse(getattr(self, root), root)
        for term, sets in (self.shared or {}).items():
            if unknown := [name for names in sets for name in names if name not in roots]:
                raise InputError(
                    f"shared[{term!r}] names {listing(unknown)}, which {type(self).__name__} "
                    f"lacks. Its parameters are {listing(roots, 20)}."
                )

    @property
    def has_dynamics(self) -> bool:
        return bool(self.structure.transition)

    def _roots(self) -> dict[str, str]:
        """For each parameter, in the arguments' order, the one whose formula it follows."""
        levels, roots = self.structure.levels, {}
        for name in (field.name for field in fields(self) if field.name in levels):  # type: ignore[arg-type]
            path = [name]
            while isinstance(tie := getattr(self, path[-1]), str) and tie.isidentifier():
                peers = [other for other in levels if levels[other] == levels[name]]
                if tie not in peers:
                    others = [other for other in peers if other != path[-1]]
                    ties = f", or tie it to one of {listing(others, 20)}" if others else ""
                    raise InputError(
                        f"{path[-1]}={tie!r} is neither a formula nor a parameter to which it can "
                        f"be tied. Start a formula with ~, as in '~ elevation'{ties}."
                    )
                if tie in path:
                    raise InputError(
                        f"The tie {' -> '.join([*path, tie])} is circular. "
                        "Give one of these parameters a formula, such as '~ 1'."
                    )
                path.append(tie)
            roots[name] = path[-1]
        return roots

    def _select(self, survey: xr.DataArray) -> xr.DataArray:
        """The part of a checked survey that the model covers."""
        if "species" in survey.dims:
            names = survey["species"].values
            raise InputError(
                f"The survey has several species ({listing(names)}), and {type(self).__name__} "
                f"is for one. Choose it with survey.sel(species={str(names[0])!r}), or with "
                "--species on the command line."
            )
        return survey

    def bind(self, survey: xr.DataArray, encodings: Mapping[str, Any] | None = None) -> BoundModel:
        from metapop.models.hmm.bound import Bound
        from metapop.survey import check_survey

        survey = self._select(check_survey(survey))
        if self.has_dynamics and survey.sizes["year"] < 2:
            single = "Occupancy" if self.structure.species == 1 else "TwoSpecies"
            raise InputError(
                f"The survey has one year, and {type(self).__name__} needs two or more. "
                f"Use mp.{single}, or check that the years were read."
            )
        return Bound(self, self._roots(), survey, encodings)


class TwoSpeciesModel(IndependentModel):
    """A model of a dominant species, A, and a subordinate one, B."""

    dominant: str
    subordinate: str

    def __post_init__(self) -> None:
        for role in ("dominant", "subordinate"):
            object.__setattr__(self, role, str(getattr(self, role)))
        if self.dominant == self.subordinate:
            raise InputError(
                f"dominant and subordinate are both {self.dominant!r}. Name two species."
            )
        super().__post_init__()

    def _select(self, survey: xr.DataArray) -> xr.DataArray:
        known = survey.coords.variables["species"].values if "species" in survey.coords else None
        names = [] if known is None else known.ravel().tolist()
        for role in ("dominant", "subordinate"):
            if getattr(self, role) not in names:
                has = f"has {listing(names, 20)}" if names else "names no species"
                raise InputError(
                    f"{role}={getattr(self, role)!r} is not in the survey, which {has}. "
                    "Check the spelling, and that the survey was read with both species."
                )
        pair = [names.index(self.dominant), names.index(self.subordinate)]
        return survey if pair == list(range(len(names))) else survey.isel(species=pair)
