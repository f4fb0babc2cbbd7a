"""The arrays that the kernels take. Importing this does not import numba."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from metapop.kernels.layout import Gaps
from metapop.kernels.memory import DOUBLES, aligned

LANES = DOUBLES
NEVER, ALWAYS = 0, 1  # the outcomes of row 0


class Problem(NamedTuple):
    """Detections and designs of a hidden Markov model.

    A *line* is time * states + state. Every event is a Bernoulli trial whose logit is one *row*,
    a sum of terms; its *outcomes* 2 * row and 2 * row + 1 are failure and success. Row 0 always
    succeeds. Units with the same data and covariates are merged into one *pattern*. Patterns lie
    side by side in the *lanes* of a *block*, so that every step is a vector operation on data in
    the cache.
    """

    vectors: np.ndarray  # float64 (block, vector, lane): covariates
    levels: np.ndarray  # int32 (block, grouping, lane): places of random effects in theta
    counts: np.ndarray  # float32 (block, count, lane): successes and trials
    barred: np.ndarray  # int8 (block, line, lane): 1 if the visits rule the state out
    weights: np.ndarray  # float64 (block, lane): units with this pattern; 0 without visits
    places: np.ndarray  # in theta, of each coefficient that a term has
    terms: np.ndarray  # (term, [row, coefficient, vector, grouping]), which multiply; by row
    factors: np.ndarray  # (term,): a number that multiplies the term too
    starts: np.ndarray  # (row and one more, [its first term, its first with a grouping])
    constant: np.ndarray  # (row,): whether it is the same for all units
    cloglog: np.ndarray  # (row,): whether its terms add up to that in place of the logit
    steps: np.ndarray  # (time, from, to, component): outcomes; the first time comes from state 0
    trials: np.ndarray  # (trial, [line, outcome, count of that outcome, count of trials])
    # (trial, [line, an unrecorded outcome, the outcome recorded after it, or else, count])
    blends: np.ndarray
    state_rows: int  # the rows from this one on are those of the visits


class Work(NamedTuple):
    """Room for one block, each table (..., lane). A thread needs its own."""

    steepness: np.ndarray  # by row: of a cloglog's logit
    probability: np.ndarray  # by outcome
    log_probability: np.ndarray
    tally: np.ndarray
    ahead: np.ndarray  # by line
    state: np.ndarray
    threshold: np.ndarray  # by time, next state and state
    found: np.ndarray
    effect: np.ndarray  # by grouping
    effect_slope: np.ndarray
    slope: np.ndarray  # by coefficient
    loglik: np.ndarray


def workspace(problem: Problem) -> Work:
    rows, lines = len(problem.constant), problem.barred.shape[1]
    sizes = [rows, *3 * [2 * rows], lines, lines, *2 * [lines * problem.steps.shape[1]]]
    ends = [0, *accumulate([*sizes, *2 * [problem.levels.shape[1]], len(problem.places), 1])]
    table = aligned(ends[-1], LANES, dtype=float)
    work = Work(*(table[first:last] for first, last in pairwise(ends)))
    work.probability[ALWAYS] = 1
    return work


class Units(NamedTuple):
    """From patterns back to the units (sites, or site-years) that share them."""

    members: np.ndarray  # (member, [unit, lane]), in order of pattern
    starts: np.ndarray  # where each lane's members start, and where the last end
    periods: np.ndarray  # (unit,): the year in which its first time is tallied; -1 for none


class Imputing(NamedTuple):
    gaps: Gaps
    starts: np.ndarray  # (gap and one more,): in blocks
    blocks: np.ndarray  # those whose likelihood a gap changes
