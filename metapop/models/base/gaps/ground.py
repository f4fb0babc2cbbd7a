"""The cells of a model's formulas, once absent patches and gaps in covariates are dealt with."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from metapop.errors import InputError
from metapop.models.base.description import FormulaModel
from metapop.models.base.gaps import impute
from metapop.models.base.gaps.drop import without_gaps
from metapop.models.interface.protocol import Encodings
from metapop.models.parts.formula import Gaps, Level, SurveyCells, parse
from metapop.models.parts.formula.cells import AXES
from metapop.models.parts.observation.structure import Effort, effort_of
from metapop.models.parts.patches.availability import Availability
from metapop.survey import is_gap

CellsOf: TypeAlias = Callable[[xr.DataArray, Availability | None], Mapping[Any, SurveyCells]]
REMEDY = " Or give the model gaps='drop' or gaps='impute'."
_IMPUTED, _AVAILABLE = "imputed covariates", "imputed availability"


@dataclass(frozen=True)
class Ground:
    """The survey that a model keeps, with each level's cells and all that is imputed."""

    survey: xr.DataArray
    cells: Mapping[str, SurveyCells]  # by level, and by rate where that has only some of a level's
    availability: Availability | None = None
    imputed: Mapping[str, Gaps] = field(default_factory=dict)  # the covariates, by name
    dropped: str = ""  # what gaps="drop" left out, in words

    @property
    def gaps(self) -> list[Gaps]:
        """Return all that is imputed, availability first."""
        first = self.availability and self.availability.gaps
        return [*([first] if first else []), *self.imputed.values()]

    @property
    def encodings(self) -> Encodings:
        encodings: dict[str, Any] = {}
        if self.imputed:
            encodings[_IMPUTED] = {name: gaps.encoding for name, gaps in self.imputed.items()}
        if self.availability and self.availability.gaps:
            encodings[_AVAILABLE] = self.availability.gaps.encoding
        return encodings


def lay_out(
    model: FormulaModel, survey: xr.DataArray, cells_of: CellsOf, encodings: Encodings | None
) -> Ground:
    """Apply `available=` and `gaps=`. `cells_of` gives the cells with every patch there."""
    ground = _on_patches(model, survey, cells_of)
    if model.gaps == "impute":
        return _imputing(model, ground, encodings)
    availability, unknown = ground.availability, _unknown(ground)
    if model.gaps == "drop":
        lacking = [(name, cells.level, at) for name, cells, _, at in _gaps(model, ground)]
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
    ground = _with_availability(model, survey, cells_of)
    masks = visits_by_root(model.roots, effort_of(model.observation, survey))
    of_rates = {root: ground.cells["visit"].within(mask) for root, mask in masks.items()}
    return replace(ground, cells={**ground.cells, **of_rates}) if masks else ground


def visits_by_root(roots: Mapping[str, str], effort: Effort) -> dict[str, np.ndarray]:
    """Return the visits of each formula that acts on only some, as one source's does."""
    masks: dict[str, np.ndarray] = {}
    for name in roots.keys() & effort.keys():
        masks[roots[name]] = masks.get(roots[name], False) | effort[name]
    return masks


def _with_availability(model: FormulaModel, survey: xr.DataArray, cells_of: CellsOf) -> Ground:
    if model.available is None:
        return Ground(survey, cells_of(survey, None))
    availability = Availability.of(model.available, survey)
    availability.refuse_detections(model.observation.beyond_doubt(survey))
    there = availability.possible
    masks = {"first_year": there[:, :1], "transition": there[:, :-1] | there[:, 1:]}
    standing_in = {"transition": availability.standing_in(len(there))}
    cells = {
        level: every.within(masks.get(every.level, there), standing_in.get(every.level))
        for level, every in cells_of(survey, availability).items()
    }
    return Ground(survey, cells, availability)


def _unknown(ground: Ground) -> np.ndarray:
    """Flag the (site, year, 1) whose availability is unknown and matters."""
    if ground.availability is None:
        return np.zeros((1, 1, 1), bool)
    unknown, seasons = ground.availability.unknown[..., None], ground.cells.get("season")
    return unknown if seasons is None else unknown & seasons.used(unknown.shape)


def _imputing(model: FormulaModel, ground: Ground, encodings: Encodings | None) -> Ground:
    survey, availability = ground.survey, ground.availability
    if availability and _unknown(ground).any():
        availability = availability.imputing(survey)
    if availability and encodings is not None:
        fitted = encodings.get(_AVAILABLE)
        if not (availability.gaps and availability.gaps.encoding == fitted):  # a part of the survey
            gaps = impute.rebuilt("availability", fitted) if fitted else None
            availability = availability.with_gaps(gaps, survey)
    known = _learned(model, ground) if encodings is None else encodings.get(_IMPUTED, {})
    imputed = {name: impute.with_priors(name, known[name], survey, availability) for name in known}
    cells = {level: plain.imputing(imputed) for level, plain in ground.cells.items()}
    return Ground(survey, cells, availability, imputed)


def _learned(model: FormulaModel, ground: Ground) -> dict[str, Mapping[str, Any]]:
    """Return the encoding of each covariate's gaps, from the values that the model takes."""
    survey, taken = ground.survey, dict[str, np.ndarray]()
    for name, cells, effect, _ in _gaps(model, ground):
        if effect:
            raise InputError(
                f"gaps='impute' cannot impute {name!r} within {effect}. Use it in fixed "
                f"terms alone, such as poly({name}, 2) for a curve, or use gaps='drop'."
            )
        flags = taken.setdefault(name, np.zeros(survey[name].shape, bool))
        numbers = cells.arranged(name, np.arange(flags.size).reshape(flags.shape))
        flags.put(numbers[cells.used(numbers.shape)], True)
    return {name: impute.learned(name, flags, survey) for name, flags in taken.items()}


def _gaps(
    model: FormulaModel, ground: Ground
) -> Iterator[tuple[str, SurveyCells, str, np.ndarray]]:
    """Yield each use of a covariate with gaps: its name, cells, effect if any, and the gaps."""
    survey, uses = ground.survey, list[tuple[str, SurveyCells, str]]()
    if model.uses_areas(survey):
        uses.append(("area_ha", ground.cells["transition"], ""))
    for root in dict.fromkeys(model.roots.values()):
        formula = parse(model.formula(root))
        cells = ground.cells.get(root) or ground.cells[model.rates[root].level]
        uses += [(name, cells, "") for name in formula.fixed_covariates]
        for effect in formula.effects:
            names = *effect.groups, *(effect.covariate.covariates if effect.covariate else ())
            uses += [(name, cells, effect.label) for name in names]
    for name, cells, label in uses:
        allowed = AXES if cells.level == "visit" else AXES[:2]
        if name not in survey.coords or not set(survey[name].dims) <= set(allowed):
            continue  # the formula refuses it in its own words
        gaps = is_gap(np.asarray(survey[name].values))
        lacking = cells.arranged(name, gaps) & (True if cells.mask is None else cells.mask)
        if lacking.any():
            yield name, cells, label, np.broadcast_to(lacking, cells.shape)
