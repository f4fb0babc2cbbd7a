"""The bundles of arrays that the kernels take. Importing this does not import numba.

Sites are padded to a multiple of `TILE`. A cell is a transition and a site, and arrays over cells
are float32 (transition, site). `transitions` has the equation of a transition.
"""

from typing import NamedTuple

import numpy as np

from metapop.kernels.basics.memory import SINGLES
from metapop.kernels.layout import Gaps, History, Linear, Parts, Path, Posterior, Priors, Tuning

LANES = SINGLES
TILE = 2 * LANES
YEARS_AT_ONCE = 4
SOURCES_AT_ONCE = 128
KEPT_RUNS = 24
PROXY_ORDER, PROXIES = 6, 3 * LANES  # 6 x 6 Chebyshev points, padded

# Indices in `theta`. The first three change connectivity. After the SCALARS come any resistances,
# and then the formulas' parameters.
ALPHA, SHAPE, BETA, DELTA, MU, CHI, EXPONENT, ZETA, BACKGROUND, EXTINCTION_SLOPE = range(10)
INFLOW, SCALARS = 10, 11
COLONIZATION, EXTINCTION, FIRST_YEAR = range(3)  # the predictors; those of the visits follow
FIRST_SITE, END_SITE, FIRST_ROW, END_ROW, SENDS, USES_AT = range(6)
EXPONENTIAL, GAUSSIAN, FAT_TAILED = range(3)
# A surrogate's anchor moves to each trajectory's start, stays, or moves with every step. While
# its parameters are held, it needs none.
FOLLOWING, ANCHORED, EXACT, HELD = range(4)
RESCUE, NO_RESCUE, LOGISTIC = range(3)
# The jobs of `Helpers`. The last two go on beside the kernel, until it asks for the RESULT.
SWEEP, CONNECT, RESULT, STAND_IN, OBSERVED = range(5)
IS_EXACT, IS_HELD = 1, 2  # their flags
DRAWING, HOLDING = -1, -2  # stages after warm-up; in the second, only the states move

TAIL = 1e-6  # a tree leaves out pairs whose kernel is below this
IMPOSSIBLE = 1e-36  # a probability below this counts as zero
STRONGEST = 35.0  # log strength; the square of connectivity must stay within single precision
SCORES = np.linspace(-3.2, 3.2, 65)  # the normal scores at which a proposal has its knots


class Tree(NamedTuple):
    """A k-d tree in preorder. Its leaves are the tiles, and a node covers consecutive sites."""

    x: np.ndarray  # of the sites, then of the nodes' proxies
    y: np.ndarray
    box: np.ndarray  # (node, [center x, center y, half width, half height, extra reach])
    span: np.ndarray  # (node, [first site, end site, node after its subtree, first proxy or -1])
    leaf: np.ndarray  # each tile's node
    basis: np.ndarray  # (axis, power, proxy): the Lagrange polynomials
    pass_cost: int  # a batch costs as much as single flips that each reach this many sites


class Network(NamedTuple):
    """The sites as sources and targets, and room for one thread to sum their connectivity."""

    kernel: int
    sites: int
    traits: np.ndarray  # (trait, transition or 1, site); the first is log area. See `connectivity`
    indices: np.ndarray  # in theta, of each trait's parameter; -1 for none
    distance: np.ndarray  # (source, target); empty beside a tree
    barrier: np.ndarray  # the same shape, or empty
    not_self: np.ndarray  # ones, with a zero at LANES
    routes: np.ndarray  # (node, source, target): distances on a grid of resistances, or empty
    nodes: np.ndarray  # (resistance, node), each row padded with infinity
    tree: Tree | None  # numba drops the branch that is not taken only where this is an argument
    emigrants: np.ndarray  # (transition or 1, site): the strengths
    resistances: np.ndarray  # those for which the distances were last filled in
    weight: np.ndarray  # (year, source): emigrants of the occupied sites, and proxies' shares
    active: np.ndarray  # the sources that have any weight
    rank: np.ndarray  # how many active sources come before each site
    tile: np.ndarray  # the kernel from some sources to a tile of targets
    runs: np.ndarray  # (2, run, [first, end])
    ready: np.ndarray  # nodes whose proxies have their weights


