"""States and results given the rates: drawn, or as conditional probabilities."""

from collections.abc import Sequence

import numpy as np

from metapop.models.hmm.structure import (
    OPPOSITE,
    Leaf,
    Observation,
    Process,
    Rates,
    Tree,
    branches,
    in_year,
    rate_of,
)


def probability(tree: Tree, j: int, rates: Rates, before: np.ndarray | None = None) -> np.ndarray:
    """That component j is 1, given the component `before` it, which is NaN where it is unknown."""

    def of(leaf: Leaf) -> np.ndarray:
        if not isinstance(leaf, str):
            return np.array(leaf)
        return 1 - rates[rate_of(leaf)] if leaf.startswith(OPPOSITE) else rates[leaf]

    if_0, if_1 = branches(tree[j])
    if if_0 == if_1:
        return of(if_0)
    usual = probability(tree, j - 1, rates)
    before = usual if before is None else np.where(np.isnan(before), usual, before)
    return before * of(if_1) + (1 - before) * of(if_0)


def _by_state(
    trees: Sequence[Tree], states: np.ndarray, j: int, rates: Rates, before: np.ndarray
) -> np.ndarray:
    return np.choose(states, [probability(tree, j, rates, before) for tree in trees])


def _state(process: Process, rates: Rates, z: np.ndarray, j: int, year: int) -> np.ndarray:
    """The probability (site,) of a component of z (component, site, year), given all before it."""
    later = bool(year and process.transitions)
    rates = {name: in_year(rates[name], year - later)[0, :, 0, 0] for name in process.rates}
    if not later:
        return np.broadcast_to(
            probability(process.initial, j, rates, z[j - 1, :, year]), z.shape[1]
        )
    trees = [process.transitions[state] for state in process.states]
    return _by_state(trees, numbers(process, z[..., year - 1]), j, rates, z[j - 1, :, year])


def numbers(process: Process, z: np.ndarray) -> np.ndarray:
    return process.numbers[sum(part << j for j, part in enumerate(z))]


def _result(
    process: Process,
    observation: Observation,
    rates: Rates,
    z: np.ndarray,
    j: int,
    found: np.ndarray,
) -> np.ndarray:
    """The probability (site, year, visit) of a component of the results `found`."""
    trees = [observation.results[state] for state in process.states]
    rates = {name: rates[name][0] for name in observation.rates}
    values = _by_state(trees, numbers(process, z)[..., None], j, rates, found[j - 1])
    return np.broadcast_to(values, found.shape[1:])


def simulate(
    process: Process,
    observation: Observation,
    rates: Rates,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The components of the states, and results of the `shape` (component, site, year, visit)."""
    z, found = np.zeros((len(process.initial), *shape[1:3]), np.int8), np.zeros(shape, np.float32)
    for year in range(shape[2]):
        for j in range(len(z)):
            z[j, :, year] = rng.random(shape[1]) < _state(process, rates, z, j, year)
    for j in range(shape[0]):
        found[j] = rng.random(shape[1:]) < _result(process, observation, rates, z, j, found)
    return z, found


def conditionals(
    process: Process, observation: Observation, rates: Rates, z: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    found, years = np.where(codes < 0, np.nan, codes), range(z.shape[2])
    states = [[_state(process, rates, z, j, year) for year in years] for j in range(len(z))]
    results = [_result(process, observation, rates, z, j, found) for j in range(len(codes))]
    return np.array(states).swapaxes(1, 2), np.where(codes < 0, np.nan, results)
