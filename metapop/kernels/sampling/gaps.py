"""Proposals for the gaps in covariates, for any likelihood: see `layout.Gaps`."""

import math

import numpy as np

from metapop.kernels.basics.jit import inner
from metapop.kernels.layout import CHOICES, FOLLOWS, PROBABILITIES_AT, SLOTS_AT, Gaps


@inner
def propose(
    gaps: Gaps, gap: int, theta: np.ndarray, rng: np.random.Generator
) -> tuple[int, int, float]:
    """Draw a gap's choice from its prior. Return the old, the new, and the log Hastings ratio."""
    table, probabilities, at = gaps.table, gaps.probabilities, gaps.first + gap
    count, old, new = table[gap, CHOICES], int(theta[at]), 0
    row = table[gap, PROBABILITIES_AT] + (
        count * np.int64(theta[at - 1]) if table[gap, FOLLOWS] else 0
    )
    left = rng.random() - probabilities[row]
    while left > 0 and new < count - 1:
        new += 1
        left -= probabilities[row + new]
    if not table[gap + 1, FOLLOWS]:
        return old, new, 0.0
    after = table[gap + 1, PROBABILITIES_AT] + np.int64(theta[at + 1])
    return (
        old,
        new,
        math.log(probabilities[after + count * new] / probabilities[after + count * old]),
    )


@inner
def choose(gaps: Gaps, gap: int, choice: int, theta: np.ndarray) -> None:
    theta[gaps.first + gap] = choice
    for k in range(gaps.table[gap, SLOTS_AT], gaps.table[gap + 1, SLOTS_AT]):
        slot = gaps.slots[k]
        at = gaps.starts[slot]
        for j in range(gaps.depends.shape[1]):
            at += np.int64(theta[gaps.first + gaps.depends[slot, j, 0]]) * gaps.depends[slot, j, 1]
        theta[gaps.first + len(gaps.table) - 1 + slot] = gaps.options[at]
