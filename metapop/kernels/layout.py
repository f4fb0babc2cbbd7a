"""The arrays that every model's sampler shares. Importing this does not import numba.

`theta` holds a model's parameters as they are reported: first those with a prior of their own,
then the levels of the random effects, then what is imputed. A parameter's *linear scale* is its
logarithm if it is logged, and else itself.
"""

from typing import NamedTuple

import numpy as np

FIXED, UNIFORM, LOG_UNIFORM, NORMAL, LOG_NORMAL, HALF_NORMAL = range(-1, 5)
LOGISTIC, BETA, GAMMA, INVERSE_GAMMA = range(5, 9)
# What a prior is for: the parameter, its square, or the rate that a link makes of it.
OF_VALUE, OF_VARIANCE, OF_LOGIT, OF_CLOGLOG, OF_LOG = range(5)
CODE, A, B, OF, LOGGED, LOW, HIGH, SHARPNESS = range(8)
SD, SHAPE, FIRST, END, COPIES, SKEWED, WIDTH, LINKS_AT, NODES_AT, WEIGHTS_AT = range(10)
TAIL_DEGREES = 2.0  # of freedom, of the Student's t that a SKEWED innovation follows below zero
STEP, TRIES, MEAN_LOG_STEP, FIRST_STEP = range(4)
PROBABILITIES_AT, CHOICES, FOLLOWS, SLOTS_AT = range(4)
FOUND, MISSED, NEVER = range(3)
FADING = 0.7  # a survey's weight in a site's history, against that of the next
CUSHION = 0.1  # surveys added to those with a detection and to those without, for finite odds
STAGE, VALUE = STARTING, JOINED = range(2)  # indices in BFGS's numbers; two of its stages
FAR = 6.0  # on the link scale; along a flat direction, this far out is a boundary
TERMS_AT, CELLS_AT, CELL_STRIDE, SITES_AT, ROWS_AT, LEVELS_AT = range(6)
START, LENGTH, INDEX, DATA_AT, GATHERED_AT, PERIOD = range(6)
PREDICTOR, ROW, IS_CLOGLOG = range(3)
FIRST_ENTRY, FIRST_RATE, FIRST_SCRATCH = range(3)
ETA, DERIVATIVE, GRADIENT, INFORMATION, ROW_SUMS = range(5)
LOG_RATES = -60.0, 30.0  # the range within which a process that filters by itself holds an eta
FAILS, SUCCEEDS = range(2)  # the outcomes of an event that has no rate
STATISTICS = ("lp", "acceptance_rate", "step_size", "n_steps", "diverging")


class Priors(NamedTuple):
    table: np.ndarray  # (parameter, CODE to SHARPNESS); the bounds are on the linear scale
    # (term, [intercept, coefficient, mean of its covariate]), in order: where the prior applies.
    centers: np.ndarray
    order: np.ndarray  # (term, [index, weight]): a sum that must not be negative


class Linear(NamedTuple):
    """Linear predictors over rows (years or visits) and over a block of sites. See `predictor`.

    Each is a sum of three parts, which vary by row, by site, and by cell (both). A term adds to one
    part: a parameter times its data, and for a random effect times its levels too. `values` holds
    the parts by row, the levels by row, each predictor's other parts, and the other levels.
    """

    spans: np.ndarray  # (predictor and one more, TERMS_AT to LEVELS_AT)
    # (term, START to PERIOD), those by row first. Levels repeat with PERIOD; it is 0 for none.
    terms: np.ndarray
    data: np.ndarray  # (block, value)
    levels: np.ndarray  # (block, level): indices in theta
    row_data: np.ndarray  # the same for the terms by row, which all blocks share
    row_levels: np.ndarray
    values: np.ndarray
    gradients: np.ndarray  # of the log-likelihood, with respect to `values`


class Block(NamedTuple):
    """What the kernels of an observation or a process see of one vector of sites.

    All arrays but `table` end in the lanes. For an observation, `values` is log P(data | state) by
    (time, state); for a process, it is P(state | state before) by (time, before, state). A flat
    index of those is a *line*.
    """

    table: np.ndarray  # int64 (entry, field), as the model laid it out
    data: np.ndarray  # by column
    eta: np.ndarray  # by row: a probability's logit, whatever its link, or a positive rate's log
    scratch: np.ndarray  # kept from the first kernel's call to the second's, and zero at first
    values: np.ndarray  # by line, for the first kernel
    weights: np.ndarray  # by line: how many sites are expected there
    gradient: np.ndarray  # by row, for the second kernel: of the sum of weights times log values
    information: np.ndarray  # likewise its expected curvature, negated; empty if not wanted


class Parts(NamedTuple):
    """A model's process and its list of observations. See `parts`."""

    rows: np.ndarray  # (row, PREDICTOR to IS_CLOGLOG)
    starts: np.ndarray  # (part and one more, FIRST_ENTRY to FIRST_SCRATCH)
    table: np.ndarray
    data: np.ndarray  # (block, column, lane)
    kernels: np.ndarray  # (part, 2): the addresses of their machine code
    room: np.ndarray  # (ETA to ROW_SUMS, row, lane)
    scratch: np.ndarray


