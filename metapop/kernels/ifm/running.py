"""A forecast's connectivity, brought up to date from the few sites that changed.

S[t + 1] = S[t] + contributions of the colonized sites - those of the lost ones
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import least, load, maximum, minimum, splat, store, total
from metapop.kernels.ifm.arrays import ALPHA, LANES, SHAPE, TILE, Future, Network, Scratch, Tree
from metapop.kernels.ifm.connectivity import connect, gather_sources, sum_afresh
from metapop.kernels.ifm.neighbors import dispersal, find_runs
from metapop.kernels.ifm.sources import weigh_sources

PROBES = 8
MOST_PAIRS = 2500  # a site, past which a whole pass with proxies costs less
CANCELLATION = 0.01  # connectivity this far below its peak is summed afresh
ON_A_TREE = 0.001  # the same, where the sum is only approximate anyway


@inner
def tabulate(net: Network, work: Scratch, future: Future, theta: np.ndarray) -> None:
    """Tabulate every source's contribution to every target, and start from an empty network."""
    sites, sources = net.sites, len(future.ids)
    alpha, shape = np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    weigh_sources(net, work, theta)
    for source in range(sources):
        for target in range(0, sites, LANES):
            value = dispersal(net, None, alpha, shape, source, target) * work.emigrants[0, source]
            at = (target - target % TILE) * sources + source * TILE + target % TILE
            store(future.table, at, value)
    for site in range(0, sites, LANES):
        store(future.s, site, 0)
        store(future.peak, site, 0)
        store(future.z, sites + site, 0)


@inline
def _sum_rows(future: Future, which: int, count: int, at: int) -> tuple:
    left = right = splat(0)
    for k in range(count):
        row = at + future.lists[np.uint64(which), np.uint64(k)]
        left, right = left + load(future.table, row), right + load(future.table, row + LANES)
    return left, right


@inner
def follow_changes(future: Future) -> None:
    """Update connectivity from the table of contributions."""
    sites, sources, z, lists = future.z.shape[1], len(future.ids), future.z, future.lists
    gained, lost, occupied = np.uint64(0), np.uint64(0), -1
    for site in range(sources):
        lists[0, gained] = lists[1, lost] = site * TILE
        gained += np.uint64(z[0, site] > z[1, site])
        lost += np.uint64(z[0, site] < z[1, site])
    for tile in range(0, sites, TILE):
        more = _sum_rows(future, 0, np.int64(gained), tile * sources)
        less = _sum_rows(future, 1, np.int64(lost), tile * sources)
        left, right = load(future.s, tile) + more[0], load(future.s, tile + LANES) + more[1]
        peak_left = maximum(load(future.peak, tile), left)
        peak_right = maximum(load(future.peak, tile + LANES), right)
        left, right = left - less[0], right - less[1]
        if least(minimum(left - peak_left * CANCELLATION, right - peak_right * CANCELLATION)) < 0:
            if occupied < 0:
                occupied = 0
                for site in range(sources):
                    lists[2, occupied] = site * TILE
                    occupied += z[0, site] > 0
            left, right = peak_left, peak_right = _sum_rows(future, 2, occupied, tile * sources)
        store(future.s, tile, left)
        store(future.s, tile + LANES, right)
        store(future.peak, tile, peak_left)
        store(future.peak, tile + LANES, peak_right)


@inner
def _reached(net: Network, tree: Tree, work: Scratch, theta: np.ndarray) -> float:
    """Estimate how many sources reach a site."""
    count, tiles = 0, net.sites // TILE
    for probe in range(PROBES):
        tile = (2 * probe + 1) * tiles // (2 * PROBES) * TILE
        for run in range(find_runs(net, tree, work, theta, tile, 0, False, 0)):
            count += work.runs[0, run, 1] - work.runs[0, run, 0]
    return count / PROBES


@inline
def _sources_in_reach(
    net: Network, tree: Tree, work: Scratch, future: Future, theta: np.ndarray, tile: int
) -> int:
    """List the gathered sources that reach a tile. Its walk is kept, unless it is too long."""
    kept, runs, count = future.runs[tile // TILE], work.runs[0], 0
    if kept[0, 0] < 0:
        found = find_runs(net, tree, work, theta, tile, 0, False, 0)
        if found < len(kept):
            kept[0, 0] = found
            for run in range(found):
                kept[run + 1, 0], kept[run + 1, 1] = runs[run, 0], runs[run, 1]
    else:
        found = kept[0, 0]
        for run in range(found):
            runs[run, 0], runs[run, 1] = kept[run + 1, 0], kept[run + 1, 1]
    for run in range(found):
        for k in range(work.rank[np.uint64(runs[run, 0])], work.rank[np.uint64(runs[run, 1])]):
            future.lists[0, np.uint64(count)] = work.active[np.uint64(k)]
            count += 1
    return count


@inner
def forget_walks(future: Future) -> None:
    for tile in range(len(future.runs)):
        future.runs[tile, 0, 0] = -1


@inner
def follow_on_tree(
    net: Network, tree: Tree, work: Scratch, future: Future, theta: np.ndarray, afresh: bool
) -> None:
    """Update connectivity without a table. This overwrites the last step's states."""
    sites, z, s, peak = net.sites, future.z, future.s, future.peak
    changed = splat(0)
    for site in range(0, sites, LANES):
        change = load(z, site) - load(z, sites + site)
        store(z, sites + site, change)
        changed += change * change
    if afresh or _reached(net, tree, work, theta) * total(changed) > MOST_PAIRS * sites:
        connect(net, tree, work, theta, z, np.int64(1), s)
        for site in range(0, sites, LANES):
            store(peak, site, load(s, site))
        return
    gather_sources(net, work, theta, z[1:], np.int64(1))
    alpha, shape, weight = np.float32(theta[ALPHA]), np.float32(theta[SHAPE]), work.weight[0]
    for tile in range(0, sites, TILE):
        left = right = splat(0)
        for k in range(_sources_in_reach(net, tree, work, future, theta, tile)):
            source = np.int64(future.lists[0, np.uint64(k)])
            step = splat(weight[np.uint64(source)])
            left += step * dispersal(net, tree, alpha, shape, source, tile)
            right += step * dispersal(net, tree, alpha, shape, source, tile + LANES)
        for site, change in ((tile, left), (tile + LANES, right)):
            new = load(s, site) + change
            highest = maximum(load(peak, site), new)
            if least(new - highest * ON_A_TREE) < 0:
                new = highest = sum_afresh(net, tree, work, theta, z, np.int64(0), site)
            store(s, site, new)
            store(peak, site, highest)
