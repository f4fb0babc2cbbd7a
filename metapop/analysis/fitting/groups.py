"""ArviZ's optional groups, worked out from a finished run a block of draws at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from metapop.analysis.checks.visits import Plan, plan_of
from metapop.analysis.pointwise import pointwise
from metapop.analysis.tasks import each_in_waves
from metapop.errors import InputError, listing
from metapop.inference.layout import Layout
from metapop.inference.scheduler import Scheduler
from metapop.inference.traces import Group
from metapop.io.stores.names import OPTIONAL_GROUPS
from metapop.models.interface.protocol import BoundModel

GROUP_BYTES = 200_000_000  # a group is thinned past this, down to its fewest draws
PRIOR_DRAWS = 1000
FEWEST_DRAWS = {"log_likelihood": 1000}  # PSIS fits a tail; plots need only `_FEWEST_TO_PLOT`
_FEWEST_TO_PLOT = 100
_A_TASK, _BYTES_A_TASK = 100, 4_000_000
_STREAMS = 1000  # apart from the seed's uses in `check`


def checked_groups(groups: Iterable[str] | str) -> tuple[str, ...]:
    """Return the groups in a fixed order, so that the user's order changes nothing."""
    names = [groups] if isinstance(groups, str) or not isinstance(groups, Iterable) else [*groups]
    if unknown := [name for name in names if name not in OPTIONAL_GROUPS]:
        raise InputError(
            f"groups names {listing(unknown)}. Give a list of any of {listing(OPTIONAL_GROUPS)}."
        )
    return tuple(name for name in OPTIONAL_GROUPS if name in names)


@dataclass(frozen=True)
class Extras:
    """The optional groups that a run is to have, in a form that is sent to workers."""

    layout: Layout
    names: Sequence[str]
    seed: int

    @property
    def bound(self) -> BoundModel:
        return self.layout.bound

    def _draw_bytes(self, name: str) -> int:
        survey, layout = self.bound.survey, self.layout
        if name == "prior":
            return 8 * sum(math.prod(layout.sizes(n).values()) for n in layout.sampler.variables)
        if name != "log_likelihood":
            return 4 * survey.size
        by_year = pointwise(self.bound).needs_states or not self.bound.model.has_dynamics
        return 8 * survey.sizes["site"] * (survey.sizes["year"] if by_year else 1)

    def _most_draws(self, name: str) -> int:
        most = max(GROUP_BYTES // self._draw_bytes(name), FEWEST_DRAWS.get(name, _FEWEST_TO_PLOT))
        return min(most, PRIOR_DRAWS) if name.startswith("prior") else most

    def bytes(self, draws: int) -> int:
        """Return the most bytes that all the groups take, for so many draws a chain."""
        total = max(self.layout.chains * draws, PRIOR_DRAWS)
        return sum(min(total, self._most_draws(n)) * self._draw_bytes(n) for n in self.names)

    def of(self, fit: xr.DataTree, workers: Scheduler, progress: bool | None) -> Iterator[Group]:
        for name in self.names:
            pool, size = self._pool(name, fit), _BYTES_A_TASK // self._draw_bytes(name)
            size = min(max(size, 1), _A_TASK)
            starts = [
                (chain, first)
                for chain in range(pool.sizes["chain"])
                for first in range(0, pool.sizes["draw"], size)
            ]
            parts = (pool.isel(chain=c, draw=slice(first, first + size)) for c, first in starts)
            rows = (
                (name, *start, part.compute(scheduler="synchronous"))
                for start, part in zip(starts, parts, strict=True)
            )
            label = name.replace("_", " ").capitalize()
            blocks = each_in_waves(workers, Extras.block, self, rows, len(starts), label, progress)
            labels = {dim: pool[dim].values for dim in ("chain", "draw")}
            yield Group(name, labels, zip(starts, blocks, strict=True))

    def _pool(self, name: str, fit: xr.DataTree) -> xr.Dataset:
        """Return the draws (chain, draw) behind a group. The prior's are only labels so far."""
        if name.startswith("prior"):
            return xr.Dataset(coords={"chain": [0], "draw": np.arange(self._most_draws(name))})
        pool = fit["posterior"].to_dataset()
        pool = pool[[key for key in pool if pool[key].attrs["role"] != "derived"]]
        if pointwise(self.bound).needs_states:
            z = fit["latent"]["z"].reset_coords(drop=True)
            pool = pool.sel(draw=z["draw"]).assign(z=z)
        count = min(pool.sizes["draw"], math.ceil(self._most_draws(name) / pool.sizes["chain"]))
        return pool.isel(draw=np.arange(count) * pool.sizes["draw"] // count)

    def block(self, name: str, chain: int, first: int, draws: xr.Dataset) -> xr.Dataset:
        """Return a group's variables along `sample`, for one block of draws."""
        rng = np.random.default_rng(
            [self.seed, _STREAMS + OPTIONAL_GROUPS.index(name), chain, first]
        )
        if name.startswith("prior"):
            sampled = self._prior(draws.sizes["draw"], rng)
        else:
            sampled = draws.drop_vars(["chain", "draw"]).rename_dims(draw="sample")
        if name == "log_likelihood":
            return pointwise(self.bound)(sampled).to_dataset(name="detected")
        return sampled if name == "prior" else self._surveys(sampled, rng)

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        draws, sampler = self.bound.prior_draws(count, rng), self.layout.sampler
        variables = {
            name: xr.Variable(("sample", *variable.dims), draws[name], variable.attrs)
            for name, variable in sampler.variables.items()
            if name in draws
        }
        used = {dim for variable in variables.values() for dim in variable.dims}
        return xr.Dataset(variables, {k: v for k, v in sampler.coords.items() if k in used})

    @cached_property
    def _design(self) -> tuple[Plan, BoundModel]:
        """Return the plan of visits, and the model bound to all that a replicate may need."""
        bound = self.bound
        plan = plan_of(bound.survey, np.random.default_rng([self.seed, _STREAMS - 1]), bound.mark)
        if not plan.stops.any():
            return plan, bound
        return plan, bound.model.bind(plan.extended(), bound.encodings)

    def _surveys(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Simulate new states and detections for each draw, as `check` makes its replicates."""
        (plan, bound), survey = self._design, self.bound.survey
        values = np.empty((draws.sizes["sample"], *survey.shape), np.float32)
        for k in range(len(values)):
            results = plan.carry_out(bound.simulate(draws.isel(sample=k), rng)[1])
            values[k] = results if "species" in survey.dims else results[0]
        attrs = {"long_name": "simulated detections: 1, 0, or NaN for no visit"}
        return xr.Dataset(
            {"detected": (("sample", *survey.dims), values, attrs)},
            {dim: survey[dim].values for dim in survey.dims},
        )