class History(NamedTuple):
    """The sites' detections so far, as terms of the transitions. Without `ids` there are none."""

    ids: np.ndarray  # for each index in a kernel's order, the site
    # (replicate, site, FOUND to NEVER): fading counts of years, and 1 before the first detection.
    tallies: np.ndarray
    probabilities: np.ndarray  # (replicate, site, state): of a detection in a year
    weights: np.ndarray  # (replicate, rate, [of the counts' log odds, of NEVER])
    shifts: np.ndarray  # float32 (rate, padded index): what those add to a step's predictors


def no_history() -> History:
    empty = np.empty((0, 0, 0))
    return History(np.empty(0, np.int64), empty, empty, empty, np.empty((0, 0), np.float32))


class Effects(NamedTuple):
    """Random effects, as recursions: a level is a weighted sum of earlier ones plus an innovation.

    Innovations are normal with the effect's standard deviation, but SKEWED ones have a heavy lower
    tail. The weights are tabulated at nodes of one shape parameter, such as a range. Each level has
    COPIES independent copies, side by side in theta. Independent levels have a WIDTH of 0 and no
    tables.
    """

    table: np.ndarray  # (effect and one more, SD to WEIGHTS_AT): indices in theta and below
    links: np.ndarray  # by level, in order of the recursion: itself, then the earlier ones
    nodes: np.ndarray  # on the shape's linear scale
    weights: np.ndarray  # by node and link; a level's own weight multiplies its innovation


class Ridges(NamedTuple):
    """Changes of an effect's levels that parameters can offset, so that no predictor changes."""

    table: np.ndarray  # (ridge, [effect, start in columns])
    columns: np.ndarray
    offsetting: np.ndarray  # (entry, [ridge, parameter, index of a multiplier, factor])
    absorbed: np.ndarray  # by parameter: how much of it the effects hold, on its linear scale
    # Twins, which have the same cells: (row, [effect, twin, then pairs of their loadings or -1]).
    trades: np.ndarray


class Splits(NamedTuple):
    """Twins of which the data see only the sum: independent levels, and a correlated field."""

    table: np.ndarray  # (split, [row in `Ridges.trades`, first and end in `links`])
    links: np.ndarray  # (link, [level, index in the field's links, level that depends on it])


class Gaps(NamedTuple):
    """Gaps in covariates. Each has a *choice* among a few values.

    A *slot* is a number that follows from some choices, such as a column of a design at one cell.
    Theta has the choices from `first` on, and then the slots.
    """

    first: int
    table: np.ndarray  # (gap and one more, CHANCES_AT to SLOTS_AT)
    # Each choice's prior probability. A gap that FOLLOWS the one before has a row for each of its.
    probabilities: np.ndarray
    slots: np.ndarray  # by gap: those that depend on it
    depends: np.ndarray  # (slot, gap that it depends on, [gap, stride in options])
    starts: np.ndarray  # by slot, in options
    options: np.ndarray


class Tuning(NamedTuple):
    """What warm-up learns of a log density, and the sums from which it does."""

    root: np.ndarray  # (2, dense, padded): a root of the first indices' covariance; its transpose
    spread: np.ndarray  # the standard deviations of the other indices
    step: np.ndarray  # STEP to FIRST_STEP
    length: float  # mean duration of a trajectory
    persistence: float  # the correlation of its first momentum with the last one's
    moments: np.ndarray  # ([position, gradient], [origin, sum, sum of squares], index)
    products: np.ndarray  # ([position, gradient], dense, dense)


class BfgsState(NamedTuple):
    """A run of `bfgs`. It works in whitened coordinates, which `unwhiten` maps to the point's."""

    unwhiten: np.ndarray
    sizes: np.ndarray  # how far a unit of each parameter can move the link scale
    peak_value: float  # of the best one known, or NaN
    peak: np.ndarray
    peak_hessian: np.ndarray  # negated
    inverse: np.ndarray  # of the negated Hessian, as far as it is learned
    numbers: np.ndarray  # (8,), zeros at first
    room: np.ndarray  # (5, parameter), likewise
    trial: np.ndarray  # at first the start
    gradient: np.ndarray
    point: np.ndarray
    whitened: np.ndarray


class Path(NamedTuple):
    """Room for a trajectory."""

    position: np.ndarray
    trial: np.ndarray
    gradient: np.ndarray
    momentum: np.ndarray  # at `position`, where the last trajectory left it; 0 before the first
    trial_momentum: np.ndarray
    product: np.ndarray  # with the metric's root; it is padded to whole vectors


class Posterior(NamedTuple):
    """The priors and effects that make a posterior of a likelihood, and room to evaluate it."""

    priors: Priors
    effects: Effects
    ridges: Ridges
    splits: Splits
    cells: int  # of the likelihood, by which cheap updates know how many rounds they can afford
    moving: np.ndarray  # the parameters in a position; the effects' levels follow them
    information: np.ndarray  # by level: what the data say of its innovation, as a precision
    shear: np.ndarray  # by parameter: what the likelihood says that its position adds to it
    theta: np.ndarray  # these five are as long as theta
    theta_gradient: np.ndarray
    innovations: np.ndarray
    factors: np.ndarray  # derivatives in the position
    rises: np.ndarray  # see `effects.correlate`; for a parameter, its log Jacobian's derivative
