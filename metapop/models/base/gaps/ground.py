"""What a model's formulas stand on: the patches that exist, and covariates without gaps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.description import FormulaModel
from metapop.models.base.gaps import impute
from metapop.models.base.gaps.drop import without_gaps
from metapop.models.base.gaps.needs import gaps_of, needs_of
from metapop.models.interface.protocol import Encodings
from metapop.models.parts.formula import Gaps, Level, SurveyCells
from metapop.models.parts.patches.availability import Availability

CellsOf: TypeAlias = Callable[[xr.DataArray, Availability | None], Mapping[Level, SurveyCells]]
REMEDY = " Or give the model gaps='drop' or gaps='impute'."
_IMPUTED, _AVAILABLE = "imputed covariates", "imputed availability"


@dataclass(frozen=True)
class Ground:
    survey: xr.DataArray
    cells: Mapping[Level, SurveyCells]
    availability: Availability | None = None
    imputed: Mapping[str, Gaps] = field(default_factory=dict)  # the covariates, by name
    dropped: str = ""  # in words

    @property
    def gaps(self) -> list[Gaps]:
        """All that is imputed, availability first."""
        first = self.availability and self.availability.gaps
        return [*([first] if first else []), *self.imputed.values()]

    @property
    def encodings(self) -> Encodings:
        found: dict[str, Any] = {}
        if self.imputed:
            found[_IMPUTED] = {name: own.encoding for name, own in self.imputed.items()}
        if self.availability and self.availability.gaps:
            found[_AVAILABLE] = self.availability.gaps.encoding
        return found


def lay_out(
    model: FormulaModel, survey: xr.DataArray, cells_of: CellsOf, encodings: Encodings | None
) -> Ground:
    """`cells_of` gives each level's cells, as they would be with every patch always there."""
    ground = _on_patches(model, survey, cells_of)
    if model.gaps == "impute":
        return _imputing(model, ground, encodings)
    availability, unknown = ground.availability, _unknown(ground)
    if model.gaps == "drop":
        gaps = gaps_of(needs_of(model, survey), ground.cells, survey)
        lacking = [(need.name, need.level, cells) for need, _, cells in gaps]
        if availability and unknown.any():
            level: Level = "season" if "season" in ground.cells else "transition"
            lacking.insert(0, (availability.factor.label, level, unknown))
        kept, dropped = without_gaps(survey, lacking)
        return replace(_on_patches(model, kept, cells_of), dropped=dropped) if dropped else ground
    if unknown.any():
        SurveyCells(survey, "season").refuse(
            unknown,
            lambda at: f"available={model.available!r} has no value for {at}. Fill it in.{REMEDY}",
        )
    for cells in ground.cells.values():
        cells.remedy = REMEDY
    return ground


def _on_patches(model: FormulaModel, survey: xr.DataArray, cells_of: CellsOf) -> Ground:
    if model.available is None:
        return Ground(survey, cells_of(survey, None))
    availability = Availability.of(model.available, survey)
    availability.refuse_detections(model.observation.beyond_doubt(survey))
    there = availability.possible
    masks = {"first_year": there[:, :1], "transition": there[:, :-1] | there[:, 1:]}
    standing_in = {"transition": availability.standing_in(len(there))}
    cells = {
        level: own.within(masks.get(own.level, there), standing_in.get(own.level))
        for level, own in cells_of(survey, availability).items()
    }
    return Ground(survey, cells, availability)


def _unknown(ground: Ground) -> np.ndarray:
    """(site, year, 1): where unknown availability matters."""
    if ground.availability is None:
        return np.zeros((1, 1, 1), bool)
    unknown, seasons = ground.availability.unknown[..., None], ground.cells.get("season")
    return unknown if seasons is None else unknown & seasons.used(unknown.shape)


def _imputing(model: FormulaModel, ground: Ground, encodings: Encodings | None) -> Ground:
    survey, availability = ground.survey, ground.availability
    if availability and _unknown(ground).any():
        availability = availability.imputing(survey)
    if availability and encodings is not None:
        fitted, own = encodings.get(_AVAILABLE), availability.gaps
        if not (own and own.encoding == fitted):  # a part of the fitted survey
            gaps = impute.rebuilt("availability", fitted) if fitted else None
            availability = availability.with_gaps(gaps, survey)
    known = _learned(model, ground) if encodings is None else encodings.get(_IMPUTED, {})
    imputed = {
        name: impute.with_priors(name, own, survey, availability) for name, own in known.items()
    }
    cells = {level: own.imputing(imputed) for level, own in ground.cells.items()}
    return Ground(survey, cells, availability, imputed)


def _learned(model: FormulaModel, ground: Ground) -> dict[str, Mapping[str, Any]]:
    survey, taken = ground.survey, dict[str, np.ndarray]()
    for need, own, _ in gaps_of(needs_of(model, survey), ground.cells, survey):
        if need.effect:
            raise InputError(
                f"gaps='impute' cannot impute {need.name!r} within {need.effect}. Use it in fixed "
                f"terms alone, such as poly({need.name}, 2) for a curve, or use gaps='drop'."
            )
        taken[need.name] = own | taken.get(need.name, False)
    return {name: impute.learned(name, own, survey) for name, own in taken.items()}
