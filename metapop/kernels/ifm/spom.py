"""The stochastic patch occupancy model: the transitions of `rates`, run forward."""

import numpy as np

from metapop.kernels.basics import streams
from metapop.kernels.basics.jit import inline, kernel
from metapop.kernels.basics.simd import Vector, if_less, load, splat, store
from metapop.kernels.futures.history import add_year, fill_shifts
from metapop.kernels.ifm.arrays import (
    BACKGROUND,
    INFLOW,
    LANES,
    Future,
    Network,
    Rates,
    Scratch,
    Tree,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.rates import LEAST_S, gain_and_risk, immigration_odds, intercepts
from metapop.kernels.ifm.running import follow_changes, follow_on_tree, forget_walks, tabulate


@inline
def _part(table: np.ndarray, replicate: int, side: int, row: int, site: int) -> Vector:
    if table.shape[3] == 1:
        return splat(table[np.uint64(replicate), side, np.uint64(row), 0])
    return load(
        table, ((replicate * table.shape[1] + side) * table.shape[2] + row) * table.shape[3] + site
    )


@inline
def _predictor(future: Future, replicate: int, side: int, step: int, site: int) -> Vector:
    lasting = _part(future.lasting, replicate, side, future.rows[replicate, step], site)
    return lasting + _part(future.yearly, replicate, side, step, site)


@kernel
def advance(
    net: Network,
    tree: Tree | None,
    work: Scratch,
    rates: Rates,
    future: Future,
    thetas: np.ndarray,
    keys: np.ndarray,
    first_step: int,
    until: np.ndarray,
    available: np.ndarray,
    out: np.ndarray,
) -> None:
    """Simulate the states `out[:, 1:]`, with the sites in the network's order.

    `available` has the shape of `out`, or is empty.
    """
    sites, count, z = net.sites, len(future.ids), future.z
    history, shifts = future.history, future.history.shifts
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
                share = min(occupied / future.usual, 1.0)
                theta[INFLOW], theta[BACKGROUND] = share * inflow, share * background
            for side in range(2, future.lasting.shape[1] if k == 1 or not future.steady else 0):
                for site in range(0, sites, LANES):
                    trait = _predictor(future, replicate, side, k - 1, site)
                    store(net.traits, (side - 2) * sites + site, trait)
            if tree is not None:
                if k == 1:
                    forget_walks(future)
                follow_on_tree(net, tree, work, future, theta, k == 1 or not future.steady)
            elif future.steady:
                if k == 1:
                    tabulate(net, work, future, theta)
                follow_changes(future)
            else:
                connect(net, tree, work, theta, z, np.int64(1), future.s)
            seed, uniforms, ids = (
                streams.stream(key, step, streams.STATES),
                future.uniforms,
                future.ids,
            )
            for site in range(count):
                uniforms[site] = streams.uniform(seed, ids[site]) + 2.0 * (step >= ends[site])
            for site in range(available.shape[2]):
                uniforms[site] += 2.0 * (available[replicate, k, site] == 0)
            if len(history.ids):
                fill_shifts(history, replicate)
            for site in range(0, sites, LANES):
                old = load(z, site)
                etas = (
                    _predictor(future, replicate, 0, k - 1, site) + load(shifts, site),
                    _predictor(future, replicate, 1, k - 1, site) + load(shifts, sites + site),
                )
                gain, a = gain_and_risk(rates, theta, base, etas, 0, site, old)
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
