"""The arrays that the kernels take. Importing this does not import numba."""

from typing import NamedTuple

import numpy as np

from metapop.kernels.basics.memory import DOUBLES
from metapop.kernels.layout import Gaps, Linear, Parts

LANES = DOUBLES


class Problem(NamedTuple):
    """A hidden Markov model of many units, with room for one thread to work on it.

    Units with the same data and covariates are merged into one *pattern*. Patterns lie side by
    side in the *lanes* of a *block*, so that every step is a vector operation on data in the cache.
    """

    times: int
    states: int
    weights: np.ndarray  # (block, lane): units with this pattern; 0 without visits
    linear: Linear
    parts: Parts  # the process, and then the observations
    # The rest is room for one block, and ends in the lanes.
    # By (time, state before, state); the first time comes from state 0. It is empty for a process
    # that filters by itself, whose `state` has the further lines of `process.filtering`.
    transitions: np.ndarray
    flows: np.ndarray  # likewise: the numbers of drawn transitions
    state: np.ndarray  # by (time, state): log P(data | state), and then probabilities given data
    ahead: np.ndarray  # likewise: probabilities given the earlier data
    loglik: np.ndarray


class Units(NamedTuple):
    """From patterns back to the units (sites, or site-years) that share them."""

    members: np.ndarray  # (member, [unit, lane]), in order of pattern
    starts: np.ndarray  # where each lane's members start, and where the last end
    periods: np.ndarray  # (unit,): the year in which its first time is tallied; -1 for none


class Imputing(NamedTuple):
    gaps: Gaps
    starts: np.ndarray  # (gap and one more,): in blocks
    blocks: np.ndarray  # those whose likelihood a gap changes