class Rates(NamedTuple):
    """What turns connectivity into transition probabilities."""

    form: int
    squared: bool  # the odds are a multiple of S^2, so no logarithm is needed
    cloglog: tuple[bool, bool]  # for colonization and for extinction
    log_area: np.ndarray  # (transition or 1, site): the network's first trait
    linear: Linear


class States(NamedTuple):
    """The occupancy states, and what follows from them."""

    z: np.ndarray  # (year, site)
    sources: np.ndarray  # the states that send emigrants: z itself, but for the naive variant
    counted: np.ndarray  # 1 for the cells in the likelihood
    available: np.ndarray  # (year, site): 1 where there is a patch
    latent: np.ndarray  # (unknown state, [year, site])
    miss: np.ndarray  # (year, site): P(visits' results | occupied) / P(the same | empty)
    start: np.ndarray  # the probability of occupancy in the first year
    s: np.ndarray  # (2, transition, site): connectivity, current and proposed
    slot: np.ndarray  # which of the two is current
    odds: np.ndarray  # (6, cell): see `states.prepare`
    saved: np.ndarray  # a row of `s`, to undo a flip
    flipped: np.ndarray  # by unknown state, to undo a batch
    log_ratio: np.ndarray  # by year, of a batch


class Proposal(NamedTuple):
    """Joint proposals for some parameters, from a Gaussian copula that is learned in warm-up.

    With x on the linear scale, it describes w = inverse_basis @ (x + absorbed - shear), which is
    far less entangled. A row of `shears` adds constant * theta[source] * log(mean S) to x[target],
    without the factors whose source is -1 or whose flag is 0.
    """

    free: np.ndarray  # the indices in theta
    costly: int  # the leading ones that change connectivity
    further: int  # moves of those in a round, besides the first
    leaps: int  # and then of alpha alone, by a large factor
    only_leaps: bool  # once it is learned, since trajectories move all of these parameters
    learned: bool
    knots: np.ndarray  # (free, score)
    factor: np.ndarray  # Cholesky factor of the scores' covariance
    inverse_factor: np.ndarray
    basis: np.ndarray
    inverse_basis: np.ndarray
    shears: np.ndarray  # (shear, [target, source, flag, constant])
    absorbed: np.ndarray  # see `layout.Ridges`
    steps: np.ndarray  # of random walks along the basis, then of the two joint moves
    work: np.ndarray  # (6, free); the first row is w
    trial: np.ndarray  # a theta


class Probabilities(NamedTuple):
    """Each year's p and then psi1, where they are plain probabilities with conjugate draws."""

    indices: np.ndarray  # in theta; -1 for one that has a formula, or that the model lacks
    # Where they have formulas: p's sums over the visits, psi1's mean, then further rates' sums.
    means: np.ndarray
    visits: np.ndarray  # (year, site)
    hits: np.ndarray  # by year


class Chain(NamedTuple):
    """One thread's view of a Markov chain, which every step of an iteration takes."""

    net: Network
    rates: Rates
    states: States
    theta: np.ndarray
    priors: Priors
    plain: Probabilities


class Observed(NamedTuple):
    """The visits and the first year's states, where their rates have formulas."""

    parts: Parts  # the observations, in blocks of LANES sites
    lines: np.ndarray  # room for a block's (year, state)
    averaged: np.ndarray  # (entry, [row, index in the means, column of the visits made, is logged])
    binomials: np.ndarray  # (entry, [year, row, column of hits, of trials]), if those are all
    has_first_year: bool
    first_year_is_cloglog: bool


