"""The shape of a Bayesian fit, and which draws keep their latent states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from metapop.io.stores.names import name_list
from metapop.models.interface.protocol import BoundModel, Sampler
from metapop.models.interface.serialize import model_to_json

LATENT_BYTES = 50_000_000
LATENT_DRAWS = 1000
STATE_ATTRS = {"long_name": "occupancy state, 1 or 0"}


@dataclass(frozen=True)
class Layout:
    bound: BoundModel
    sampler: Sampler
    chains: int

    @property
    def state_sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.bound.survey.sizes.items() if dim != "visit"}

    @property
    def state_bytes(self) -> int:
        """The size of one draw's states. An ensemble keeps each member's states too."""
        return math.prod(self.state_sizes.values()) * (1 + len(self.bound.members))

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The free parameters of each member of an ensemble; any other model's are under ''."""
        free = {k: v.member for k, v in self.sampler.variables.items() if v.role == "parameter"}
        return {
            member: [name for name in free if free[name] == member]
            for member in list(self.bound.members) or [""]
        }

    def sizes(self, name: str) -> dict[str, int]:
        return {dim: len(self.sampler.coords[dim]) for dim in self.sampler.variables[name].dims}

    @property
    def _allowance(self) -> int:
        """How many of a chain's draws may keep their states."""
        by_size = LATENT_BYTES // (self.chains * self.state_bytes)
        return max(by_size, math.ceil(LATENT_DRAWS / self.chains))

    def kept(self, targets: Sequence[int]) -> np.ndarray:
        """Return which draws keep their states, in a run extended to each target in turn.

        Each stretch is thinned as evenly as a run planned to its end would have been.
        """
        stretches = [
            np.arange(start, target) * self._allowance % target < self._allowance
            for start, target in pairwise([0, *targets])
        ]
        return np.concatenate(stretches)

    def kept_count(self, targets: Sequence[int]) -> float:
        """Approximate `kept(targets).sum()`, without an array as long as the run."""
        return sum(
            (target - start) * min(self._allowance / target, 1)
            for start, target in pairwise([0, *targets])
        )

    def fixed_groups(self) -> dict[str, xr.Dataset]:
        """Return the parts of a fit that are known before the first draw."""
        survey, chain = self.bound.survey, {"chain": np.arange(self.chains)}
        used = {dim for variable in self.sampler.variables.values() for dim in variable.dims}
        labels = {dim: values for dim, values in self.sampler.coords.items() if dim in used}
        order = {"variables": name_list(self.sampler.variables)}  # Zarr keeps no order
        groups = {
            "posterior": xr.Dataset(coords=chain | labels, attrs=order),
            "sample_stats": xr.Dataset(coords=chain),
            "latent": xr.Dataset(coords=chain | {d: survey[d].values for d in self.state_sizes}),
            "observed_data": survey.to_dataset(name="detected"),
        }
        if matrices := model_to_json(self.bound.model)[1]:
            groups["constant_data"] = matrices
        return groups
