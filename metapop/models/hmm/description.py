"""The bases of the models of independent sites that users construct."""

from collections.abc import Mapping
from typing import ClassVar

import xarray as xr

from metapop.errors import InputError, listing
from metapop.models.base.description import FormulaModel
from metapop.models.hmm.bound import Bound
from metapop.models.hmm.structure import Process
from metapop.models.interface.protocol import BoundModel, Encodings
from metapop.models.parts.formula.effects.grouped import Grouped
from metapop.models.parts.rates import Rate
from metapop.survey import check_survey


class IndependentModel(FormulaModel):
    """A frozen dataclass with a field for each rate of its process and of its observation."""

    process: ClassVar[Process]
    estimable_effects = (Grouped,)
    bound_class: ClassVar[type[Bound]] = Bound
    single_season: ClassVar[str] = "Occupancy"  # the model to use where there is one year

    def declared_rates(self) -> Mapping[str, Rate]:
        rates = self.process.rates | self.observation.rates
        return {name: rates[name] for name in (*self.arguments, *rates) if name in rates}

    @property
    def has_dynamics(self) -> bool:
        return self.process.is_dynamic

    def bind(self, survey: xr.DataArray, encodings: Encodings | None = None) -> BoundModel:
        survey = self.select(check_survey(survey))
        if self.has_dynamics and survey.sizes["year"] < 2:
            raise InputError(
                f"The survey has one year, and {type(self).__name__} needs two or more. "
                f"Use mp.{self.single_season}, or check that the years were read."
            )
        return self.bound_class(self, self.process, survey, encodings)


class TwoSpeciesModel(IndependentModel):
    """A model of a dominant species, A, and a subordinate one, B."""

    dominant: str
    subordinate: str
    single_season = "TwoSpecies"

    def __post_init__(self) -> None:
        for role in ("dominant", "subordinate"):
            object.__setattr__(self, role, str(getattr(self, role)))
        if self.dominant == self.subordinate:
            raise InputError(
                f"dominant and subordinate are both {self.dominant!r}. Name two species."
            )
        super().__post_init__()

    def select(self, survey: xr.DataArray) -> xr.DataArray:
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
