"""Counter-based random numbers for forecasts.

A number is a hash of a replicate's key, the step, a purpose and an index, so it does not depend
on which other numbers were asked for. That is what lets scenarios share their random numbers.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inner, kernel

# Purposes. A model adds an offset for a second species or a further random effect.
STATES, HABITAT_LOSS, BORROWED_YEAR, DRYING, DETECTIONS, EFFECTS = 0, 8, 9, 10, 11, 16


@inner
def _scramble(x: np.uint64) -> np.uint64:
    """Mix the bits of a number, as SplitMix64 does (Steele et al. 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inner
def stream(key: np.uint64, step: int, purpose: int) -> np.uint64:
    return _scramble(_scramble(key + np.uint64(step)) + np.uint64(purpose))


@inner
def uniform(seed: np.uint64, index: int) -> float:
    """Return number `index` of a stream, strictly between 0 and 1."""
    bits = _scramble(seed + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15))
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@inner
def normal(seed: np.uint64, index: int) -> float:
    radius = math.sqrt(-2 * math.log(uniform(seed, 2 * index)))
    return radius * math.cos(2 * math.pi * uniform(seed, 2 * index + 1))


@kernel
def fill_normals(keys: np.ndarray, first_step: int, purpose: int, out: np.ndarray) -> None:
    """Fill `out` (replicate, index, step) with standard normals."""
    for replicate in range(len(keys)):
        for step in range(out.shape[2]):
            seed = stream(keys[replicate], first_step + step, purpose)
            for index in range(out.shape[1]):
                out[replicate, index, step] = normal(seed, index)
