"""The stochastic patch occupancy model (Hanski 1994): the equation of `transitions`, run forward.

    S[t + 1] = S[t] + contributions of the colonized sites - those of the lost ones

So connectivity is brought up to date from the few sites that changed.
"""

import numpy as np

from metapop.kernels.basics import streams
from metapop.kernels.basics.jit import inline, inner, kernel
from metapop.kernels.basics.simd import (
    Vector,
    if_less,
    least,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
)
from metapop.kernels.futures.history import add_year, fill_shifts
from metapop.kernels.ifm.arrays import (
    ALPHA,
    BACKGROUND,
    INFLOW,
    LANES,
    SHAPE,
    TILE,
    Future,
    Network,
    Rates,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect, gather_sources, sum_afresh, weigh_sources
from metapop.kernels.ifm.neighbors import dispersal, find_runs
from metapop.kernels.ifm.transitions import LEAST_S, gain_and_risk, immigration_odds, intercepts

PROBES = 8
MOST_PAIRS = 2500  # for each site; past this, a whole pass with proxies costs less
CANCELLATION = 0.01  # connectivity this far below its peak is summed afresh
ON_A_TREE = 0.001  # the same, where the sum is only approximate anyway


@inner
def _tabulate(net: Network, future: Future, theta: np.ndarray) -> None:
    """Tabulate every source's contribution to every target, and start from an empty network."""
    sites, sources = net.sites, len(future.ids)
    alpha, shape = np.float32(theta[ALPHA]), np.float32(theta[SHAPE])
    weigh_sources(net, theta)
    for source in range(sources):
        for target in range(0, sites, LANES):
            value = dispersal(net, alpha, shape, source, target) * net.emigrants[0, source]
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
def _follow_in_table(future: Future) -> None:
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
def _reached(net: Network, theta: np.ndarray) -> float:
    """Estimate how many sources reach a site."""
    count, tiles = 0, net.sites // TILE
    for probe in range(PROBES):
        tile = (2 * probe + 1) * tiles // (2 * PROBES) * TILE
        for run in range(find_runs(net, theta, tile, 0, 0)):
            count += net.runs[0, run, 1] - net.runs[0, run, 0]
    return count / PROBES


@inline
def _sources_in_reach(net: Network, future: Future, theta: np.ndarray, tile: int) -> int:
    """List the gathered sources that reach a tile. Its walk is kept, unless it is too long."""
    kept, runs, count = future.runs[tile // TILE], net.runs[0], 0
    if kept[0, 0] < 0:
        run_count = find_runs(net, theta, tile, 0, 0)
        if run_count < len(kept):
            kept[0, 0] = run_count
            for run in range(run_count):
                kept[run + 1, 0], kept[run + 1, 1] = runs[run, 0], runs[run, 1]
    else:
        run_count = kept[0, 0]
        for run in range(run_count):
            runs[run, 0], runs[run, 1] = kept[run + 1, 0], kept[run + 1, 1]
    for run in range(run_count):
        for k in range(net.rank[np.uint64(runs[run, 0])], net.rank[np.uint64(runs[run, 1])]):
            future.lists[0, np.uint64(count)] = net.active[np.uint64(k)]
            count += 1
    return count


@inner
def _follow_on_tree(net: Network, future: Future, theta: np.ndarray, afresh: bool) -> None:
    """Update connectivity without a table. This overwrites the last step's states."""
    sites, z, s, peak = net.sites, future.z, future.s, future.peak
    changed = splat(0)
    for site in range(0, sites, LANES):
        change = load(z, site) - load(z, sites + site)
        store(z, sites + site, change)
        changed += change * change
    if afresh or _reached(net, theta) * total(changed) > MOST_PAIRS * sites:
        connect(net, theta, z, np.int64(1), s)
        for site in range(0, sites, LANES):
            store(peak, site, load(s, site))
        return
    gather_sources(net, theta, z[1:], np.int64(1))
    alpha, shape, weight = np.float32(theta[ALPHA]), np.float32(theta[SHAPE]), net.weight[0]
    for tile in range(0, sites, TILE):
        left = right = splat(0)
        for k in range(_sources_in_reach(net, future, theta, tile)):
            source = np.int64(future.lists[0, np.uint64(k)])
            step = splat(weight[np.uint64(source)])
            left += step * dispersal(net, alpha, shape, source, tile)
            right += step * dispersal(net, alpha, shape, source, tile + LANES)
        for site, change in ((tile, left), (tile + LANES, right)):
            new = load(s, site) + change
            highest = maximum(load(peak, site), new)
            if least(new - highest * ON_A_TREE) < 0:
                new = highest = sum_afresh(net, theta, z, np.int64(0), site)
            store(s, site, new)
            store(peak, site, highest)


@inline
def _update_connectivity(
    net: Network, tree: Tree | None, future: Future, theta: np.ndarray, is_first: bool
) -> None:
    if tree is not None:
        for tile in range(len(future.runs) * is_first):  # another theta has other walks
            future.runs[tile, 0, 0] = -1
        _follow_on_tree(net, future, theta, is_first or not future.steady)
    elif future.steady:
        if is_first:
            _tabulate(net, future, theta)
        _follow_in_table(future)
    else:
        connect(net, theta, future.z, np.int64(1), future.s)


@inline
def _part(table: np.ndarray, replicate: int, side: int, row: int, site: int) -> Vector:
    if table.shape[3] == 1:
        return splat(table[np.uint64(replicate), side, np.uint64(row), 0])
    _, sides, rows, sites = table.shape
    return load(table, ((replicate * sides + side) * rows + row) * sites + site)


@inline
def _predictor(future: Future, replicate: int, side: int, step: int, site: int) -> Vector:
    lasting = _part(future.lasting, replicate, side, future.rows[replicate, step], site)
    return lasting + _part(future.yearly, replicate, side, step, site)


@kernel
def advance(
    net: Network,
    rates: Rates,
    future: Future,
    first_step: int,
    thetas: np.ndarray,
    keys: np.ndarray,
    until: np.ndarray,
    available: np.ndarray,
    out: np.ndarray,
) -> None:
    """Simulate the states `out[:, 1:]`, with the sites in the network's order.

    `available` has the shape of `out`, or is empty.
    """
    sites, count, z = net.sites, len(future.ids), future.z
    history, shifts = future.history, future.history.shifts
    uniforms, ids = future.uniforms, future.ids
    for replicate in range(len(keys)):
        theta, key, ends = thetas[replicate], keys[replicate], until[replicate]
        base, inflow, background = intercepts(theta), theta[INFLOW], theta[BACKGROUND]
        for site in range(count):
            z[0, site] = out[replicate, 0, site]
        for k in range(1, out.shape[1]):
            step = first_step + k
            if future.usual:
                occupied = 0
                for site in range(count):
                    occupied += out[replicate, k - 1, site]
                if not occupied:  # which in a closed network is final
                    for later in range(k, out.shape[1]):
                        for site in range(count):
                            out[replicate, later, site] = 0
                    break
                share = min(occupied / future.usual, 1.0)
                theta[INFLOW], theta[BACKGROUND] = share * inflow, share * background
            for side in range(2, future.lasting.shape[1] if k == 1 or not future.steady else 0):
                for site in range(0, sites, LANES):
                    trait = _predictor(future, replicate, side, k - 1, site)
                    store(net.traits, (side - 2) * sites + site, trait)
            _update_connectivity(net, net.tree, future, theta, k == 1)
            seed = streams.stream(key, step, streams.STATES)
            for site in range(count):
                uniforms[site] = streams.uniform(seed, ids[site]) + 2.0 * (step >= ends[site])
            for site in range(available.shape[2]):
                uniforms[site] += 2.0 * (available[replicate, k, site] == 0)
            if len(history.ids):
                fill_shifts(history, replicate)
            for site in range(0, sites, LANES):
                old = load(z, site)
                gained = _predictor(future, replicate, 0, k - 1, site) + load(shifts, site)
                lost = _predictor(future, replicate, 1, k - 1, site) + load(shifts, sites + site)
                gain, a = gain_and_risk(rates, theta, base, (gained, lost), 0, site, old)
                s = load(future.s, site)
                u = immigration_odds(rates, theta, s, gain, old)
                # No source, no colonist: the odds' floor is there only to keep a likelihood finite.
                u *= if_less(s + theta[INFLOW], LEAST_S, old, 1)
                store(z, sites + site, old)
                store(z, site, if_less(load(uniforms, site) * (1 + u), u + (1 - a), 1, 0))
            states = out[replicate, k]
            for site in range(count):
                states[site] = z[0, site] > 0
            if len(history.ids):
                add_year(history, replicate, key, step, states)
