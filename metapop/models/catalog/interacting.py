"""Several species that affect each other's presence (Rota et al. 2016)."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import combinations

import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.base.description import GapsArgument, SharedArgument, freeze_options
from metapop.models.hmm.description import IndependentModel
from metapop.models.hmm.interacting import BoundInteracting, EachSpecies, Together
from metapop.models.interface.display import rate_name
from metapop.models.interface.protocol import BoundModel, Encodings, Model
from metapop.models.parts.formula import parse
from metapop.models.parts.scalars import Setting
from metapop.survey import check_survey

MOST_SPECIES = 8  # since the likelihood sums over every set of them
_AND = " & "


@dataclass(frozen=True, repr=False)
class Interacting(Model):
    """Occupancy of up to eight species, each of which may favor or exclude any other.

    A fit has each species' marginal occupancy, as `psi_fox`, and its occupancy where another is
    present or absent, as `psi_fox_with_hare` and `psi_fox_without_hare`. Each site-year is a unit.

    Parameters
    ----------
    alone
        The formula for a species' log odds with all others absent, or a dict of them by species.
    pairs
        The formula for a pair's log odds ratio, or a dict by pair, as in {("fox", "hare"): "~ 1"}.
        A pair that the dict leaves out does not interact, and with "~ 0" none does.
    p
        The formula for detection on a visit, or a dict of them by species.

    Examples
    --------
    >>> import metapop as mp
    >>> mp.Interacting(alone="~ forest", pairs={("fox", "hare"): "~ 1"}).pairs
    {'fox & hare': '~ 1'}
    """

    alone: str | Mapping[str, str] = "~ 1"
    pairs: str | Mapping[str, str] | Mapping[tuple[str, str], str] = "~ 1"
    p: str | Mapping[str, str] = "~ 1"
    _: KW_ONLY
    shared: SharedArgument | None = None
    link: Mapping[str, str] | None = None
    priors: Mapping[str, Setting] | None = None
    gaps: GapsArgument = "refuse"

    title = "Occupancy model of interacting species"
    citations = (
        "Rota, C. T., M. A. R. Ferreira, R. W. Kays, T. D. Forrester, E. L. Kalies, W. J. McShea, "
        "A. W. Parsons and J. J. Millspaugh. 2016. A multispecies occupancy model for two or more "
        "interacting species. Methods in Ecology and Evolution 7:1164-1173.",
    )

    def __post_init__(self) -> None:
        for name in ("alone", "pairs", "p"):
            if isinstance(given := getattr(self, name), Mapping):
                keyed = {
                    _AND.join(map(str, k)) if isinstance(k, tuple) else k: v
                    for k, v in given.items()
                }
                object.__setattr__(self, name, keyed)
            else:
                parse(given, name)
        freeze_options(self)

    @property
    def has_dynamics(self) -> bool:
        return False

    def select(self, survey: xr.DataArray) -> xr.DataArray:
        if not 2 <= (count := survey.sizes.get("species", 1)) <= MOST_SPECIES:
            remedy = "Choose some with survey.sel(species=[...]), or use mp.Community"
            raise InputError(
                f"Interacting takes 2 to {MOST_SPECIES} species, and the survey has {count}. "
                f"{remedy if count > 1 else 'Read it without species=, or use mp.Occupancy'}."
            )
        return survey

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        species = tuple(map(str, self.select(survey := check_survey(survey))["species"].values))
        formulas = {name: self._by_species(name, species) for name in ("alone", "p")}
        arguments: dict = self.arguments | formulas | {"pairs": self._by_pair(species)}
        bound = _OfSpecies(**arguments).bind(survey, encodings)
        bound.model = self
        return bound

    def _by_species(self, argument: str, species: tuple[str, ...]) -> dict[str, str]:
        if isinstance(given := getattr(self, argument), str):
            return dict.fromkeys(species, given)
        if set(given) != set(species):
            raise InputError(
                f"{argument} has formulas for {listing(given, 10)}, and the survey has "
                f"{listing(species, 10)}. Give one for each, or select those species of the survey."
            )
        return {name: given[name] for name in species}

    def _by_pair(self, species: tuple[str, ...]) -> dict[str, str]:
        pairs = {_AND.join(pair): pair for pair in combinations(species, 2)}
        given: Mapping = (
            dict.fromkeys(pairs, self.pairs) if isinstance(self.pairs, str) else self.pairs
        )
        spellings = {
            _squeezed(mark.join(order)): key
            for key, pair in pairs.items()
            for order in (pair, pair[::-1])
            for mark in "&:"
        }
        chosen = {spellings.get(_squeezed(key)): formula for key, formula in given.items()}
        if None in chosen or len(chosen) < len(given):
            raise InputError(
                f"pairs names {listing(given, 10)}, of which one is unknown or repeated. The "
                f"survey's are {listing(pairs, 28)}."
            )
        return {key: chosen[key] for key in pairs if _squeezed(chosen.get(key, "~0")) != "~0"}


def _squeezed(text: str) -> str:
    return re.sub(r"\s", "", text)


@dataclass(frozen=True, kw_only=True, repr=False)
class _OfSpecies(IndependentModel):
    """The same with a formula for each species and for each pair that interacts."""

    alone: Mapping[str, str]
    pairs: Mapping[str, str]
    p: Mapping[str, str]
    shared: SharedArgument | None
    link: Mapping[str, str] | None
    priors: Mapping[str, Setting] | None
    gaps: GapsArgument

    title, citations, bound_class = Interacting.title, Interacting.citations, BoundInteracting

    def __post_init__(self) -> None:
        super().__post_init__()
        names = {rate_name("psi", name): _literal(name) for name in self.alone}
        pairs = {
            rate_name("pairs", pair): _literal(pair.replace(_AND, " and ")) for pair in self.pairs
        }
        sentences = {
            "Together": {
                rate: f"The odds ratio of {pair}, given the other species, is {{}}."
                for rate, pair in pairs.items()
            },
            "Detection": {
                rate_name("p", name): f"One visit finds {_literal(name)} with a chance of {{}}."
                for name in self.p
            },
        }
        object.__setattr__(self, "sentences", sentences)
        object.__setattr__(self, "headline", {name: f"{name}_fs" for name in names})

    def select(self, survey: xr.DataArray) -> xr.DataArray:
        return survey

    def _lacks(self, what: str) -> InputError:
        return InputError(f"Interacting has no {what}.")

    @cached_property
    def process(self) -> Together:  # type: ignore[override]
        species = list(self.alone)
        pairs = {_AND.join(pair): pair for pair in combinations(species, 2)}
        return Together.of(species, [pairs[key] for key in self.pairs])

    @cached_property
    def observation(self) -> EachSpecies:
        return EachSpecies.of(list(self.p))


def _literal(name: str) -> str:
    return name.replace("{", "{{").replace("}", "}}")
