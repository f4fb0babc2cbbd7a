"""What sets a source's strength: its area, which may change, and any formula for emigration."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.base.description import Rate
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.ifm.settings import EMIGRATION, Settings, has_areas
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import SurveyCells, build_design
from metapop.survey import areas_ha, is_gap, yearly_values

LOG_AREA = "log_area"


def checked_areas(survey: xr.DataArray, cells: SurveyCells) -> np.ndarray:
    """Return the areas (site, transition or 1) in ha. Those that no cell needs are the median."""
    if "area_ha" not in survey.coords or survey["area_ha"].dtype.kind not in "iuf":
        areas_ha(survey)
    areas = cells.column("area_ha", "The model")[..., 0].astype(float)
    areas = np.broadcast_to(areas, (cells.shape[0], areas.shape[1]))
    wrong = ~(np.isfinite(areas) & (areas > 0))
    if (needed := wrong[..., None] & cells.used((*wrong.shape, 1))).any():
        if "year" not in survey["area_ha"].dims:
            areas_ha(survey.isel(site=needed.ravel()))
        cells.refuse(
            needed & (areas == 0)[..., None],
            lambda at: (
                f"The area is 0 for {at}. If there was no patch then, say so to the model with "
                "available=, as in available='area_ha'. If there was, correct the area."
            ),
        )
        cells.refuse(needed, lambda at: f"There is no area for {at}. Fill it in.{cells.remedy}")
    return _or_usual(areas)


def yearly_areas(model: Settings, survey: xr.DataArray) -> np.ndarray:
    """Return the areas (site, year or 1) in the model's unit. An unknown one is the last known."""
    if not has_areas(survey):
        return np.ones((survey.sizes["site"], 1))
    if "year" not in survey["area_ha"].dims:
        lenient = model.available is not None or model.gaps != "refuse"
        areas = yearly_values(survey, "area_ha")[:, 0] if lenient else areas_ha(survey)
        return _or_usual(areas[:, None]) / model.unit_of_area
    table = pd.DataFrame(yearly_values(survey, "area_ha"))
    return _or_usual(table[table > 0].ffill(axis=1).bfill(axis=1).to_numpy()) / model.unit_of_area


def _or_usual(areas: np.ndarray) -> np.ndarray:
    known = np.isfinite(areas) & (areas > 0)
    return np.where(known, areas, np.median(areas[known]) if known.any() else 1)


def with_log_area(predictors: Predictors, cells: SurveyCells, unit: float | None) -> Predictors:
    """Add log area to the formulas. Without a `unit` of area in ha, all sites have the same."""
    text = f"~ offset(log(area_ha / {unit!r}))" if unit else "~ 1"
    design = build_design(text, cells, parameter=LOG_AREA, intercept=False)
    rate = Rate("area", "transition", "log", whole=False, intercept=False)
    return replace(
        predictors,
        rates={**predictors.rates, LOG_AREA: rate},
        roots={**predictors.roots, LOG_AREA: LOG_AREA},
        designs={**predictors.designs, LOG_AREA: design},
    )


def by_site_and_year(predictors: Predictors, name: str, draws: Arrays) -> np.ndarray:
    """Return a linear predictor (draw, site or 1, year or 1), with 0 where no cell needs it."""
    return np.nan_to_num(predictors.linear(name, draws)[..., 0])


@dataclass(frozen=True)
class FormulaEmigration:
    predictors: Predictors
    years: slice

    @property
    def variables(self) -> list[str]:
        design = self.predictors.designs[EMIGRATION]
        imputed = [gaps.variable for filling in design.fillings for gaps in filling.covariates]
        return [*[f"{EMIGRATION}_coef"] * bool(design.terms), *dict.fromkeys(imputed)]

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.predictors.designs[EMIGRATION].formula.fixed_covariates

    def log(self, draws: Arrays) -> np.ndarray:
        logs = by_site_and_year(self.predictors, EMIGRATION, draws)
        return logs[:, :, self.years] if logs.shape[2] > 1 else logs


def with_last_year(survey: xr.DataArray, name: str, transitions: SurveyCells) -> xr.DataArray:
    """No fit needs a covariate's last year, so a gap there takes the value of the year before."""
    if name not in survey.coords or "year" not in survey[name].dims or survey.sizes["year"] < 2:
        return survey
    variable = survey[name].variable.transpose(..., "year")
    values, before = np.array(variable.values), transitions.column(name, "")[:, -1, 0]
    values = values.astype(object) if values.dtype.kind in "UT" else values
    last = values[..., -1]
    values[..., -1] = np.where(is_gap(last), before.reshape(last.shape), last)
    return survey.assign_coords({name: (variable.dims, values)})
