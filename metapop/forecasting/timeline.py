"""The future that a forecast plays out: its sites, and the dynamics in force at each step."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from metapop.errors import InputError
from metapop.forecasting.patches import Patches
from metapop.forecasting.periods import Periods
from metapop.inference.resources import require_memory
from metapop.models.base.site_groups import site_groups
from metapop.models.interface.protocol import (
    Arrays,
    BoundModel,
    Dynamics,
    Landscape,
    SubsetDynamics,
)

BYTES_A_STATE = 8  # of one site in one year, while a single future is simulated and counted


@dataclass(frozen=True)
class Stage:
    """The steps from `first` to `last`. The dynamics cover the first `sites` sites."""

    first: int
    last: int
    dynamics: Dynamics
    sites: int
    exists: np.ndarray
    loss: np.ndarray
    released: np.ndarray


@dataclass(frozen=True)
class Timeline:
    stages: Sequence[Stage]
    patches: Patches | None = None
    states: tuple[str, ...] = BoundModel.states
    is_community: bool = False
    counts_animals: bool = False
    groups: pd.Categorical | None = None  # of the sites, if each group is to be tallied
    doubts: Sequence[str] = ()  # about the scenario

    @classmethod
    def of(cls, periods: Periods, years: int, group: str | None = None) -> "Timeline":
        bound, stages = periods.bound, []
        states = bound.survey.size // bound.survey.sizes["year"] // bound.survey.sizes["visit"]
        require_memory(BYTES_A_STATE * states * (years + 1), "Ask for fewer years.")
        # First, so that a model that cannot forecast at all does not blame the scenario.
        landscape = periods.start
        dynamics = bound.dynamics(landscape)
        laid_out = periods.over(years)
        ends = [period.first - 1 for period in laid_out[1:]] + [years]
        for period, last in zip(laid_out, ends, strict=True):
            if period.landscape is not landscape:
                landscape = period.landscape
                dynamics = _changed_dynamics(periods, landscape, period.first)
            sites = landscape.survey.sizes["site"]
            habitat = period.exists, period.loss, period.released
            stages.append(Stage(period.first, last, dynamics, sites, *habitat))
        patches = periods.patches if bound.availability else None
        groups = None if group is None else site_groups(periods.whole, group)
        return cls(
            stages,
            patches,
            bound.states,
            bound.is_community,
            bound.counts_animals,
            groups,
            periods.doubts,
        )

    @property
    def group_names(self) -> list[str]:
        return [] if self.groups is None else self.groups.categories.tolist()

    @property
    def state_type(self) -> type:
        return np.int16 if self.counts_animals else np.int8

    @property
    def layers(self) -> int:
        """Return how many tallies a site has in a year: its nonempty states, and any animals."""
        return len(self.states) - 1 + self.counts_animals

    def tally_type(self, replicates: int) -> np.dtype:
        """Return the narrowest type that holds a site's tally over so many replicates."""
        return np.dtype(np.int64) if self.counts_animals else np.min_scalar_type(replicates)

    @property
    def years(self) -> int:
        return self.stages[-1].last

    @property
    def sites(self) -> int:
        return len(self.stages[0].exists)

    @property
    def cost(self) -> float:
        """Return the rough time that one replicate takes, in seconds."""
        return sum(stage.dynamics.cost * (stage.last - stage.first + 1) for stage in self.stages)

    @property
    def memory(self) -> int:
        return max(stage.dynamics.memory for stage in self.stages)

    def without(self, sites: np.ndarray) -> "Timeline":
        """Return the same timeline with these sites removed from the start."""
        others = np.ones(self.sites, bool)
        others[sites] = False
        return replace(self, stages=[replace(s, exists=s.exists & others) for s in self.stages])

    def runs_without(
        self, removals: Sequence[np.ndarray], draws: Arrays, keys: np.ndarray, start: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield the states of `run` without each set of sites, which may be left out of them."""
        stage, *later = self.stages
        changes = later or stage.loss.any() or stage.released.any() or stage.sites < self.sites
        if changes or not getattr(stage.dynamics, "runs_subsets", False):
            return (self.without(sites).run(draws, keys, start) for sites in removals)
        subsets = (self.without(sites).stages[0].exists for sites in removals)
        start = np.pad(start, [(0, 0), (0, self.sites - start.shape[1])])  # new sites are empty
        available = self.patches.run(draws, keys, self.years) if self.patches else None
        dynamics = cast(SubsetDynamics, stage.dynamics)
        return dynamics.run_among(subsets, draws, keys, start, self.years, available)

    def run(self, draws: Arrays, keys: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Simulate states (replicate, year, [species], site) on from those of the first year."""
        z: np.ndarray = np.empty(
            (len(keys), self.years + 1, *start.shape[1:-1], self.sites), self.state_type
        )
        z[:, 0, ..., : start.shape[-1]], z[:, 0, ..., start.shape[-1] :] = start, 0
        lifetimes = _lifetimes(keys, self.sites) if any(s.loss.any() for s in self.stages) else None
        available = self.patches.run(draws, keys, self.years) if self.patches else None
        for stage in self.stages:
            until = _until(stage, lifetimes, len(keys))
            first = stage.first
            if stage.released.any():
                _advance(stage, draws, keys, until, z, available, first, first)
                arrive = stage.released & (until > first)[:, None]
                arrive &= True if available is None else available[:, first, None]
                z[:, first] = np.maximum(z[:, first], arrive.reshape(z[:, first].shape))
                first += 1
            if first <= stage.last:
                _advance(stage, draws, keys, until, z, available, first, stage.last)
        return z


def _changed_dynamics(periods: Periods, landscape: Landscape, step: int) -> Dynamics:
    """Return the dynamics of a scenario's landscape, or refuse it and name the year at fault."""
    try:
        return periods.bound.dynamics(landscape)
    except InputError as error:
        if landscape.later:  # try each year alone, to find the first that fails
            for first, survey in {step: landscape.survey, **landscape.later}.items():
                _changed_dynamics(periods, replace(landscape, survey=survey, later={}), first)
        # The year in the cause is only the surveyed one that lends the other covariates.
        raise InputError(
            "The model cannot run on the sites as the scenario leaves them for the step into "
            f"{periods.last_year + step}. {re.sub(r' in year [0-9]+', '', str(error))}"
        ) from error


def _advance(
    stage: Stage,
    draws: Arrays,
    keys: np.ndarray,
    until: np.ndarray,
    z: np.ndarray,
    available: np.ndarray | None,
    first: int,
    last: int,
) -> None:
    """Fill the steps `first` to `last` of `z`."""
    sites, before = stage.sites, z[:, first - 1].copy()
    window = z[:, first - 1 : last + 1, ..., :sites]
    part = window if window.shape == z.shape else np.empty(window.shape, z.dtype)
    # A removed site sends no emigrants, though it stays on record for the year before.
    part[:, 0] = before[..., :sites] * stage.exists[:sites]
    patches = None if available is None else available[:, first - 1 : last + 1, :sites]
    until, earlier = np.ascontiguousarray(until[:, :sites]), z[:, 1:first, ..., :sites]
    stage.dynamics.advance(draws, keys, first - 1, until, part, patches, earlier)
    if part is not window:
        window[:, 1:] = part[:, 1:]
        z[:, first : last + 1, ..., sites:] = 0
    z[:, first - 1] = before


def _lifetimes(keys: np.ndarray, sites: int) -> np.ndarray:
    """Draw the cumulative hazard of habitat loss at which each (replicate, site) is lost."""
    from metapop.kernels.basics.streams import HABITAT_LOSS, stream, uniform

    seeds = stream(keys[:, None], 0, HABITAT_LOSS)  # type: ignore[arg-type]
    return -np.log(uniform(seeds, np.arange(sites)))  # type: ignore[arg-type]


def _until(stage: Stage, lifetimes: np.ndarray | None, replicates: int) -> np.ndarray:
    """Return the step at which each (replicate, site) is lost, and run down `lifetimes`."""
    steps = stage.last - stage.first + 1
    until = np.full((replicates, len(stage.exists)), stage.last + 1, np.int32)
    if lifetimes is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = np.abs(np.log1p(-stage.loss * stage.exists))
            lasts = np.where(lifetimes > 0, np.minimum(lifetimes / hazard, steps), 0)
        until[:] = stage.first + lasts.astype(np.int32)
        lifetimes -= hazard * steps
    until[:, ~stage.exists] = 0
    return until