class Imputing(NamedTuple):
    """What each gap changes, within a block of sites and of years, pre-years included.

    A use adds theta[slot] * theta[index] to `Linear.values`, or if the index is -1, theta[slot] to
    `Network.traits`. The first gaps are of availability, and have none.
    """

    gaps: Gaps
    of_availability: int
    reach: np.ndarray  # (gap and one more, FIRST_SITE to USES_AT)
    uses: np.ndarray  # (use, [slot, index, index])


class Helpers(NamedTuple):
    """Where a large network's chain sends its jobs, which Python shares among idle threads."""

    address: int = 0  # for `basics.requests`; with 0, the kernel does them all itself
    take_gradients: bool = False  # whether they take parts of each gradient too


class Surrogate(NamedTuple):
    """The stand-in for log S of `surrogate`. Without tables, no move needs one."""

    mode: int
    indices: np.ndarray  # in theta, of the moving parameters that change S; alpha is the first
    logged: np.ndarray  # whether each is taken by its logarithm, in these two as well
    anchor: np.ndarray
    spacing: np.ndarray  # of the points from which its derivatives are measured
    bent: np.ndarray  # which of them have a bend
    tables: np.ndarray  # (row, cell): log S, its derivative along each, and the bends
    weights: np.ndarray  # of the rows after the first
    trial: np.ndarray  # a theta
    logliks: np.ndarray  # under it, at a trajectory's start and end
    tests: np.ndarray  # how many were made, and how many passed
    helpers: Helpers


class Centering(NamedTuple):
    """The intercepts that a trajectory moves as their predictors' averages. See `centering`."""

    intercepts: np.ndarray  # (intercept, [predictor, term])
    weights: np.ndarray  # ([for states, for visits], site), each row summing to 1


class Schedule(NamedTuple):
    """Every how many iterations of a draw each update is made. Trajectories are made in all."""

    others: int  # the invariant and the Metropolis updates
    dispersal: int  # trajectories that move the surrogate's parameters too
    states: int


class Hmc(NamedTuple):
    """The step for effects, gaps, or formulas of p and psi1. A plain model never compiles it."""

    transitions: bool  # whether it moves any parameter of the transitions
    schedule: Schedule
    surrogate: Surrogate
    observed: Observed
    centering: Centering
    posterior: Posterior
    tuning: Tuning
    path: Path
    imputing: Imputing


class Record(NamedTuple):
    """A block's output, a row for each draw."""

    thetas: np.ndarray
    means: np.ndarray
    counts: np.ndarray  # (draw, year, [occupied, colonizations, extinctions, occupied after])
    loglik: np.ndarray
    stats: np.ndarray
    w: np.ndarray  # see `Proposal`
    kept: np.ndarray  # each draw's row in `z`, or -1
    z: np.ndarray  # (kept draw, surveyed year, site)


class Future(NamedTuple):
    """What a simulation needs besides the network and the rates.

    The sides are colonization and extinction, and after them any traits that change.
    """

    steady: bool  # whether the sources keep their strengths
    usual: float  # occupied sites, below which a closed network's inflow falls; 0 in an open one
    ids: np.ndarray  # each site's index in the survey, which indexes its random numbers
    rows: np.ndarray  # (replicate, step): the row of `lasting` that a step uses
    lasting: np.ndarray  # (replicate, side, row, site or 1): with the next, the predictors
    yearly: np.ndarray  # (replicate, side, step, site or 1)
    z: np.ndarray  # (2, site): this step's and the last one's
    s: np.ndarray  # (YEARS_AT_ONCE, site)
    peak: np.ndarray  # the largest connectivity since it was last summed afresh
    table: np.ndarray  # (source, target) contributions; empty with a tree or yearly traits
    lists: np.ndarray  # (3, site + 1): scratch
    runs: np.ndarray  # (tile, KEPT_RUNS, 2): first how many a tree's walk found, or -1; then those
    uniforms: np.ndarray
    history: History  # whose shifts are 0 where there is none
