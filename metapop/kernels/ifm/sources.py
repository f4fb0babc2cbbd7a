"""Sources' strengths, area^beta * exp(emigration), and least-cost distances, given theta."""

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import Vector, exp, load, minimum, splat, store
from metapop.kernels.ifm.arrays import LANES, SCALARS, STRONGEST, Network, Scratch


@inline
def row_of(yearly: np.ndarray, year: int) -> int:
    """Return where a year starts in an array (transition or 1, site)."""
    return (year if len(yearly) > 1 else 0) * yearly.shape[1]


@inline
def strength(net: Network, theta: np.ndarray, cell: int) -> Vector:
    log_strength, cells = splat(0), net.traits.shape[1] * net.sites
    for k, index in enumerate(net.indices):
        log_strength += load(net.traits, k * cells + cell) * (theta[index] if index >= 0 else 1.0)
    return exp(minimum(log_strength, STRONGEST))


@inner
def _interpolate(net: Network, resistances: np.ndarray) -> None:
    """Interpolate least-cost distances between the tabulated resistances.

    Along any one route a distance is linear in each resistance, so the interpolation is too.
    """
    size, nodes = net.distance.size, net.nodes
    for corner in range(1 << len(nodes)):
        node, weight = 0, 1.0
        for k in range(len(nodes)):
            count, below = 0, 0
            for j in range(nodes.shape[1]):
                count += nodes[k, j] < np.inf
            while below < count - 2 and nodes[k, below + 1] < resistances[k]:
                below += 1
            share = (resistances[k] - nodes[k, below]) / (nodes[k, below + 1] - nodes[k, below])
            share, above = min(max(share, 0.0), 1.0), corner >> k & 1
            node, weight = node * count + below + above, weight * (share if above else 1 - share)
        for at in range(0, size, LANES):
            part = load(net.routes, node * size + at) * weight
            store(net.distance, at, part + load(net.distance, at) if corner else part)


@inner
def weigh_sources(net: Network, work: Scratch, theta: np.ndarray) -> None:
    for cell in range(0, work.emigrants.size, LANES):
        store(work.emigrants, cell, strength(net, theta, cell))
    moved = False
    for k in range(len(work.resistances)):
        moved |= work.resistances[k] != theta[SCALARS + k]
        work.resistances[k] = theta[SCALARS + k]
    if moved:
        _interpolate(net, work.resistances)
