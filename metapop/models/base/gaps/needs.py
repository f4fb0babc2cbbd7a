"""Which covariates a model needs on which cells, and the gaps among those."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from metapop.models.base.description import FormulaModel
from metapop.models.parts.formula import Level, SurveyCells, parse
from metapop.models.parts.formula.cells import AXES
from metapop.survey import is_gap


@dataclass(frozen=True)
class Need:
    name: str
    level: Level
    effect: str = ""  # the random effect or spline that has it, if one does


def needs_of(model: FormulaModel, survey: xr.DataArray) -> Iterator[Need]:
    """Those that the survey has; the formulas refuse the others in their own words."""
    found = [Need("area_ha", "transition")] * model.uses_areas(survey)
    for root in dict.fromkeys(model.roots.values()):
        formula, level = parse(model.formula(root)), model.rates[root].level
        found += [Need(name, level) for name in formula.fixed_covariates]
        for effect in formula.effects:
            names = *effect.groups, *(effect.covariate.covariates if effect.covariate else ())
            found += [Need(name, level, effect.label) for name in names]
    for need in found:
        allowed = AXES if need.level == "visit" else AXES[:2]
        if need.name in survey.coords and set(survey[need.name].dims) <= set(allowed):
            yield need


def gaps_of(
    needs: Iterable[Need], cells: Mapping[Level, SurveyCells], survey: xr.DataArray
) -> Iterator[tuple[Need, np.ndarray, np.ndarray]]:
    """Each need with gaps, the covariate's values that it takes, and its cells that lack one."""
    for need in needs:
        gaps, own = is_gap(np.asarray(survey[need.name].values)), cells[need.level]
        numbers = own.arranged(need.name, np.arange(gaps.size).reshape(gaps.shape))
        lacking = gaps.ravel()[numbers] & (True if own.mask is None else own.mask)
        if lacking.any():
            taken = np.zeros(gaps.size, bool)
            taken[numbers[own.used(numbers.shape)]] = True
            yield need, taken.reshape(gaps.shape), np.broadcast_to(lacking, own.shape)
