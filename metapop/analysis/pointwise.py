"""A survey's log-likelihood in units that cross-validation can leave out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.models.interface.protocol import BoundModel

_LEAST_PROBABILITY = 1e-36  # below it, the samplers take a transition for impossible


@dataclass(frozen=True)
class SummedOut:
    """Of independent sites: the detections given the parameters alone."""

    bound: BoundModel
    needs_states = False

    def __call__(self, draws: xr.Dataset) -> xr.DataArray:
        """(sample, unit)."""
        found = self.bound.log_likelihood(draws)
        unit = "a site in a year" if "year" in found.coords else "a site, over all its years"
        return found.assign_attrs(unit=unit, given="the parameters and random effects")


@dataclass(frozen=True)
class OneYearAhead:
    """Of coupled sites: a site-year's detections given its earlier ones, and others' states.

    The site's own states are summed out. They are drawn to fit its detections, so importance
    sampling could not learn from them how surprising those were.
    """

    bound: BoundModel
    needs_states = True

    @cached_property
    def results(self) -> np.ndarray:
        return self.bound.results()

    def __call__(self, draws: xr.Dataset) -> xr.DataArray:
        """(sample, unit)."""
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
        """The surveyed patches (site, year) whose state the model, or every member, predicts."""
        units = ~np.isnan(self.results[0]).all(axis=-1)
        if self.bound.availability is not None:
            units &= self.bound.availability.possible
        return units & self.bound.predicted_states(draw, self.results)

    def filtered(self, draw: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance of each site-year's results, and of each site's being occupied last."""
        results, z = self.results, draw["z"].values
        occupied, probabilities = self.bound.either_state(draw, z, results)
        if np.isnan(probabilities).all():  # detection is perfect, so one detection shows the state
            detected, missed = ((results[0] == value).any(axis=-1) for value in (1, 0))
            seen = np.array([~detected, detected | ~missed])
        else:
            seen = np.nanprod(np.where(results == 1, probabilities, 1 - probabilities), axis=(1, 4))
        found, before = np.empty(z.shape), np.zeros(len(z))
        for year in range(z.shape[1]):
            ahead = (1 - before) * occupied[0, :, year] + before * occupied[1, :, year]
            present = ahead * seen[1, :, year]
            found[:, year] = total = present + (1 - ahead) * seen[0, :, year]
            # Where the model predicts no state, the drawn one stands.
            before = np.divide(present, total, out=z[:, year].astype(float), where=total > 0)
        return found, before


def pointwise(bound: BoundModel) -> SummedOut | OneYearAhead:
    return SummedOut(bound) if bound.sums_out_states else OneYearAhead(bound)
