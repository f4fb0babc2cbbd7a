"""What visits see of N animals. `kernels.observation.counts` has the equations."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import gammaln

from metapop.errors import InputError
from metapop.models.parts.formula import Cells, SurveyCells
from metapop.models.parts.observation.marks import Mark, durations, measurements
from metapop.models.parts.observation.structure import Effort, Observation, effort_of
from metapop.models.parts.rates import Rates
from metapop.models.parts.tables.parts import Tables

_MODULE, _IMPOSSIBLE = "metapop.kernels.observation.counts", -1e30


@dataclass(frozen=True)
class Count(Mark):
    is_measured = True

    def read(self, survey: xr.DataArray) -> np.ndarray:
        if self.coordinate not in survey.coords:
            raise InputError(
                "The survey has no counts, which this model needs. Read it with counts=True "
                "(--counts), or fit its detections with observed='detections'."
            )
        cells, detected = SurveyCells(survey, "visit"), survey.values
        counts, made = measurements("counts", self.coordinate, cells), ~np.isnan(detected)
        cells.refuse(
            made & ~((counts >= 0) & (counts % 1 == 0)),
            lambda at: f"The count at {at} is not a whole number, 0 or more. Correct it.",
        )
        cells.refuse(
            made & ((counts > 0) != (detected == 1)),
            lambda at: f"The count at {at} does not fit its detection. Read with counts=True.",
        )
        return np.where(made, counts, 0)

    def as_coordinate(self, results: np.ndarray) -> np.ndarray:
        return np.asarray(results[1])


COUNTED = Count("count", "count")


@dataclass(frozen=True, kw_only=True)
class Counts(Observation):
    """Without a `mark`, only detections are seen. The states are numbers of animals."""

    removes: bool  # whether an animal is counted once at most
    duration: str | None

    def effort(self, cells: Cells, made: np.ndarray) -> Effort:
        return {"duration": durations(self.duration, cells, made) if self.duration else made * 1.0}

    def lay_out(self, tables: Tables, survey: xr.DataArray, codes: np.ndarray) -> None:
        seen = self.mark.read(survey).astype(int) if self.mark else (codes[0] == 1).astype(int)
        taken, animals = seen.cumsum(axis=2) if self.removes else seen, np.arange(tables.states)
        # Index -1 stands for every negative number, which makes too few animals impossible.
        log_factorials = np.append(
            gammaln(np.arange(max(tables.states, taken.max() + 1)) + 1), -_IMPOSSIBLE
        )
        constant = np.where(seen.any(axis=2, keepdims=True), _IMPOSSIBLE, 0.0)
        if self.mark:
            constant = -log_factorials[seen].sum(axis=2, keepdims=True)
            for counts in np.moveaxis(taken[..., -1:] if self.removes else seen, 2, 0):
                left = np.maximum(animals - counts[..., None], -1)
                constant = constant + (log_factorials[animals] - log_factorials[left])
        rows, data = tables.rows("p"), (seen, taken, effort_of(self, survey)["duration"])
        entries = np.broadcast(
            *(tables.lines(0)[:, 0], tables.states, seen.shape[2], int(rows.shape[1] > 1)),
            *(tables.columns(constant)[:, 0], rows[:, 0]),
            *(tables.columns(values)[:, 0] for values in data),
        )
        of = "" if self.mark else "_of_detections"
        tables.add_part(
            (f"{_MODULE}:add_log_likelihood{of}", f"{_MODULE}:add_gradient{of}"), entries
        )

    def acting(self, rates: Rates, effort: Effort) -> Rates:
        """Return the probability `p` that a visit finds one animal."""
        return {"p": np.nan_to_num(1 - (1 - rates["p"]) ** effort["duration"])}

    def first_detection(self, rates: Rates, state: int, layer: int = 0) -> np.ndarray:
        return 1 - (1 - rates["p"]) ** state

    def conditionals(self, rates: Rates, states: np.ndarray, results: np.ndarray) -> np.ndarray:
        animals, counts = states[..., None], np.nan_to_num(results[-1])
        animals = animals - (counts.cumsum(axis=2) - counts) if self.removes else animals
        probabilities = np.full(results.shape, np.nan)
        probabilities[0] = 1 - (1 - rates["p"][0]) ** np.maximum(animals, 0)
        return np.where(np.isnan(results), np.nan, probabilities)

    def simulate(
        self, rates: Rates, states: np.ndarray, visits: int, rng: np.random.Generator
    ) -> np.ndarray:
        counts, left = np.zeros((*states.shape, visits), np.float32), states.astype(int)
        for visit in range(visits):
            counts[..., visit] = seen = rng.binomial(left, rates["p"][0, ..., visit])
            left = left - seen * self.removes
        return np.array([counts > 0, counts][: 1 + bool(self.mark)], np.float32)

    def discrepancies(
        self, rates: Rates, expected: np.ndarray, results: np.ndarray
    ) -> dict[str, float]:
        """Return chi-squares of the results, where the model `expected` so many animals."""
        seen, p = np.nan_to_num(results[-1]), rates["p"][0] * ~np.isnan(results[0])
        if self.removes:
            p = -np.diff(np.cumprod(1 - p, axis=2), prepend=1)
        means = expected[..., None] * p if self.mark else -np.expm1(-expected[..., None] * p)
        totals, mean_totals = (values.sum(axis=2, keepdims=True) for values in (seen, means))
        shared_out = totals * means / mean_totals.clip(1e-12)
        what = "counts" if self.mark else "detections"
        # The added half keeps a single unlikely animal from outweighing the rest.
        return {
            f"spread of {what} between sites": np.nansum(
                (totals - mean_totals) ** 2 / (mean_totals + 0.5)
            ),
            f"spread of {what} between visits": np.nansum(
                (seen - shared_out) ** 2 / (shared_out + 0.5)
            ),
        }
