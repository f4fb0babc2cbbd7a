"""The dispersal kernel between sites, over all pairs or over those that a tree finds in range.

    kernel(x) = exp(-x), exp(-x^2) or 1 / (1 + x^shape), with x = alpha * distance (Moilanen 2004)

A tree also stands in for a distant node's sites by 36 proxies on a Chebyshev grid, wherever the
kernel is smooth across the node (Fong and Darve 2009). So long dispersal does not cost all pairs.
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import Vector, exp, load, log, maximum, splat, sqrt, store
from metapop.kernels.ifm.arrays import (
    ALPHA,
    EXPONENTIAL,
    FAT_TAILED,
    GAUSSIAN,
    LANES,
    PROXIES,
    PROXY_ORDER,
    SHAPE,
    TAIL,
    TILE,
    Network,
    Tree,
)

OUTWARD = -1


@inline
def _distances(net: Network, tree: Tree | None, source: int, target: int) -> Vector:
    if tree is None:
        return load(net.distance, source * net.sites + target)
    at = np.uint64(source)
    east, north = load(tree.x, target) - tree.x[at], load(tree.y, target) - tree.y[at]
    return sqrt(east * east + north * north)


@inline
def dispersal(net: Network, alpha: float, shape: float, source: int, target: int) -> Vector:
    """Return the kernel, times any barrier, from a source to the 16 sites from `target` on."""
    x = _distances(net, net.tree, source, target) * -alpha
    if net.kernel == GAUSSIAN:
        x = (0 - x) * x
    elif net.kernel == FAT_TAILED:
        x = log(maximum(0 - x, 1e-37)) * shape
    value = exp(x)
    if net.kernel == FAT_TAILED:
        value = 1 / (1 + value)
    if net.barrier.size:
        value *= load(net.barrier, source * net.sites + target)
    if np.uint64(source - target) < np.uint64(LANES):
        value *= load(net.not_self, LANES - (source - target))
    return value


@inner
def cutoff(kernel: int, alpha: float, shape: float) -> float:
    """Return the distance past which a tree leaves pairs out. A fat tail is never cut."""
    if kernel == FAT_TAILED:
        return math.inf
    scaled = -math.log(TAIL)
    return (scaled if kernel == EXPONENTIAL else math.sqrt(scaled)) / alpha


@inner
def _is_smooth(kernel: int, alpha: float, shape: float, radius: float, gap: float) -> bool:
    """Return whether proxies can stand in for a node of this half width, across this gap."""
    if kernel == EXPONENTIAL:
        return gap >= 1.5 * radius and alpha * radius <= 1 + alpha * gap / 8
    if kernel == GAUSSIAN:
        return alpha * radius <= 0.35
    return gap >= max(2.5, shape) * radius


@inner
def _weigh_proxies(net: Network, tree: Tree, node: int, years: int) -> None:
    """Share out the weights of a node's sources among its proxies, by Lagrange interpolation."""
    first, stride = tree.span[node, 3], net.weight.shape[1]
    for part in range(0, PROXIES, LANES):
        for year in range(years):
            store(net.weight, year * stride + first + part, 0)
        for k in range(net.rank[tree.span[node, 0]], net.rank[tree.span[node, 1]]):
            site = net.active[k]
            x = (tree.x[site] - tree.box[node, 0]) / tree.box[node, 2]
            y = (tree.y[site] - tree.box[node, 1]) / tree.box[node, 3]
            along_x, along_y = splat(0), splat(0)
            for power in range(PROXY_ORDER):
                along_x = along_x * x + load(tree.basis, power * PROXIES + part)
                along_y = along_y * y + load(tree.basis, (PROXY_ORDER + power) * PROXIES + part)
            for year in range(years):
                at = year * stride + first + part
                share = along_x * along_y * net.weight[year, site]
                store(net.weight, at, load(net.weight, at) + share)
    net.ready[node] = True


@inner
def _walk(
    net: Network, tree: Tree | None, theta: np.ndarray, tile: int, which: int, years: int
) -> int:
    if tree is None:
        net.runs[which, 0, 0], net.runs[which, 0, 1] = 0, net.sites
        return 1
    alpha, shape, box, runs = theta[ALPHA], theta[SHAPE], tree.box, net.runs
    reach, home = cutoff(net.kernel, alpha, shape), tree.leaf[tile // TILE]
    node, count = 0, 0
    while node < len(box):
        east = max(abs(box[node, 0] - box[home, 0]) - box[node, 2] - box[home, 2], 0.0)
        north = max(abs(box[node, 1] - box[home, 1]) - box[node, 3] - box[home, 3], 0.0)
        square = east * east + north * north
        far = reach + box[node if years == OUTWARD else home, 4]
        first, end, after = tree.span[node, 0], tree.span[node, 1], tree.span[node, 2]
        if square > far * far:
            node = after
            continue
        if (
            years > 0
            and tree.span[node, 3] >= 0
            and not first <= tile < end
            and net.rank[end] - net.rank[first] > PROXIES
            and _is_smooth(net.kernel, alpha, shape, max(box[node, 2], box[node, 3]), square**0.5)
        ):
            if not net.ready[node]:
                _weigh_proxies(net, tree, node, years)
            first = tree.span[node, 3]
            end = first + PROXY_ORDER * PROXY_ORDER
        elif end - first > TILE:
            node += 1
            continue
        if count > 0 and runs[which, count - 1, 1] == first:
            runs[which, count - 1, 1] = end
        else:
            runs[which, count, 0], runs[which, count, 1] = first, end
            count += 1
        node = after
    return count


@inline
def find_runs(net: Network, theta: np.ndarray, tile: int, which: int, years: int) -> int:
    """List in `net.runs[which]` the sources that reach a tile, and return how many runs they make.

    Proxies may stand in for them if there are `years` to weigh. OUTWARD lists the tile's targets.
    """
    return _walk(net, net.tree, theta, tile, np.int64(which), np.int64(years))
