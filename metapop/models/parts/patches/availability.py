"""In which years each patch exists."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.models.parts.formula import Gaps, SurveyCells
from metapop.models.parts.formula.conditions import condition, values_of
from metapop.models.parts.formula.factors import Factor
from metapop.models.parts.patches.drying import Drying
from metapop.survey import counts


@dataclass(frozen=True)
class Availability:
    factor: Factor
    values: np.ndarray  # (site, year): 1, 0, or NaN where it is unknown
    numbers: np.ndarray  # the same shape: each cell's gap, or -1
    gaps: Gaps | None = None  # if the unknown are imputed

    @classmethod
    def of(cls, text: str, survey: xr.DataArray) -> "Availability":
        return cls.at_condition(condition("available", text, SurveyCells(survey, "visit")), survey)

    @classmethod
    def at_condition(cls, factor: Factor, survey: xr.DataArray) -> "Availability":
        """Evaluate a condition. If it varies by visit, one visit with a patch makes the year's."""
        text = factor.label
        cells = SurveyCells(survey, "visit")
        values = values_of("available", factor, cells)
        values = np.broadcast_to(values, (*cells.shape[:2], values.shape[2]))
        SurveyCells(survey, "season").refuse(
            np.fmin.reduce(values, axis=2, keepdims=True) < 0,
            lambda at: (
                f"available={text!r} is negative for {at}. Use 0 for a year without a patch and "
                f"leave an unknown one blank, or write a condition, such as '{text} > 0'."
            ),
        )
        return cls(factor, np.fmax.reduce(np.sign(values), axis=2), np.full(values.shape[:2], -1))

    def refuse_detections(self, survey: xr.DataArray) -> None:
        detected = counts(survey)[1].reshape(-1, *self.values.shape).any(axis=0)
        SurveyCells(survey, "season").refuse(
            (detected & ~self.possible)[..., None],
            lambda at: (
                f"There is a detection at {at}, but available={self.factor.label!r} says that "
                "there was no patch then. Correct the record or the covariate. If animals do "
                "stay in such a patch, put the covariate in a formula instead."
            ),
        )

    @property
    def possible(self) -> np.ndarray:
        return np.asarray(self.values != 0)

    @property
    def unknown(self) -> np.ndarray:
        return np.asarray(np.isnan(self.values))

    def possible_at(self, variable: xr.Variable) -> np.ndarray:
        """Flag, in a covariate's shape, its values from the site-years that may have a patch."""
        if not {"site", "year"} <= set(variable.dims):
            return np.ones(variable.shape, bool)
        return xr.Variable(("site", "year"), self.possible).set_dims(dict(variable.sizes)).values

    @cached_property
    def drying(self) -> Drying:
        return Drying.of(self.values)

    def standing_in(self, sites: int) -> np.ndarray:
        """Return (site, year): the year itself, or else the next with a patch, or else the last.

        Sites past the survey's are always there.
        """
        years = np.arange(self.values.shape[1])
        there = np.pad(self.possible, ((0, sites - len(self.values)), (0, 0)), constant_values=1)
        later = np.minimum.accumulate(np.where(there, years, len(years))[:, ::-1], axis=1)[:, ::-1]
        earlier = np.maximum.accumulate(there * years, axis=1)
        return np.where(later < len(years), later, earlier)

    def imputing(self, survey: xr.DataArray) -> "Availability":
        """Return a copy with a gap for each unknown year, which depends on the year before."""
        site, year = np.nonzero(self.unknown)
        follows = (year > 0) & self.unknown[site, year - 1]
        probabilities = self.drying.of_unknown(self.values)[site, year]
        known = np.nan_to_num(self.values[site, year - 1]).astype(int)
        probabilities[~follows] = probabilities[~follows, known[~follows], None]
        labels = {"site": survey["site"].values[site], "year": survey["year"].values[year]}
        both = np.stack([1 - probabilities, probabilities], axis=-1)
        gaps = Gaps("availability", np.array([0.0, 1.0]), labels, both, follows)
        return self.with_gaps(gaps, survey)

    def with_gaps(self, gaps: Gaps | None, survey: xr.DataArray) -> "Availability":
        if gaps is None:
            return replace(self, numbers=np.full(self.values.shape, -1), gaps=None)
        numbers = gaps.locate(xr.Variable(("site", "year"), self.values), survey.coords.variables)
        return replace(self, numbers=numbers, gaps=gaps)

    def at(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """Flag the (draw or 1, site, year) that have a patch."""
        if self.gaps is None:
            return self.possible[None]
        imputed = draws[self.gaps.variable][:, self.numbers] > 0.5
        return np.where(self.numbers < 0, self.possible, imputed)
