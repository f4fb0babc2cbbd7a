"""Years to come for independent sites: z[t + 1] is drawn from P(state | z[t]) at each site."""

import math

import numpy as np

from metapop.kernels.basics.jit import kernel
from metapop.kernels.basics.streams import STATES, stream, uniform
from metapop.kernels.futures.history import add_year, fill_shifts
from metapop.kernels.layout import History


@kernel
def advance(
    rules: np.ndarray,
    numbers: np.ndarray,
    cloglog: np.ndarray,
    rows: np.ndarray,
    lasting: np.ndarray,
    yearly: np.ndarray,
    history: History,
    keys: np.ndarray,
    first_step: int,
    until: np.ndarray,
    available: np.ndarray,
    z: np.ndarray,
) -> None:
    """Fill the states `z[:, 1:]` of `z` (replicate, year, site).

    `rules` (component, state, previous component) has the outcomes that make a component 1, and
    `numbers` the state of each set of components, as bits. Rate k is row k + 1. Its predictor's
    exponential is `lasting` (replicate, rate, row, site or 1) times `yearly` (replicate, rate,
    step, site or 1), where `rows` (replicate, step) has each step's row. `available` is like
    `z`, or empty.
    """
    lasting_stride, yearly_stride = int(lasting.shape[3] > 1), int(yearly.shape[3] > 1)
    for replicate in range(len(z)):
        for year in range(1, z.shape[1]):
            step, before, now = first_step + year, z[replicate, year - 1], z[replicate, year]
            row = rows[replicate, year - 1]
            if len(history.ids):
                fill_shifts(history, replicate)
            for j in range(len(rules)):
                seed = stream(keys[replicate], step, STATES + j)
                for site in range(len(now)):
                    bits = now[site] if j else np.int8(0)
                    outcome = rules[j, np.uint64(before[site]), np.uint64(bits >> max(j - 1, 0))]
                    success, rate = True, np.uint64(outcome // 2 - 1)
                    if outcome > 1:
                        odds = lasting[replicate, rate, row, site * lasting_stride]
                        odds *= yearly[replicate, rate, year - 1, site * yearly_stride]
                        if len(history.ids):
                            odds *= math.exp(history.shifts[rate, site])
                        odds = math.expm1(min(odds, 50.0)) if cloglog[rate] else odds
                        success = uniform(seed, site) * (1 + odds) < odds
                    now[site] = bits | (success == outcome % 2) << j
            for site in range(len(now)):
                now[site] = numbers[np.uint64(now[site])] * (step < until[replicate, site])
            for site in range(available.shape[2]):
                now[site] *= available[replicate, year, site]
            if len(history.ids):
                add_year(history, replicate, keys[replicate], step, now)
