"""Which patches exist in the years to come."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.special import expit

from metapop.models.interface.protocol import Arrays, BoundModel
from metapop.models.parts.patches.availability import Availability

FREE = -1


@dataclass
class Patches:
    """Future patches, which stay as in the last surveyed year unless a scenario says otherwise."""

    bound: BoundModel
    sites: int
    # From some steps on, by site: 0 or 1 where the scenario decides, and else FREE.
    forced: dict[int, np.ndarray] = field(default_factory=dict)
    drying_from: float = np.inf  # the first step in which they dry and refill

    def decided(self, step: float) -> np.ndarray:
        """Return what the scenario has forced on each site by a step: 0, 1 or `FREE`."""
        steps = [first for first in self.forced if first <= step]
        return self.forced[max(steps)] if steps else np.full(self.sites, FREE, np.int8)

    def follow(self, covariate: str) -> bool:
        """Return whether this covariate decides which patches exist."""
        availability = self.bound.availability
        return bool(availability and covariate in availability.factor.covariates)

    def force(self, survey: xr.DataArray, rows: np.ndarray, step: int) -> None:
        """From a step on, give some sites the availability that a changed survey implies."""
        assert self.bound.availability is not None
        values = Availability.at_condition(self.bound.availability.factor, survey).values[rows, -1]
        self.forced[step] = forced = self.decided(step).copy()
        forced[rows[~np.isnan(values)]] = values[~np.isnan(values)]

    def possible(self, step: float) -> np.ndarray:
        """Flag the sites that may have a patch in a step, were there no drying."""
        there, availability = np.ones(self.sites, bool), self.bound.availability
        if availability:
            there[: len(availability.values)] = availability.possible[:, -1]
        forced = self.decided(step)
        return np.where(forced == FREE, there, forced > 0)

    def run(self, draws: Arrays, keys: np.ndarray, years: int) -> np.ndarray | None:
        """Flag the patches (replicate, year, site), or return None if they are always there."""
        from metapop.kernels.basics.streams import BORROWED_YEAR, DRYING, stream, uniform

        if (fitted := self.bound.available(draws)) is None or self.bound.availability is None:
            return None
        there = np.ones((len(keys), years + 1, self.sites), bool)
        there[:, 0, : fitted.shape[1]], sites = fitted[..., -1], np.arange(self.sites)
        for step in range(1, years + 1):
            there[:, step] = before = there[:, step - 1]
            if step >= self.drying_from:
                drying = self.bound.availability.drying
                # The year whose covariates the step borrows, where every year was surveyed.
                turn = uniform(stream(keys, step, BORROWED_YEAR), 0)  # type: ignore[arg-type]
                year = drying.transitions[drying.seen[(turn * len(drying.seen)).astype(int)]]  # type: ignore[attr-defined]
                site_effect = np.pad(drying.sites, (0, self.sites - len(drying.sites)))
                probability = expit(drying.base[before.view(np.int8)] + site_effect + year[:, None])
                there[:, step] = uniform(stream(keys[:, None], step, DRYING), sites) < probability  # type: ignore[arg-type]
            forced = self.decided(step)
            there[:, step, forced != FREE] = forced[forced != FREE]
        return there
