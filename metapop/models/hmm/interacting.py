"""The parts of a model of interacting species. `kernels.process.interacting` has the equation.

A state's number has a bit for each species, the first species' lowest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations

import numpy as np

from metapop.kernels.layout import LOG_RATES
from metapop.models.hmm.bound import Bound
from metapop.models.hmm.structure import Derived, Process, share
from metapop.models.interface.display import rate_name
from metapop.models.parts.observation.structure import Observation
from metapop.models.parts.rates import Rate, Rates
from metapop.models.parts.tables.parts import Tables

_MODULE = "metapop.kernels.process.interacting"


def _presences(species: int) -> np.ndarray:
    """Return whether each (state, species) is present."""
    return np.arange(2**species)[:, None] >> np.arange(species) & 1


def _joint(bits: Mapping[str, int], species: int, rates: Rates) -> np.ndarray:
    """Return each state's probability, with the states last."""
    logs = np.stack(
        np.broadcast_arrays(*(np.log(rates[name].clip(*np.exp(LOG_RATES))) for name in bits)), -1
    )
    needs = np.array(list(bits.values()))[:, None]
    weights = logs @ (np.arange(2**species) & needs == needs)
    weights = np.exp(weights - weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _shares(
    bits: Mapping[str, int], species: int, events: Mapping[str, np.ndarray], rates: Rates
) -> dict[str, np.ndarray]:
    """Return the probability of each event (2, state) of some states given others."""
    joint = _joint(bits, species, rates)
    sums = joint @ np.concatenate(list(events.values())).T
    return {name: sums[..., 2 * k] / sums[..., 2 * k + 1] for k, name in enumerate(events)}


def _finite_sample(names: Sequence[str], moves: np.ndarray) -> dict[str, np.ndarray]:
    presences = _presences(len(names)).T
    return {
        name: share(moves, np.flatnonzero(row).tolist())
        for name, row in zip(names, presences, strict=True)
    }


@dataclass(frozen=True, kw_only=True)
class Together(Process):
    bits: Mapping[str, int]  # for each rate, the species that it is about

    filters_itself = True

    @classmethod
    def of(cls, species: Sequence[str], pairs: Sequence[tuple[str, str]]) -> "Together":
        bit, presences = {name: 2**k for k, name in enumerate(species)}, _presences(len(species))
        meanings = {rate_name("alone", a): f"odds of {a}, with no other species" for a in species}
        meanings |= {rate_name("pairs", f"{a} {b}"): f"odds ratio of {a} and {b}" for a, b in pairs}
        bits = dict(
            zip(meanings, [*bit.values(), *(bit[a] + bit[b] for a, b in pairs)], strict=True)
        )
        has = dict(zip(species, presences.T, strict=True))
        texts = {a: np.array([has[a], np.ones_like(has[a])]) for a in species}
        for a, b in permutations(species, 2):
            for word, given in {"with": has[b], "without": 1 - has[b]}.items():
                texts[f"{a} {word} {b}"] = np.array([has[a] * given, given])
        events = {rate_name("psi", text): states for text, states in texts.items()}
        counted = {
            rate_name("psi", f"{a} fs"): Derived(
                f"share of the surveyed sites that have {a}", "season"
            )
            for a in species
        }
        return cls(
            states={
                " & ".join(np.compress(row, species)) or "none": tuple(row) for row in presences
            },
            meanings=meanings,
            derived={
                rate_name("psi", text): Derived(
                    f"occupancy probability of {text}", "season", needs=(*bits,)
                )
                for text in texts
            },
            counted=counted,
            pointwise=partial(_shares, bits, len(species), events),
            finite_sample=partial(_finite_sample, list(counted)),
            bits=bits,
        )

    @cached_property
    def rates(self) -> dict[str, Rate]:
        return {
            name: Rate(text, "season", "log", units="ratio") for name, text in self.meanings.items()
        }

    def lay_out(self, tables: Tables) -> None:
        entries = [(tables.rows(name).item(), bits) for name, bits in self.bits.items()]
        kernels = f"{_MODULE}:filter_states", f"{_MODULE}:smooth_states"
        tables.add_part(kernels, entries, scratch=self.count + 1)

    def _probabilities(self, rates: Rates, shape: tuple[int, ...]) -> np.ndarray:
        joint = _joint(self.bits, self.components.shape[1], rates)[0, :, :, 0]
        return np.broadcast_to(joint, (*shape, self.count))

    def simulate(
        self, rates: Rates, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        cumulative = self._probabilities(rates, shape).cumsum(axis=-1)[..., :-1]
        return np.asarray((cumulative < rng.random((*shape, 1))).sum(axis=-1))

    def conditionals(self, rates: Rates, states: np.ndarray) -> np.ndarray:
        joint, numbers, each = self._probabilities(rates, states.shape), np.arange(self.count), []
        for j, present in enumerate(self.components.T):
            alike = joint * ((numbers ^ states[..., None]) % 2**j == 0)  # in the earlier species
            each.append(alike @ present / alike.sum(axis=-1).clip(1e-300))
        return np.array(each)


class EachSpecies(Observation):
    """Each species is detected at its own rate, whichever others are there."""

    @classmethod
    def of(cls, species: Sequence[str]) -> "EachSpecies":
        meanings = {rate_name("p", a): f"detection probability of {a} on a visit" for a in species}
        trees = [
            tuple(name if there else 0 for name, there in zip(meanings, row, strict=True))
            for row in _presences(len(species))
        ]
        return cls(
            meanings,
            {str(k): tree for k, tree in enumerate(trees)},
            usual=dict.fromkeys(meanings, 0),
        )

    def _layer(self, rates: Rates, states: np.ndarray, j: int, results: np.ndarray) -> np.ndarray:
        values = np.where(states[..., None] >> j & 1, rates[list(self.meanings)[j]][0], 0)
        return np.broadcast_to(values, results.shape[1:])


class BoundInteracting(Bound):
    has_simple_histories = False

    def _tell_states(self) -> None:
        self.as_z = self.process.components
        self.seen_in = [(0, 2**j) for j in range(self.survey.sizes["species"])]
