"""Random effects of every kind, as the recursions of `layout.Effects`.

    level[j] = weight[j, j] * innovation[j] + sum over some earlier k of weight[j, k] * level[k]

That is exact for AR(1), and for a spatial field it is the approximation of Vecchia (1988). Arrays
of levels are views that start at an effect's first. `shape` is on its linear scale.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.vectors import dot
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


@inner
def add_tail_gradient(
    effects: Effects, e: int, standard: np.ndarray, sd: float, gradient: np.ndarray
) -> float:
    """Add that ratio's gradient in the innovations, given them over `sd`; return that in `sd`."""
    along_sd = 0.0
    for j in range(len(standard) if effects.table[e, SKEWED] and sd > 0 else 0):
        x = min(standard[j], 0.0)
        derivative = x * (1 - (TAIL_DEGREES + 1) / (TAIL_DEGREES + x * x)) / sd
        gradient[j], along_sd = gradient[j] + derivative, along_sd - derivative * x
    return along_sd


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
def correlate(
    effects: Effects, e: int, shape: float, values: np.ndarray, rises: np.ndarray
) -> None:
    """Turn innovations into levels. Levels that the recursion does not list stay as they are.

    `rises` takes how much each level would rise from the lower tabulated shape to the upper one,
    with the earlier levels as they are.
    """
    width, copies = np.uint64(effects.table[e, WIDTH]), effects.table[e, COPIES]
    if not width:
        return
    links, below, above, share, _ = _locate(effects, e, shape)
    for first in range(np.uint64(0), np.uint64(len(links)), width):
        if copies == 1:
            low = high = 0.0
            for k in range(first, first + width):
                value = values[np.uint32(links[k])]
                low, high = low + below[k] * value, high + above[k] * value
            level = np.uint32(links[first])
            values[level], rises[level] = low + share * (high - low), high - low
            continue
        levels, own = values[links[first] * copies :], rises[links[first] * copies :]
        for k in range(first, first + width):
            earlier, rise = values[links[k] * copies :], np.float64(above[k]) - below[k]
            weight = below[k] + share * rise
            if k == first:
                for copy in range(copies):
                    levels[copy], own[copy] = weight * levels[copy], rise * levels[copy]
            else:
                for copy in range(copies):
                    own[copy] += rise * earlier[copy]
                    levels[copy] += weight * earlier[copy]


@inner
def decorrelate(
    effects: Effects, e: int, shape: float, values: np.ndarray, innovations: np.ndarray
) -> float:
    """Turn levels into innovations, and return the log determinant of `correlate`."""
    width, copies = np.uint64(effects.table[e, WIDTH]), effects.table[e, COPIES]
    if not width:
        for j in range(len(innovations)):
            innovations[j] = values[j]
        return 0.0
    links, below, above, share, _ = _locate(effects, e, shape)
    log_determinant, product = 0.0, 1.0
    for first in range(np.uint64(0), np.uint64(len(links)), width):
        own = below[first] + share * (np.float64(above[first]) - below[first])
        product *= own
        if product < 1e-200:
            log_determinant, product = log_determinant + math.log(product), 1.0
        if copies == 1:
            low = high = 0.0
            for k in range(first + np.uint64(1), first + width):
                value = values[np.uint32(links[k])]
                low, high = low + below[k] * value, high + above[k] * value
            level = np.uint32(links[first])
            innovations[level] = (values[level] - low - share * (high - low)) / own
            continue
        rest = innovations[links[first] * copies :]
        for k in range(first, first + width):
            earlier = values[links[k] * copies :]
            weight = 1.0 if k == first else -below[k] - share * (np.float64(above[k]) - below[k])
            kept, weight = 1.0 * (k > first), weight / own
            for copy in range(copies):
                rest[copy] = (rest[copy] if kept else 0.0) + weight * earlier[copy]
    return copies * (log_determinant + math.log(product))


@inner
def pull_back(
    effects: Effects, e: int, shape: float, rises: np.ndarray, gradient: np.ndarray
) -> float:
    """Turn the levels' gradient into the innovations'. Return the derivative in the shape."""
    width, copies = np.uint64(effects.table[e, WIDTH]), effects.table[e, COPIES]
    if not width:
        return 0.0
    links, below, above, share, steepness = _locate(effects, e, shape)
    along_shape, kept = 0.0, 1 - share
    for done in range(np.uint64(0), np.uint64(len(links)), width):
        first = np.uint64(len(links)) - width - done
        own = kept * below[first] + share * above[first]
        if copies == 1:
            level = np.uint32(links[first])
            derivative = gradient[level]
            low, high = derivative * kept, derivative * share
            gradient[level], along_shape = derivative * own, along_shape + derivative * rises[level]
            for k in range(first + np.uint64(1), first + width):
                gradient[np.uint32(links[k])] += low * below[k] + high * above[k]
            continue
        derivatives = gradient[links[first] * copies :][:copies]
        along_shape += dot(derivatives, rises[links[first] * copies :])
        for k in range(first + np.uint64(1), first + width):
            earlier, weight = gradient[links[k] * copies :], kept * below[k] + share * above[k]
            for copy in range(copies):
                earlier[copy] += weight * derivatives[copy]
        for copy in range(copies):
            derivatives[copy] *= own
    return along_shape * steepness


@inner
def resplit(
    effects: Effects,
    e: int,
    links: np.ndarray,
    shape: float,
    sds: tuple[float, float],
    parts: tuple[np.ndarray, np.ndarray],
    room: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Redraw each site's sum as two `parts`: its independent level, and that of the field `e`."""
    (independent, field), (innovations, factors) = parts, room
    decorrelate(effects, e, shape, field, innovations)
    own, below, above, share, _ = _locate(effects, e, shape)
    for first in range(0, len(own), effects.table[e, WIDTH]):
        factors[own[first]] = 1 / (below[first] + share * (np.float64(above[first]) - below[first]))
    of_independent, of_field, kept, end = 1 / (sds[0] * sds[0]), 1 / (sds[1] * sds[1]), 1 - share, 0
    for level in range(len(field)):
        first, steepness, pull = (
            end,
            factors[level] * factors[level],
            factors[level] * innovations[level],
        )
        while end < len(links) and links[np.uint64(end), 0] == level:
            k, later = np.uint32(links[np.uint64(end), 1]), np.uint32(links[np.uint64(end), 2])
            weight = (kept * below[k] + share * above[k]) * factors[later]
            steepness, pull, end = (
                steepness + weight * weight,
                pull - weight * innovations[later],
                end + 1,
            )
        variance = 1 / (steepness * of_field + of_independent)
        shift = variance * (independent[level] * of_independent - pull * of_field)
        shift += math.sqrt(variance) * rng.standard_normal()
        field[level], independent[level] = field[level] + shift, independent[level] - shift
        innovations[level] += shift * factors[level]
        for link in range(np.uint64(first), np.uint64(end)):
            k, later = np.uint32(links[link, 1]), np.uint32(links[link, 2])
            innovations[later] -= shift * (kept * below[k] + share * above[k]) * factors[later]


@kernel
def correlate_draws(
    effects: Effects, shapes: np.ndarray, values: np.ndarray, room: np.ndarray
) -> None:
    """Turn each row of `values` from innovations into levels, for a table of one effect."""
    for draw in range(len(values)):
        correlate(effects, np.int64(0), shapes[draw], values[draw], room)
