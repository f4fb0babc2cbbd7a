"""The sites' areas, as a model of coupled sites takes them."""

import numpy as np
import pandas as pd
import xarray as xr

from metapop.models.ifm.settings import Settings, has_areas
from metapop.models.parts.formula import SurveyCells
from metapop.survey import areas_ha, yearly_values


def checked_areas(survey: xr.DataArray, cells: SurveyCells) -> np.ndarray:
    """In ha, (site, transition or 1). Those that no cell needs are the usual one."""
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
    """(site, year or 1) in the model's unit, without a fit. An unknown one is the last known."""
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
