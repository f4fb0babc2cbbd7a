"""Detections, as binomial trials in each state (MacKenzie et al. 2002).

    log P(data | state) = sum over events of hits * log p + (trials - hits) * log(1 - p)

Where the event before a recorded one went unrecorded, the recorded one is a mixture of two:

    P(recorded) = P(unrecorded) * P(recorded | it) + P(not it) * P(recorded | not it)
"""

from metapop.kernels.basics.jit import inline
from metapop.kernels.basics.simd import Vector, get, log
from metapop.kernels.events import add, add_gradient_of_tally, by_outcome, fill_probabilities
from metapop.kernels.layout import Block

# The fields of an entry. HITS and TRIALS are columns of data; a mixture has no TRIALS, but -1.
LINE, OUTCOME, HITS, TRIALS, UNRECORDED, OTHERWISE = range(6)
_LEAST = 1e-36  # keeps what the model rules out from dividing by zero


@inline
def _mixture(block: Block, k: int) -> tuple[Vector, Vector]:
    """Return the probability of the recorded outcome with the unrecorded one, and without it."""
    table, plain = block.table, by_outcome(block).probability
    with_it = get(plain, table[k, UNRECORDED]) * get(plain, table[k, OUTCOME]) + _LEAST
    return with_it, get(plain, table[k, UNRECORDED] ^ 1) * get(plain, table[k, OTHERWISE])


def add_log_likelihood(block: Block) -> None:
    fill_probabilities(block, True)
    table, logs = block.table, by_outcome(block).log_probability
    for k in range(len(table)):
        outcome, hits = table[k, OUTCOME], get(block.data, table[k, HITS])
        if table[k, TRIALS] < 0:
            with_it, without = _mixture(block, k)
            add(block.values, table[k, LINE], hits * log(with_it + without))
        else:
            misses = get(block.data, table[k, TRIALS]) - hits
            add(
                block.values,
                table[k, LINE],
                hits * get(logs, outcome) + misses * get(logs, outcome ^ 1),
            )


def add_gradient(block: Block) -> None:
    table, tally = block.table, by_outcome(block).tally
    for k in range(len(table)):
        outcome, weight = table[k, OUTCOME], get(block.weights, table[k, LINE])
        hits = get(block.data, table[k, HITS])
        if table[k, TRIALS] < 0:
            with_it, without = _mixture(block, k)
            share = weight * hits / (with_it + without)
            add(tally, table[k, UNRECORDED], share * with_it)
            add(tally, outcome, share * with_it)
            add(tally, table[k, UNRECORDED] ^ 1, share * without)
            add(tally, table[k, OTHERWISE], share * without)
        elif outcome > 1:
            add(tally, outcome, weight * hits)
            add(tally, outcome ^ 1, weight * (get(block.data, table[k, TRIALS]) - hits))
    add_gradient_of_tally(block)
