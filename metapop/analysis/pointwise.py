"""A survey's log-likelihood in units that cross-validation can leave out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.models.interface.protocol import BoundModel

_LEAST_PROBABILITY = 1e-36  # below it, the samplers take a transition for impossible


@dataclass(frozen=True)
class SummedOut:
    """The likelihood of independent sites' detections, given the parameters alone."""

    bound: BoundModel
    needs_states = False

    def __call__(self, draws: xr.Dataset) -> xr.DataArray:
        """Return the log-likelihood (sample, unit)."""
        values = self.bound.log_likelihood(draws)
        unit = "a site in a year" if "year" in values.coords else "a site, over all its years"
        return values.assign_attrs(unit=unit, given="the parameters and random effects")


@dataclass(frozen=True)
class OneYearAhead:
    """The likelihood of each coupled site-year, given its past detections and others' states.

    The site's own states are summed out. They are drawn to fit its detections, so importance
    sampling could not learn from them how surprising those were.
    """

    bound: BoundModel
    needs_states = True

    @cached_property
    def results(self) -> np.ndarray:
        return self.bound.results()

    def __call__(self, draws: xr.Dataset) -> xr.DataArray:
        """Return the log-likelihood (sample, unit)."""
        sites, years = np.nonzero(self._units(draws.isel(sample=0)))
        values = [
            self.filtered(draws.isel(sample=k))[0][sites, years] for k in range(len(draws["z"]))
        ]
        survey = self.bound.survey
        return xr.DataArray(
            np.log(np.maximum(values, _LEAST_PROBABILITY)),
            {
                "site": ("unit", survey["site"].values[sites]),
                "year": ("unit", survey["year"].values[years]),
            },
            ("sample", "unit"),
            attrs={
                "unit": "a site in a year",
                "given": "the parameters, random effects, the site's earlier detections, and the "
                "other sites' earlier states",
            },
        )

    def _units(self, draw: xr.Dataset) -> np.ndarray:
        """Flag the surveyed patches (site, year) whose state the model or all members predict."""
        units = ~np.isnan(self.results[0]).all(axis=-1)
        if self.bound.availability is not None:
            units &= self.bound.availability.possible
        return units & self.bound.predicted_states(draw, self.results)

    def filtered(self, draw: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Return each site-year's likelihood, and each site's last probability of occupancy."""
        results, z = self.results, draw["z"].values
        occupied, probabilities = self.bound.either_state(draw, z, results)
        if np.isnan(probabilities).all():  # detection is perfect, so one detection shows the state
            detected, missed = ((results[0] == value).any(axis=-1) for value in (1, 0))
            given_state = np.array([~detected, detected | ~missed])
        else:
            given_state = np.nanprod(
                np.where(results == 1, probabilities, 1 - probabilities), axis=(1, 4)
            )
        likelihood, before = np.empty(z.shape), np.zeros(len(z))
        for year in range(z.shape[1]):
            ahead = (1 - before) * occupied[0, :, year] + before * occupied[1, :, year]
            present = ahead * given_state[1, :, year]
            likelihood[:, year] = total = present + (1 - ahead) * given_state[0, :, year]
            # Where the model predicts no state, the drawn one stands.
            before = np.divide(present, total, out=z[:, year].astype(float), where=total > 0)
        return likelihood * self.bound.densities(draw, results), before


def pointwise(bound: BoundModel) -> SummedOut | OneYearAhead:
    """Return a function from draws to the log-likelihood of each unit that can be left out."""
    return SummedOut(bound) if bound.sums_out_states else OneYearAhead(bound)
