"""A cheap stand-in for log connectivity along a trajectory, whose end is then judged exactly.

    log S = its value at an anchor + sum over parameters of (derivative * d + bend * curve(d))

Here d is the distance from the anchor. Log alpha has the curve exp(d) - 1 - d, which is exact for
an isolated site and for one in a crowd, and beta may have d^2. A move that is reversible under the
stand-in stays exact if a second test accepts by the change in its error (Christen and Fox 2005).
"""

import math

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.requests import request
from metapop.kernels.basics.simd import (
    Vector,
    exp,
    if_less,
    load,
    log,
    maximum,
    minimum,
    rough_decay,
    rough_log1p,
    splat,
    store,
    total,
)
from metapop.kernels.ifm.arrays import (
    ALPHA,
    ANCHORED,
    CONNECT,
    EXACT,
    HELD,
    INFLOW,
    LANES,
    STRONGEST,
    TILE,
    Centering,
    Network,
    Observed,
    Rates,
    States,
    Surrogate,
)
from metapop.kernels.ifm.connectivity import connect
from metapop.kernels.ifm.transitions import LEAST_S, log_likelihood
from metapop.kernels.sampling.priors import accepts

# What a trajectory's likelihood takes. The flag is `Hmc.transitions`.
Context = tuple[Network, Rates, States, bool, Surrogate, Observed, Centering]
NUDGE = 0.003  # of a finite difference, well above single precision
NEAREST = 3.0  # the most that an isolated site's log S comes to, as alpha goes to 0
STRIDE, BLUR = 3.0, 1.2  # of log alpha: between anchors, and where either of two may be chosen
FALLING = 4.0  # spacings above the anchor, up to which log S must not turn up again
FURTHER = 0.6  # of beta, from the point that gives its derivative to the one that gives its bend
ALONG_S, OF_SOURCES = 1, 2  # rows of `states.odds` after log S: its gradient, the sources' share


@inline
def _linear(surrogate: Surrogate, k: int, theta: np.ndarray) -> float:
    value = theta[surrogate.indices[k]]
    return math.log(value) if surrogate.logged[k] else value


@inner
def _choose_anchor(surrogate: Surrogate, theta: np.ndarray, rng: np.random.Generator) -> None:
    """Move alpha's anchor by whole strides to about where alpha is, which may be a far tail."""
    if surrogate.mode == ANCHORED and len(surrogate.indices) and surrogate.indices[0] == ALPHA:
        away = _linear(surrogate, 0, theta) - surrogate.anchor[0] + BLUR * (rng.random() - 0.5)
        surrogate.anchor[0] += STRIDE * math.floor(away / STRIDE + 0.5)


@inner
def _anchor_probability(surrogate: Surrogate, theta: np.ndarray) -> float:
    """Return the probability that `_choose_anchor` picks the current anchor.

    The second stage of delayed acceptance must count it.
    """
    if surrogate.mode == ANCHORED and len(surrogate.indices) and surrogate.indices[0] == ALPHA:
        away = abs(_linear(surrogate, 0, theta) - surrogate.anchor[0])
        return min(max((STRIDE / 2 - away) / BLUR + 0.5, 1e-300), 1.0)
    return 1.0


@inline
def _bend(here: Vector, behind: Vector, ahead: Vector, step: float) -> tuple[Vector, Vector]:
    """Return log S's derivative and curvature in log alpha, from a secant on either side.

    A curve through all three may turn up again, and wall a chain in. So an upward bend is limited,
    and a site whose S runs out is taken as isolated.
    """
    bend = (ahead - behind) * (step / (2 * math.cosh(step) - 2))
    bend = minimum(bend, maximum(ahead * (-1 / math.expm1(FALLING * step)), 0))
    derivative = ahead - bend * (math.expm1(step) / step - 1)
    alone = minimum(maximum(behind * (-step / math.expm1(-step)), here - NEAREST), 0)
    last, floor = here + ahead * step, math.log(LEAST_S) + 1
    return if_less(last, floor, alone, derivative), if_less(last, floor, alone, bend)


