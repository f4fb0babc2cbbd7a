"""The arrays that the kernels take. Importing this does not import numba."""

from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from metapop.kernels.memory import DOUBLES, aligned

LANES = DOUBLES


class Problem(NamedTuple):
    """Detections and designs of a hidden Markov model with 2 or 4 states.

    A state has a bit for each species, and a *line* is time * states + state. Every event is a
    Bernoulli trial whose logit is one *row*, a sum of terms; its *outcomes* 2 * row and
    2 * row + 1 are failure and success. Units with the same data and covariates are merged into
    one *pattern*. Patterns lie side by side in the *lanes* of a *block*, so that every step is a
    vector operation on data in the cache. `theta` holds coefficients, scales and random effects.
    """

    vectors: np.ndarray  # float64 (block, vector, lane): covariates
    levels: np.ndarray  # int32 (block, grouping, lane): places of random effects in theta
    counts: np.ndarray  # float32 (block, count, lane): detections and visits
    barred: np.ndarray  # int8 (block, line, lane): 1 if a detection rules the state out
    weights: np.ndarray  # float64 (block, lane): units with this pattern; 0 without visits
    terms: np.ndarray  # (term, [row, coefficient, vector]), in order of row
    factors: np.ndarray  # (term,): a number that multiplies the term
    effects: np.ndarray  # (term, [row, grouping]), in order of row
    starts: np.ndarray  # (row and one more, [its first term, its first effect])
    constant: np.ndarray  # (row,): whether it is the same for all units
    steps: np.ndarray  # (time, from, to, species): outcomes; the first time comes from state 0
    trials: np.ndarray  # (trial, [line, row, count of detections, count of visits])
    blends: np.ndarray  # (trial, [line, rA's row, rBA's outcome, rBa's, count]): A unrecorded
    state_rows: int  # the rows from this one on are those of detection


class Work(NamedTuple):
    """Room for one block, each table (..., lane). A thread needs its own."""

    logit: np.ndarray  # by row
    softplus: np.ndarray
    chance: np.ndarray  # by outcome
    tally: np.ndarray
    ahead: np.ndarray  # by line
    state: np.ndarray
    threshold: np.ndarray  # by time, next state and state
    found: np.ndarray
    effect: np.ndarray  # by grouping
    slope: np.ndarray  # by coefficient
    loglik: np.ndarray


def workspace(problem: Problem, coefficients: int) -> Work:
    rows, lines = len(problem.starts) - 1, problem.barred.shape[1]
    pairs = 2 * [rows], 2 * [2 * rows], 2 * [lines], 2 * [lines * problem.steps.shape[1]]
    ends = [0, *accumulate([*chain(*pairs), problem.levels.shape[1], coefficients, 1])]
    table = aligned(ends[-1], LANES, dtype=float)
    return Work(*(table[first:last] for first, last in pairwise(ends)))


class Units(NamedTuple):
    """From patterns back to the units (sites, or site-years) that share them."""

    members: np.ndarray  # (member, [unit, lane]), in order of pattern
    starts: np.ndarray  # where each lane's members start, and where the last end
    periods: np.ndarray  # (unit,): the year in which its first time is tallied; -1 for none


class Prior(NamedTuple):
    """The priors of theta's coefficients and scales."""

    packed: np.ndarray  # (coefficient or scale, [code, a, b, low, high])
    conjugate: np.ndarray  # (coefficient,): whether it is Beta given the states
    groups: np.ndarray  # (group, [place of its scale, of its first effect, after its last])
    shifts: np.ndarray  # (group, coefficient): a change that adds 1 to its logits, or zeros


# Codes beside those of `kernels.priors`. BETA is for a probability's logit.
FIXED, BETA = -1, 6


class Scratch(NamedTuple):
    """Room for one iteration."""

    trial: np.ndarray  # these four are as long as theta
    momentum: np.ndarray
    gradient: np.ndarray
    theta: np.ndarray
    z: np.ndarray  # int8 (unit, time)
    outcomes: np.ndarray  # (coefficient, [failures, successes])
    no_information: np.ndarray
    no_details: np.ndarray


class Tuning(NamedTuple):
    """What warm-up learns."""

    root: np.ndarray  # a square root of the covariance of the first places in theta
    spread: np.ndarray  # the standard deviations of the others
    centering: np.ndarray  # (group,): from 0, effects in units of their scale, to 1, as they are
    step: np.ndarray  # the leapfrog step, and what adapts it; see `chain`
    length: float  # mean duration of a trajectory
