"""Connectivity of every site in several years at once (Hanski 1994).

    S[t, i] = sum over j other than i of z[t, j] * strength[j] * kernel(alpha * distance[i, j])

A source's log strength is a sum of traits times parameters: beta * log(area), and any emigration.
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.simd import Vector, exp, load, maximum, minimum, splat, store
from metapop.kernels.ifm.arrays import (
    ALPHA,
    LANES,
    SCALARS,
    SHAPE,
    SOURCES_AT_ONCE,
    STRONGEST,
    TILE,
    YEARS_AT_ONCE,
    Network,
)
from metapop.kernels.ifm.neighbors import dispersal, find_runs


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
def weigh_sources(net: Network, theta: np.ndarray) -> None:
    """Bring the strengths, and any least-cost distances, up to date with theta."""
    for cell in range(0, net.emigrants.size, LANES):
        store(net.emigrants, cell, strength(net, theta, cell))
    moved = False
    for k in range(len(net.resistances)):
        moved |= net.resistances[k] != theta[SCALARS + k]
        net.resistances[k] = theta[SCALARS + k]
    if moved:
        _interpolate(net, net.resistances)


@inline
def _add_products(
    net: Network, first: int, count: int, year: int, out: np.ndarray, at: int
) -> None:
    """Add some sources' contributions to 32 targets in four years, which fit in registers."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    weight, stride = net.weight, out.shape[-1]
    for k in range(count):
        source = np.uint64(net.active[np.uint64(first + k)])
        left, right = load(net.tile, k * TILE), load(net.tile, k * TILE + LANES)
        a = splat(weight[np.uint64(year), source])
        b = splat(weight[np.uint64(year + 1), source])
        c = splat(weight[np.uint64(year + 2), source])
        d = splat(weight[np.uint64(year + 3), source])
        a0, a1, b0, b1 = a0 + left * a, a1 + right * a, b0 + left * b, b1 + right * b
        c0, c1, d0, d1 = c0 + left * c, c1 + right * c, d0 + left * d, d1 + right * d
    for left, right in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
        store(out, at, load(out, at) + left)
        store(out, at + LANES, load(out, at + LANES) + right)
        at += stride


@inner
def connect(net: Network, theta: np.ndarray, z: np.ndarray, years: int, out: np.ndarray) -> None:
    """Fill `out[t]` with the connectivity that the states `z[t]` give, for t below `years`."""
    gather_sources(net, theta, z, years)
    connect_tiles(net, theta, years, out, np.int64(0), net.sites)


@inner
def gather_sources(net: Network, theta: np.ndarray, z: np.ndarray, years: int) -> None:
    """Weigh and list the sites whose state is not 0 in some year."""
    sites, stride = net.sites, net.weight.shape[1]
    weigh_sources(net, theta)
    count = 0
    for site in range(0, sites, LANES):
        ever = splat(0)
        for year in range(years):
            state = load(z, year * sites + site)
            emigrants = load(net.emigrants, row_of(net.emigrants, year) + site)
            store(net.weight, year * stride + site, state * emigrants)
            ever += state * state
        store(net.tile, 0, ever)
        for lane in range(LANES):
            net.rank[site + lane], net.active[count] = count, site + lane
            count += net.tile[lane] > 0
    net.rank[sites] = count
    for node in range(len(net.ready)):
        net.ready[node] = False


@inner
def connect_tiles(
    net: Network, theta: np.ndarray, years: int, out: np.ndarray, first_site: int, end_site: int
) -> None:
    """Fill in the connectivity of some targets to the gathered sources."""
    sites, alpha, shape = net.sites, np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    for tile in range(first_site, end_site, TILE):
        for at in range(tile, out.size, sites):
            store(out, at, 0)
            store(out, at + LANES, 0)
        for run in range(find_runs(net, theta, tile, 0, years)):
            first, end = net.runs[0, run, 0], net.runs[0, run, 1]
            if first < sites:
                first, end = net.rank[first], net.rank[end]
            for start in range(first, end, SOURCES_AT_ONCE):
                count = min(end - start, SOURCES_AT_ONCE)
                for k in range(count):
                    source = np.int64(net.active[np.uint64(start + k)])
                    for half in (0, LANES):
                        value = dispersal(net, alpha, shape, source, tile + half)
                        store(net.tile, k * TILE + half, value)
                for year in range(0, years, YEARS_AT_ONCE):
                    _add_products(net, start, count, year, out, year * sites + tile)
        for at in range(tile, out.size, sites):  # proxies' weights can be negative
            store(out, at, maximum(load(out, at), 0))
            store(out, at + LANES, maximum(load(out, at + LANES), 0))


@inner
def sum_afresh(net: Network, theta: np.ndarray, z: np.ndarray, year: int, target: int) -> Vector:
    """Sum sixteen sites' connectivity in one year anew, after a subtraction lost precision."""
    s, emigrants = splat(0), net.emigrants[year if len(net.emigrants) > 1 else 0]
    alpha, shape = np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    for run in range(find_runs(net, theta, target - target % TILE, 1, 0)):
        for source in range(net.runs[1, run, 0], net.runs[1, run, 1]):
            if z[year, source] > 0:
                reach = dispersal(net, alpha, shape, source, target)
                s += reach * emigrants[source]
    return s


connectivity = kernel(connect)  # the same, to be called from Python
