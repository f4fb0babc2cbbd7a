"""What a survey's coordinates add to a visit's result: that it was certain, or showed breeding.

*Results* are (layer, site, year, visit): 1, 0, or NaN for no visit. The layers are each species'
detections, and then those that have the mark.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from metapop.errors import InputError
from metapop.models.parts.formula import Cells, SurveyCells
from metapop.models.parts.formula.conditions import condition, values_of
from metapop.survey import has_states


def flags(argument: str, text: str, cells: Cells, needed: np.ndarray) -> np.ndarray:
    """Flag the cells where an argument's condition holds. It must be 0 or 1 in those `needed`."""
    values = values_of(argument, condition(argument, text, cells), cells)
    cells.refuse(
        np.isnan(values) & needed,
        lambda at: f"{argument}={text!r} has no value for {at}. Fill in 1 for yes or 0 for no.",
    )
    cells.refuse(
        (values != 0) & (values != 1) & needed,
        lambda at: (
            f"{argument}={text!r} is neither 0 nor 1 for {at}. Write a condition, such as "
            f"{argument}='{text} > 1'."
        ),
    )
    return np.asarray(values == 1)


def measurements(argument: str, column: str, cells: Cells) -> np.ndarray:
    """Return the covariate that an argument names, which must hold numbers."""
    values = cells.column(column, f"{argument}={column!r}")
    if values.dtype.kind not in "fiu" and pd.notna(values).any():
        raise InputError(f"{argument}={column!r} must hold plain numbers, all in one unit.")
    return values.astype(float)


def durations(column: str, cells: Cells, needed: np.ndarray, remedy: str = "") -> np.ndarray:
    """Return how long each of the `needed` visits took, and 0 for the others."""
    values = measurements("duration", column, cells)
    cells.refuse(
        needed & ~((values > 0) & np.isfinite(values)),
        lambda at: f"duration={column!r} is missing or not above 0 for {at}. Fill it in.{remedy}",
    )
    return np.where(needed, values, 0)


@dataclass(frozen=True)
class Mark(ABC):
    name: str  # a word for the detections that have it
    coordinate: str

    is_measured: ClassVar[bool] = False  # if so, its layer holds amounts, such as counts

    @abstractmethod
    def read(self, survey: xr.DataArray) -> np.ndarray:
        """Flag the visits of one species' survey that have the mark, or give its amounts."""

    @abstractmethod
    def as_coordinate(self, results: np.ndarray) -> np.ndarray: ...


class Certain(Mark):
    def read(self, survey: xr.DataArray) -> np.ndarray:
        cells, detected = SurveyCells(survey, "visit"), survey.values
        marked = flags("certain", self.coordinate, cells, detected == 1)
        cells.refuse(
            marked & (detected == 0),
            lambda at: (
                f"certain={self.coordinate!r} marks {at}, which has no detection. Correct the "
                "record. If it marks visits whose method makes no false detections, give it as "
                "exact= instead."
            ),
        )
        return np.asarray(marked & (detected == 1))

    def as_coordinate(self, results: np.ndarray) -> np.ndarray:
        return np.asarray(results[1])


class SecondState(Mark):
    def read(self, survey: xr.DataArray) -> np.ndarray:
        if not has_states(survey):
            raise InputError(
                "The survey does not say which detections showed state 2, which this model needs. "
                "Code the visits 0, 1 or 2, and read them with states=True."
            )
        cells, detected = SurveyCells(survey, "visit"), survey.values
        values = cells.column(self.coordinate, "The model")
        cells.refuse(
            ((detected == 0) & (values != 0)) | ((detected == 1) & (values != 1) & (values != 2)),
            lambda at: (
                f"The survey's {self.coordinate!r} does not fit its detection at {at}. It must be "
                "0 without a detection, and 1 or 2 with one. Read the survey with states=True."
            ),
        )
        return np.asarray((values == 2) & (detected == 1))

    def as_coordinate(self, results: np.ndarray) -> np.ndarray:
        return np.asarray(results.sum(axis=0))


def results_of(survey: xr.DataArray, mark: Mark | None) -> np.ndarray:
    detected = survey.values.reshape(-1, *survey.shape[-3:])
    return detected if mark is None else np.concatenate([detected, detected * mark.read(survey)])


def with_results(survey: xr.DataArray, results: np.ndarray, mark: Mark | None) -> xr.DataArray:
    """Return a survey of the same sites and covariates that holds these results."""
    if mark is None:
        return survey.copy(deep=False, data=results.reshape(survey.shape))
    marks = {mark.coordinate: (survey.dims, mark.as_coordinate(results))}
    return survey.copy(deep=False, data=results[0]).assign_coords(marks)
