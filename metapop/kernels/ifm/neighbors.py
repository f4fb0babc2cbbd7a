"""Which sites reach which: all pairs, or the runs of sites that a tree finds within range.

A tree also stands in for a distant node's sites by 36 proxies on a Chebyshev grid, wherever the
kernel is smooth across the node. So long dispersal does not cost all pairs.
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
    Scratch,
    Tree,
)


@inline
def dispersal(
    net: Network, tree: Tree | None, alpha: float, shape: float, source: int, target: int
) -> Vector:
    """Return the kernel, times any barrier, from a source to the 16 sites from `target` on."""
    row = source * net.sites + target
    if tree is None:
        x = load(net.distance, row) * -alpha
    else:
        at = np.uint64(source)
        east, north = load(tree.x, target) - tree.x[at], load(tree.y, target) - tree.y[at]
        x = sqrt(east * east + north * north) * -alpha
    if net.kernel == GAUSSIAN:
        x = (0 - x) * x
    elif net.kernel == FAT_TAILED:
        x = log(maximum(0 - x, 1e-37)) * shape
    value = exp(x)
    if net.kernel == FAT_TAILED:
        value = 1 / (1 + value)
    if net.barrier.size:
        value *= load(net.barrier, row)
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
def _weigh_proxies(tree: Tree, work: Scratch, node: int, years: int) -> None:
    first, stride = tree.span[node, 3], work.weight.shape[1]
    for part in range(0, PROXIES, LANES):
        for year in range(years):
            store(work.weight, year * stride + first + part, 0)
        for k in range(work.rank[tree.span[node, 0]], work.rank[tree.span[node, 1]]):
            site = work.active[k]
            x = (tree.x[site] - tree.box[node, 0]) / tree.box[node, 2]
            y = (tree.y[site] - tree.box[node, 1]) / tree.box[node, 3]
            along_x, along_y = splat(0), splat(0)
            for power in range(PROXY_ORDER):
                along_x = along_x * x + load(tree.basis, power * PROXIES + part)
                along_y = along_y * y + load(tree.basis, (PROXY_ORDER + power) * PROXIES + part)
            for year in range(years):
                at = year * stride + first + part
                share = along_x * along_y * work.weight[year, site]
                store(work.weight, at, load(work.weight, at) + share)
    work.ready[node] = True


@inner
def _walk(
    net: Network,
    tree: Tree,
    work: Scratch,
    theta: np.ndarray,
    tile: int,
    which: int,
    outward: bool,
    proxy_years: int,
) -> int:
    alpha, shape, box, runs = theta[ALPHA], theta[SHAPE], tree.box, work.runs
    reach, home = cutoff(net.kernel, alpha, shape), tree.leaf[tile // TILE]
    node, count = 0, 0
    while node < len(box):
        east = max(abs(box[node, 0] - box[home, 0]) - box[node, 2] - box[home, 2], 0.0)
        north = max(abs(box[node, 1] - box[home, 1]) - box[node, 3] - box[home, 3], 0.0)
        square, far = east * east + north * north, reach + box[node if outward else home, 4]
        first, end, after = tree.span[node, 0], tree.span[node, 1], tree.span[node, 2]
        if square > far * far:
            node = after
            continue
        if (
            proxy_years > 0
            and tree.span[node, 3] >= 0
            and not first <= tile < end
            and work.rank[end] - work.rank[first] > PROXIES
            and _is_smooth(net.kernel, alpha, shape, max(box[node, 2], box[node, 3]), square**0.5)
        ):
            if not work.ready[node]:
                _weigh_proxies(tree, work, node, proxy_years)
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
def find_runs(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    theta: np.ndarray,
    tile: int,
    which: int,
    outward: bool,
    proxy_years: int,
) -> int:
    """List in `work.runs[which]` the sources that reach a tile, or the targets that it reaches."""
    if tree is None:
        work.runs[which, 0, 0], work.runs[which, 0, 1] = 0, net.sites
        return 1
    return _walk(
        net, tree, work, theta, tile, np.int64(which), bool(outward), np.int64(proxy_years)
    )
