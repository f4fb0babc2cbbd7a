"""Connectivity of every site in several years at once (Hanski 1994).

S[t, i] = sum over j other than i of z[t, j] * strength[j] * kernel(alpha * distance[i, j])
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.simd import Vector, load, maximum, splat, store
from metapop.kernels.ifm.arrays import (
    ALPHA,
    LANES,
    SHAPE,
    SOURCES_AT_ONCE,
    TILE,
    YEARS_AT_ONCE,
    Network,
    Scratch,
    Tree,
)
from metapop.kernels.ifm.neighbors import dispersal, find_runs
from metapop.kernels.ifm.sources import row_of, weigh_sources


@inline
def _add_products(
    work: Scratch, first: int, count: int, year: int, out: np.ndarray, at: int
) -> None:
    """Add some sources' contributions to 32 targets in four years, which fit in registers."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
    weight, stride = work.weight, out.shape[-1]
    for k in range(count):
        source = np.uint64(work.active[np.uint64(first + k)])
        left, right = load(work.tile, k * TILE), load(work.tile, k * TILE + LANES)
        a, b = splat(weight[np.uint64(year), source]), splat(weight[np.uint64(year + 1), source])
        c, d = (
            splat(weight[np.uint64(year + 2), source]),
            splat(weight[np.uint64(year + 3), source]),
        )
        a0, a1, b0, b1 = a0 + left * a, a1 + right * a, b0 + left * b, b1 + right * b
        c0, c1, d0, d1 = c0 + left * c, c1 + right * c, d0 + left * d, d1 + right * d
    for left, right in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
        store(out, at, load(out, at) + left)
        store(out, at + LANES, load(out, at + LANES) + right)
        at += stride


@inner
def connect(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    theta: np.ndarray,
    z: np.ndarray,
    years: int,
    out: np.ndarray,
) -> None:
    """Fill `out[t]` with the connectivity that the states `z[t]` give, for t below `years`."""
    gather_sources(net, work, theta, z, years)
    connect_tiles(net, tree, work, theta, years, out, np.int64(0), net.sites)


@inner
def gather_sources(
    net: Network, work: Scratch, theta: np.ndarray, z: np.ndarray, years: int
) -> None:
    """Weigh and list the sites whose state is not 0 in some year."""
    sites, stride = net.sites, work.weight.shape[1]
    weigh_sources(net, work, theta)
    count = 0
    for site in range(0, sites, LANES):
        ever = splat(0)
        for year in range(years):
            state = load(z, year * sites + site)
            emigrants = load(work.emigrants, row_of(work.emigrants, year) + site)
            store(work.weight, year * stride + site, state * emigrants)
            ever += state * state
        store(work.tile, 0, ever)
        for lane in range(LANES):
            work.rank[site + lane], work.active[count] = count, site + lane
            count += work.tile[lane] > 0
    work.rank[sites] = count
    for node in range(len(work.ready)):
        work.ready[node] = False


@inner
def connect_tiles(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    theta: np.ndarray,
    years: int,
    out: np.ndarray,
    first_target: int,
    end_target: int,
) -> None:
    """Fill in the connectivity of some targets to the gathered sources."""
    sites, alpha, shape = net.sites, np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    for tile in range(first_target, end_target, TILE):
        for at in range(tile, out.size, sites):
            store(out, at, 0)
            store(out, at + LANES, 0)
        for run in range(find_runs(net, tree, work, theta, tile, 0, False, years)):
            first, end = work.runs[0, run, 0], work.runs[0, run, 1]
            if first < sites:
                first, end = work.rank[first], work.rank[end]
            for start in range(first, end, SOURCES_AT_ONCE):
                count = min(end - start, SOURCES_AT_ONCE)
                for k in range(count):
                    source = np.int64(work.active[np.uint64(start + k)])
                    for half in (0, LANES):
                        value = dispersal(net, tree, alpha, shape, source, tile + half)
                        store(work.tile, k * TILE + half, value)
                for year in range(0, years, YEARS_AT_ONCE):
                    _add_products(work, start, count, year, out, year * sites + tile)
        for at in range(tile, out.size, sites):  # proxies' weights can be negative
            store(out, at, maximum(load(out, at), 0))
            store(out, at + LANES, maximum(load(out, at + LANES), 0))


@inner
def sum_afresh(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    theta: np.ndarray,
    z: np.ndarray,
    year: int,
    target: int,
) -> Vector:
    """Sum sixteen sites' connectivity in one year anew, after a subtraction lost precision."""
    s, emigrants = splat(0), work.emigrants[year if len(work.emigrants) > 1 else 0]
    alpha, shape = np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    for run in range(find_runs(net, tree, work, theta, target - target % TILE, 1, False, 0)):
        for source in range(work.runs[1, run, 0], work.runs[1, run, 1]):
            if z[year, source] > 0:
                reach = dispersal(net, tree, alpha, shape, source, target)
                s += reach * emigrants[source]
    return s


@kernel
def connectivity(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    theta: np.ndarray,
    z: np.ndarray,
    out: np.ndarray,
) -> None:
    connect(net, tree, work, theta, z, len(z), out)
