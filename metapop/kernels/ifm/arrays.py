"""The bundles of arrays that the kernels take. Importing this does not import numba.

Sites are padded to a multiple of `TILE`. A cell is a transition and a site, and arrays over cells
are float32 (transition, site). A transition from a state with chance `a` of ending empty but for
immigration, and immigration odds `u`, ends empty with probability a / (1 + u).
"""

from typing import NamedTuple

import numpy as np

from metapop.kernels.memory import SINGLES

LANES = SINGLES
TILE = 2 * LANES
YEARS_AT_ONCE = 4
SOURCES_AT_ONCE = 128
PROXY_ORDER, PROXIES = 6, 3 * LANES  # 6 x 6 Chebyshev points, padded

# Places in `theta`. The first three change connectivity; the formulas' coefficients come last.
ALPHA, SHAPE, BETA, DELTA, MU, CHI, EXPONENT, ZETA, BACKGROUND, EXTINCTION_SLOPE, COEF = range(11)
EXPONENTIAL, GAUSSIAN, FAT_TAILED = range(3)
RESCUE, NO_RESCUE, LOGISTIC = range(3)

TAIL = 1e-6  # a tree leaves out pairs whose kernel is below this
IMPOSSIBLE = 1e-36  # a probability below this counts as zero
SCORES = np.linspace(-3.2, 3.2, 65)  # the normal scores at which a guide has its knots


class Network(NamedTuple):
    kernel: int
    log_area: np.ndarray
    distance: np.ndarray  # (source, target); empty beside a tree
    barrier: np.ndarray  # the same shape, or empty
    not_self: np.ndarray  # ones, with a zero at LANES


class Tree(NamedTuple):
    """A k-d tree in preorder. Its leaves are the tiles, and a node covers consecutive sites."""

    x: np.ndarray  # of the sites, then of the nodes' proxies
    y: np.ndarray
    box: np.ndarray  # (node, [center x, center y, half width, half height, extra reach])
    span: np.ndarray  # (node, [first site, end site, node after its subtree, first proxy or -1])
    leaf: np.ndarray  # each tile's node
    basis: np.ndarray  # (axis, power, proxy): the Lagrange polynomials
    pass_cost: int  # a batch costs as much as single flips that each reach this many sites


class Scratch(NamedTuple):
    emigrants: np.ndarray  # area ** beta
    weight: np.ndarray  # (year, source): emigrants of the occupied sites, and proxies' shares
    active: np.ndarray  # the sources that have any weight
    rank: np.ndarray  # how many active sources come before each site
    tile: np.ndarray
    runs: np.ndarray  # (2, run, [first, end])
    ready: np.ndarray  # nodes whose proxies have their weights


class Rates(NamedTuple):
    """What turns connectivity into transition probabilities."""

    form: int
    squared: bool  # the exponent is fixed at 2, so no logarithm is needed
    log_area: np.ndarray
    design: np.ndarray  # (coefficient, cell)
    colonization_columns: int
    offset: np.ndarray  # (2, cell): random effects on colonization and on extinction


class States(NamedTuple):
    z: np.ndarray  # (year, site)
    sources: np.ndarray  # the states that send emigrants: z itself, but for the naive variant
    counted: np.ndarray  # 1 for the cells in the likelihood
    latent: np.ndarray  # (unknown state, [year, site])
    miss: np.ndarray  # (year, site): the chance of no detection if occupied
    start: np.ndarray  # the chance of occupancy in the first year
    s: np.ndarray  # (2, transition, site): connectivity, current and proposed
    slot: np.ndarray  # which of the two is current
    odds: np.ndarray  # (5, cell): see `states.prepare`
    saved: np.ndarray  # a row of `s`, to undo a flip
    flipped: np.ndarray  # by unknown state, to undo a batch
    log_ratio: np.ndarray  # by year, of a batch


