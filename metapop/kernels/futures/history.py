"""Each site's history of detections, kept up through the years to come. See `layout.History`.

    recent detections = log((found + CUSHION) / (missed + CUSHION))

Each of the two tallies is multiplied by FADING at every survey.
"""

import numpy as np

from metapop.kernels.basics.jit import inner, kernel
from metapop.kernels.basics.memory import SINGLES
from metapop.kernels.basics.simd import load, log, maximum, store
from metapop.kernels.basics.streams import DETECTIONS, stream, uniform
from metapop.kernels.layout import CUSHION, FADING, FOUND, MISSED, NEVER, History


@inner
def fill_shifts(history: History, replicate: int) -> None:
    """Work out what the sites' histories add to each rate's predictor."""
    tallies, weights = history.tallies[replicate], history.weights[replicate]
    shifts, count = history.shifts, len(history.ids)
    for index in range(count):
        site = np.uint64(history.ids[index])
        shifts[0, index] = (tallies[site, FOUND] + CUSHION) / (tallies[site, MISSED] + CUSHION)
    for index in range(0, count, SINGLES):
        recent = log(maximum(load(shifts, index), 1e-30))  # the padding has no odds
        for rate in range(len(weights)):
            store(shifts, rate * shifts.shape[1] + index, recent * weights[rate, 0])
    for rate in range(len(weights)):
        for index in range(count if weights[rate, 1] else 0):
            shifts[rate, index] += weights[rate, 1] * tallies[np.uint64(history.ids[index]), NEVER]


@inner
def add_year(history: History, replicate: int, key: np.uint64, step: int, z: np.ndarray) -> None:
    """Survey the states of a step, and tally what is detected."""
    tallies, seed = history.tallies[replicate], stream(key, step, DETECTIONS)
    for index in range(len(history.ids)):
        site = np.uint64(history.ids[index])
        found = uniform(seed, site) < history.probabilities[replicate, site, np.uint64(z[index])]
        tallies[site, FOUND] = FADING * tallies[site, FOUND] + found
        tallies[site, MISSED] = FADING * tallies[site, MISSED] + 1 - found
        tallies[site, NEVER] *= 1 - found


@kernel
def catch_up(history: History, keys: np.ndarray, earlier: np.ndarray) -> None:
    """Add the states (replicate, step, site) from the first step on."""
    for replicate in range(len(keys)):
        for k in range(earlier.shape[1]):
            add_year(history, replicate, keys[replicate], k + 1, earlier[replicate, k])
