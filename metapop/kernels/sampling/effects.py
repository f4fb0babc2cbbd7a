"""Random effects of every kind, as the recursions of `layout.Effects`.

    level[j] = weight[j, j] * innovation[j] + sum over some earlier k of weight[j, k] * level[k]

That is exact for AR(1), and for a spatial field it is the approximation of Vecchia (1988). Arrays
of levels are views that start at an effect's first. `shape` is on its linear scale.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.layout import (
    COPIES,
    LINKS_AT,
    NODES_AT,
    SKEWED,
    TAIL_DEGREES,
    WEIGHTS_AT,
    WIDTH,
    Effects,
)


@inner
def log_tail_ratio(effects: Effects, e: int, innovations: np.ndarray, sd: float) -> float:
    """Return the log density of an effect's innovations, less what it would be for normal ones."""
    total = 0.0
    if effects.table[e, SKEWED] and sd > 0:
        for innovation in innovations:
            square = (min(innovation, 0.0) / sd) ** 2
            total += (square - (TAIL_DEGREES + 1) * math.log1p(square / TAIL_DEGREES)) / 2
    return total


@inline
def innovation_gradient(x: float, skewed: bool) -> float:
    """Return the derivative of a standardized innovation's log density."""
    return -x * (TAIL_DEGREES + 1) / (TAIL_DEGREES + x * x) if skewed and x < 0 else -x


@inline
def _locate(effects: Effects, e: int, shape: float) -> tuple:
    """Find the two tabulated shapes on either side of `shape`, to interpolate the weights.

    Return the links, the weights below and above, the upper one's share, and its derivative.
    """
    table, nodes = effects.table, effects.nodes
    links = effects.links[table[e, LINKS_AT] : table[e + 1, LINKS_AT]]
    node = table[e, NODES_AT]
    while node + 2 < table[e + 1, NODES_AT] and nodes[node + 1] < shape:
        node += 1
    gap, at = nodes[node + 1] - nodes[node], (node - table[e, NODES_AT]) * len(links)
    share, below = (shape - nodes[node]) / gap, effects.weights[table[e, WEIGHTS_AT] + at :]
    return links, below, below[len(links) :], min(max(share, 0.0), 1.0), (0 <= share <= 1) / gap


@inner
def correlate(effects: Effects, e: int, shape: float, values: np.ndarray) -> None:
    """Turn innovations into levels. Levels that the recursion does not list stay as they are."""
    width, copies = np.uint64(effects.table[e, WIDTH]), np.uint64(effects.table[e, COPIES])
    if not width:
        return
    links, below, above, share, _ = _locate(effects, e, shape)
    for first in range(np.uint64(0), np.uint64(len(links)), width):
        for copy in range(copies):
            value = 0.0
            for k in range(first, first + width):
                weight = below[k] + share * (above[k] - below[k])
                value += weight * values[np.uint64(links[k]) * copies + copy]
            values[np.uint64(links[first]) * copies + copy] = value


@inner
def decorrelate(
    effects: Effects, e: int, shape: float, values: np.ndarray, innovations: np.ndarray
) -> float:
    """Turn levels into innovations, and return the log determinant of `correlate`."""
    width, copies = np.uint64(effects.table[e, WIDTH]), np.uint64(effects.table[e, COPIES])
    if not width:
        for j in range(len(innovations)):
            innovations[j] = values[j]
        return 0.0
    links, below, above, share, _ = _locate(effects, e, shape)
    log_determinant = 0.0
    for first in range(np.uint64(0), np.uint64(len(links)), width):
        own = below[first] + share * (above[first] - below[first])
        log_determinant += copies * math.log(own)
        for copy in range(copies):
            value = values[np.uint64(links[first]) * copies + copy]
            for k in range(first + np.uint64(1), first + width):
                weight = below[k] + share * (above[k] - below[k])
                value -= weight * values[np.uint64(links[k]) * copies + copy]
            innovations[np.uint64(links[first]) * copies + copy] = value / own
    return log_determinant


@inner
def pull_back(
    effects: Effects,
    e: int,
    shape: float,
    values: np.ndarray,
    innovations: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Turn the levels' gradient into the innovations'. Return the derivative in the shape."""
    width, copies = np.uint64(effects.table[e, WIDTH]), np.uint64(effects.table[e, COPIES])
    if not width:
        return 0.0
    links, below, above, share, steepness = _locate(effects, e, shape)
    along_shape = 0.0
    for done in range(np.uint64(0), np.uint64(len(links)), width):
        first = np.uint64(len(links)) - width - done
        for copy in range(copies):
            level = np.uint64(links[first]) * copies + copy
            derivative, rise = gradient[level], above[first] - below[first]
            gradient[level], change = (
                derivative * (below[first] + share * rise),
                rise * innovations[level],
            )
            for k in range(first + np.uint64(1), first + width):
                earlier, rise = np.uint64(links[k]) * copies + copy, above[k] - below[k]
                gradient[earlier] += derivative * (below[k] + share * rise)
                change += rise * values[earlier]
            along_shape += derivative * change
    return along_shape * steepness


@kernel
def correlate_draws(effects: Effects, shapes: np.ndarray, values: np.ndarray) -> None:
    """Turn each row of `values` from innovations into levels, for a table of one effect."""
    for draw in range(len(values)):
        correlate(effects, np.int64(0), shapes[draw], values[draw])