class Parameters(NamedTuple):
    """`x` is the free ones on the sampling scale; `basis` has nearly independent directions."""

    theta: np.ndarray
    x: np.ndarray
    free: np.ndarray  # their places in theta
    logged: np.ndarray
    prior: np.ndarray  # (free, 3)
    bounds: np.ndarray  # (free, 2), of x
    basis: np.ndarray
    steps: np.ndarray  # of random walks along the basis, then of the two guided moves
    trial_theta: np.ndarray
    trial_x: np.ndarray


class Guide(NamedTuple):
    """A Gaussian copula, learned in warm-up, from which joint proposals are made.

    It describes w = inverse_basis @ (x + recentering - shear), in which the parameters are far
    less entangled than in x. A row of `shears` adds constant * theta[source] * log(mean S) to
    x[target], without the factors whose source is -1 or whose flag is 0.
    """

    learned: bool
    costly: int  # the leading free parameters that change connectivity
    knots: np.ndarray  # (free, score)
    factor: np.ndarray  # Cholesky factor of the scores' covariance
    inverse_factor: np.ndarray
    inverse_basis: np.ndarray
    shears: np.ndarray  # (shear, [target, source, flag, constant])
    recentering: np.ndarray
    work: np.ndarray  # (6, free); the first row is w


class Chances(NamedTuple):
    """Probabilities without covariates: each year's p, then psi1."""

    values: np.ndarray
    prior: np.ndarray  # (chance, 3); a code of -1 leaves it alone
    visits: np.ndarray  # (year, site)
    hits: np.ndarray  # by year
    sites: int


class Effects(NamedTuple):
    """Random effects. Levels of all groups share one array, whose last entry is a zero for none."""

    values: np.ndarray
    sd: np.ndarray
    sd_prior: np.ndarray  # (group, 3); a code of -1 fixes it
    edges: np.ndarray  # each group's levels
    side: np.ndarray  # the row of the offset that a group adds to
    level: np.ndarray  # (group, cell)
    steps: np.ndarray  # each level's, then each group's for rescaling
    ridges: np.ndarray  # (ridge, [group, free parameter]): a term that a group's levels can absorb
    ridge_columns: np.ndarray  # (ridge, level)
    change: np.ndarray  # (2, level): scratch
    terms: np.ndarray  # (2, cell): scratch


class Regression(NamedTuple):
    """A logistic regression, of detections or of first states, given the states."""

    parameters: Parameters
    effects: Effects
    design: np.ndarray  # (coefficient, row)
    offset: np.ndarray  # (1, row)
    cell: np.ndarray  # each row's place in z; no rows means that it is not used
    successes: np.ndarray
    trials: np.ndarray
    chance: np.ndarray


class Extras(NamedTuple):
    """The parts that a plain model lacks, and so never compiles."""

    effects: Effects
    detection: Regression
    first_year: Regression


class Record(NamedTuple):
    """A block's output, a row for each draw."""

    live: np.ndarray  # theta and all else worth keeping are views of this
    values: np.ndarray
    counts: (
        np.ndarray
    )  # (draw, year, [occupied, counted colonizations, extinctions, occupied after])
    loglik: np.ndarray
    w: np.ndarray
    keep: np.ndarray
    z: np.ndarray  # (kept draw, surveyed year, site)


class Future(NamedTuple):
    """What a simulation needs besides the network and the rates."""

    ids: np.ndarray  # each site's place in the survey, which indexes its random numbers
    rows: np.ndarray  # the rows of the design that steps use
    at_random: bool  # steps borrow a row at random, and do not take them in order
    rank: np.ndarray  # each level's place in its group
    fresh: np.ndarray  # groups drawn anew at each step
    side: np.ndarray
    level: np.ndarray  # (group, cell)
    z: np.ndarray  # (2, site): this step's and the last one's
    s: np.ndarray  # (YEARS_AT_ONCE, site)
    peak: np.ndarray  # the largest connectivity since it was last summed afresh
    table: np.ndarray  # (source, target) contributions, where all pairs are summed
    lists: np.ndarray  # (3, site + 1): scratch
    uniforms: np.ndarray