@inner
def _connect_trial(net: Network, states: States, surrogate: Surrogate) -> None:
    """Put the connectivity at the trial theta into the spare slot."""
    if surrogate.helpers.address:
        request(surrogate.helpers.address, CONNECT, 0)
    else:
        spare = states.s[1 - states.slot[0]]
        connect(net, surrogate.trial, states.sources, len(states.counted), spare)


@inner
def _tabulate(net: Network, states: States, surrogate: Surrogate, theta: np.ndarray) -> None:
    """Tabulate log S and its derivatives at the anchor, for the current states.

    An anchor that is not ANCHORED first moves to theta. EXACT takes short finite differences.
    """
    here, nudged = surrogate.mode != ANCHORED, surrogate.mode == EXACT
    indices, tables, trial = surrogate.indices, surrogate.tables, surrogate.trial
    s, cells = states.s[1 - states.slot[0]], states.counted.size
    for j in range(len(trial)):
        trial[j] = theta[j]
    for k in range(len(indices) * here):
        surrogate.anchor[k] = _linear(surrogate, k, theta)
    for row in range(len(indices) + 1 + len(surrogate.bent) * (not nudged)):
        moved = row - 1 if row <= len(indices) else surrogate.bent[row - len(indices) - 1]
        step = near = surrogate.spacing[moved] if row else 1.0
        if row > len(indices):
            step = -near if indices[moved] == ALPHA else near + FURTHER
        elif row and nudged:
            step = min(near, NUDGE)
        for k in range(len(indices)):
            x = surrogate.anchor[k] + step * (k == moved)
            trial[indices[k]] = math.exp(x) if surrogate.logged[k] else x
        _connect_trial(net, states, surrogate)
        for cell in range(0, cells, LANES):
            value = log(maximum(load(s, cell), LEAST_S))
            value = (value - load(tables, cell)) * (1 / step) if row else value
            if row > len(indices):
                derivative = load(tables, (moved + 1) * cells + cell)
                if indices[moved] == ALPHA:
                    derivative, value = _bend(load(tables, cell), value, derivative, near)
                else:
                    value = (value - derivative) * (1 / FURTHER)
                    derivative -= value * near
                store(tables, (moved + 1) * cells + cell, derivative)
            store(tables, row * cells + cell, value)


@inner
def _curve(surrogate: Surrogate, k: int) -> tuple[float, float]:
    """Return what multiplies a parameter's curvature, and the derivative of that."""
    away = np.float64(surrogate.weights[k])
    if surrogate.indices[k] != ALPHA:
        return away * away, 2 * away
    derivative = math.expm1(min(away, STRONGEST))
    return derivative - away, derivative


@inner
def _fill_log_connectivity(
    states: States, surrogate: Surrogate, theta: np.ndarray, exact: bool
) -> None:
    """Put the stand-in for log(S + inflow) at theta into `states.odds`; roughly, unless `exact`."""
    tables, odds, cells = surrogate.tables, states.odds, states.counted.size
    count, weights, inflow = len(surrogate.indices), surrogate.weights, splat(theta[INFLOW])
    for k in range(count):
        weights[k] = _linear(surrogate, k, theta) - surrogate.anchor[k]
    for row, k in enumerate(surrogate.bent):
        weights[count + row] = _curve(surrogate, k)[0]
    for cell in range(0, cells, LANES):
        value = load(tables, cell)
        for k in range(0 if surrogate.mode == HELD else len(tables) - 1):
            value += load(tables, (k + 1) * cells + cell) * weights[np.uint64(k)]
        store(odds, cell, minimum(maximum(value, math.log(LEAST_S)), STRONGEST))
    if not theta[INFLOW] > 0:
        return
    log_inflow = splat(math.log(theta[INFLOW]))
    for cell in range(0, cells if exact else 0, LANES):
        s = exp(load(odds, cell))
        store(odds, cell, log(s + inflow))
        store(odds, OF_SOURCES * cells + cell, s / (s + inflow))
    for cell in range(0, 0 if exact else cells, LANES):
        log_s = load(odds, cell)
        lesser = rough_decay(log_s - log_inflow)  # of S and inflow, as a share of the greater
        store(odds, cell, maximum(log_s, log_inflow) + rough_log1p(lesser))
        store(odds, OF_SOURCES * cells + cell, if_less(log_inflow, log_s, 1, lesser) / (1 + lesser))


