"""States given the rates of one draw: drawn, or as conditional probabilities."""

import numpy as np

from metapop.models.hmm.structure import Process, in_year
from metapop.models.parts.rates import Rates, by_state, probability


def _state(process: Process, rates: Rates, z: np.ndarray, j: int, year: int) -> np.ndarray:
    """Return P(component j is 1) at each site, given all before it in z (component, site, year)."""
    later = bool(year and process.transitions)
    rates = {name: in_year(rates[name], year - later)[0, :, 0, 0] for name in process.rates}
    if not later:
        return np.broadcast_to(
            probability(process.initial, j, rates, z[j - 1, :, year]), z.shape[1]
        )
    trees = [process.transitions[state] for state in process.states]
    return by_state(trees, numbers(process, z[..., year - 1]), j, rates, z[j - 1, :, year])


def numbers(process: Process, z: np.ndarray) -> np.ndarray:
    return process.numbers[sum(part << j for j, part in enumerate(z))]


def simulate(
    process: Process, rates: Rates, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Draw the states' numbers, in the `shape` (site, year)."""
    z = np.zeros((len(process.initial), *shape), np.int8)
    for year in range(shape[1]):
        for j in range(len(z)):
            z[j, :, year] = rng.random(shape[0]) < _state(process, rates, z, j, year)
    return numbers(process, z)


def conditionals(process: Process, rates: Rates, states: np.ndarray) -> np.ndarray:
    """Return P(component is 1 | all before it) as (component, site, year), given the states."""
    z, years = np.moveaxis(process.components[states], -1, 0), range(states.shape[1])
    probabilities = [[_state(process, rates, z, j, year) for year in years] for j in range(len(z))]
    return np.array(probabilities).swapaxes(1, 2)
