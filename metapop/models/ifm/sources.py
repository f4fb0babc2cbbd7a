"""Sources whose strength follows more than a fixed area: yearly areas, or a formula."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from metapop.models.base.description import Rate
from metapop.models.base.parameters.predictors import Predictors
from metapop.models.ifm.settings import EMIGRATION
from metapop.models.interface.protocol import Arrays
from metapop.models.parts.formula import Filling, SurveyCells, build_design
from metapop.survey import is_gap

LOG_AREA = "log_area"


@dataclass(frozen=True)
class Sources:
    """`predictors` has the model's formulas and, as one more, the logarithm of area."""

    predictors: Predictors

    @classmethod
    def of(cls, predictors: Predictors, cells: SurveyCells, unit: float | None) -> "Sources":
        """Without a `unit` of area in ha, all sites have the same."""
        text = f"~ offset(log(area_ha / {unit!r}))" if unit else "~ 1"
        design = build_design(text, cells, parameter=LOG_AREA, intercept=False)
        rate = Rate("area", "transition", "log", whole=False, intercept=False)
        return cls(
            replace(
                predictors,
                rates={**predictors.rates, LOG_AREA: rate},
                roots={**predictors.roots, LOG_AREA: LOG_AREA},
                designs={**predictors.designs, LOG_AREA: design},
            )
        )

    @property
    def traits(self) -> tuple[str, ...]:
        return LOG_AREA, *[EMIGRATION] * (EMIGRATION in self.predictors.roots)

    @property
    def area_fillings(self) -> tuple[Filling, ...]:
        return self.predictors.designs[LOG_AREA].fillings

    def trait(self, name: str, draws: Arrays) -> np.ndarray:
        """(draw, site or 1, transition or 1)."""
        if name not in self.traits:
            return np.zeros((1, 1, 1))
        return np.nan_to_num(self.predictors.linear(name, draws)[..., 0])


@dataclass(frozen=True)
class FormulaEmigration:
    predictors: Predictors
    years: slice

    @property
    def variables(self) -> list[str]:
        design = self.predictors.designs[EMIGRATION]
        imputed = [own.variable for filling in design.fillings for own in filling.covariates]
        return [*[f"{EMIGRATION}_coef"] * bool(design.terms), *dict.fromkeys(imputed)]

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.predictors.designs[EMIGRATION].formula.fixed_covariates

    def log(self, draws: Arrays) -> np.ndarray:
        logs = np.nan_to_num(self.predictors.linear(EMIGRATION, draws)[..., 0])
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