@inner
def add_dispersal_gradient(
    states: States, surrogate: Surrogate, theta: np.ndarray, gradient: np.ndarray, exact: bool
) -> None:
    """Add the gradient in the dispersal parameters, from that in log S."""
    tables, odds, cells = surrogate.tables, states.odds, states.counted.size
    count, rise = len(surrogate.indices), splat(0)
    if theta[INFLOW] > 0:
        for cell in range(0, cells, LANES):
            along = load(odds, ALONG_S * cells + cell)
            of_sources = along * load(odds, OF_SOURCES * cells + cell)
            store(odds, ALONG_S * cells + cell, of_sources)
            rise += along - of_sources
        gradient[INFLOW] += total(rise) / theta[INFLOW]
    for row in range(len(tables) - 1 if exact or surrogate.mode != HELD else 0):
        rise, k = splat(0), row if row < count else surrogate.bent[row - count]
        other, table = splat(0), tables[row + 1]
        for cell in range(0, cells, TILE):  # two sums, so that neither waits for the other
            rise += load(odds, ALONG_S * cells + cell) * load(table, cell)
            other += load(odds, ALONG_S * cells + cell + LANES) * load(table, cell + LANES)
        derivative = total(rise + other) * (1 if row < count else _curve(surrogate, k)[1])
        index = surrogate.indices[k]
        gradient[index] += derivative / theta[index] if surrogate.logged[k] else derivative


@inner
def begin_trajectory(
    net: Network, states: States, surrogate: Surrogate, theta: np.ndarray, rng: np.random.Generator
) -> None:
    """Choose an anchor, and tabulate log S for the current states."""
    _choose_anchor(surrogate, theta, rng)
    if surrogate.mode == HELD:  # the last derivatives stay, and only tune the metric
        s = states.s[states.slot[0]]
        for cell in range(0, states.counted.size, LANES):
            store(surrogate.tables, cell, log(maximum(load(s, cell), LEAST_S)))
    elif len(surrogate.tables) and surrogate.mode != EXACT:
        _tabulate(net, states, surrogate, theta)
    surrogate.logliks[0] = math.nan


@inner
def fill_stand_in(
    net: Network, states: States, surrogate: Surrogate, theta: np.ndarray, exact: bool
) -> None:
    if surrogate.mode == EXACT:
        _tabulate(net, states, surrogate, theta)
    _fill_log_connectivity(states, surrogate, theta, exact)


@inner
def confirm(context: Context, old: np.ndarray, new: np.ndarray, rng: np.random.Generator) -> bool:
    """Accept a move by the surrogate's error at its two ends, and update connectivity."""
    net, rates, states, _, surrogate, _, _ = context
    if not len(surrogate.tables) or surrogate.mode == HELD:
        return True
    slot, row = states.slot[0], np.int64(0)
    for j in range(len(new)):
        surrogate.trial[j] = new[j]
    _connect_trial(net, states, surrogate)
    gain = log_likelihood(rates, states, new, 1 - slot, row) - surrogate.logliks[1]
    gain -= log_likelihood(rates, states, old, slot, row) - surrogate.logliks[0]
    gain += math.log(_anchor_probability(surrogate, new) / _anchor_probability(surrogate, old))
    passed = accepts(gain, rng)
    surrogate.tests[0] += 1
    surrogate.tests[1] += passed
    states.slot[0] = 1 - slot if passed else slot
    return passed
