"""A chain that advances every member's, and lets the members take turns by their weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from metapop.models.ensemble.names import COMMON_DIMS, DRAWN, prefix, prefixed, unprefixed
from metapop.models.interface.protocol import Arrays, Block, Sampler, Variable

# Steps of this length round a circle spread evenly, and so does every k-th of them.
GOLDEN_STEP = (5**0.5 - 1) / 2


class EnsembleSampler(Sampler):
    def __init__(self, members: Mapping[str, Sampler], weights: Mapping[str, float]) -> None:
        self.members, self.weights = members, np.array([weights[name] for name in members])
        self.common = _in_common(list(members.values()))
        variables = {
            "weight": Variable("share of the draws and forecasts", ("member",), role="fixed"),
            DRAWN: Variable("place of the member that the draw stands for", role="effect"),
            **self.common,
        }
        coords = {"member": np.array(list(members), object)}
        for name, sampler in members.items():
            coords |= {_prefixed_dim(name, dim): labels for dim, labels in sampler.coords.items()}
            for key, variable in prefixed(name, sampler.variables).items():
                dims = tuple(_prefixed_dim(name, dim) for dim in variable.dims)
                variables[key] = replace(variable, dims=dims, member=name)
        self.variables, self.coords = variables, coords
        self.warmup = max(sampler.warmup for sampler in members.values())
        self.block = min(sampler.block for sampler in members.values())
        self.memory = sum(sampler.memory for sampler in members.values())

    def _each(self, rng: np.random.Generator) -> list[tuple[str, Sampler, np.random.Generator]]:
        """Give each member a stream, so that its draws do not depend on how many another made."""
        streams = rng.spawn(len(self.members))
        return list(zip(self.members, self.members.values(), streams, strict=True))

    def start(self, rng: np.random.Generator) -> Arrays:
        state = {"turn": rng.random(1)}
        for name, sampler, stream in self._each(rng):
            state |= prefixed(name, sampler.start(stream))
        return state

    def warm(
        self, state: Arrays, rng: np.random.Generator, done: int, count: int, total: int
    ) -> Arrays:
        after = {"turn": state["turn"]}
        for name, sampler, stream in self._each(rng):
            warmed = sampler.warm(unprefixed(name, state), stream, done, count, total)
            after |= prefixed(name, warmed)
        return after

    def draw(
        self, state: Arrays, rng: np.random.Generator, keep: np.ndarray
    ) -> tuple[Arrays, Block]:
        turns = (state["turn"] + GOLDEN_STEP * np.arange(len(keep) + 1)) % 1
        drawn = np.searchsorted(self.weights.cumsum()[:-1], turns[:-1], side="right")
        after, blocks, stats = {"turn": turns[-1:]}, {}, Arrays()
        posterior = {"weight": np.tile(self.weights, (len(keep), 1)), DRAWN: drawn.astype(np.int16)}
        for name, sampler, stream in self._each(rng):
            advanced, blocks[name] = sampler.draw(unprefixed(name, state), stream, keep)
            after |= prefixed(name, advanced)
            posterior |= prefixed(name, blocks[name].posterior)
            stats |= prefixed(name, blocks[name].stats)
        for key in self.common:
            posterior[key] = _picked([block.posterior[key] for block in blocks.values()], drawn)
        states = {f"{prefix(name)}z": block.z for name, block in blocks.items()}
        z = _picked(list(states.values()), drawn[np.asarray(keep, bool)])
        return after, Block(posterior, stats, z, states)


def _prefixed_dim(member: str, dim: str) -> str:
    return dim if dim in COMMON_DIMS else prefix(member) + dim


def _in_common(samplers: Sequence[Sampler]) -> dict[str, Variable]:
    """Return the derived quantities that all members have; parameters differ in meaning."""
    derived = {
        name: variable
        for sampler in reversed(samplers)
        for name, variable in sampler.variables.items()
        if variable.role == "derived" and set(variable.dims) <= set(COMMON_DIMS)
    }
    return {
        name: variable
        for name, variable in derived.items()
        if all(name in s.variables and s.variables[name].dims == variable.dims for s in samplers)
    }


def _picked(values: Sequence[np.ndarray], drawn: np.ndarray) -> np.ndarray:
    return np.stack(values)[drawn, np.arange(len(drawn))]
