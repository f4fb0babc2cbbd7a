"""Replicates of samples at an occupied site, as PCRs of water samples (Nichols et al. 2008).

    P(a sample's results) = theta * product of p^y (1 - p)^(1 - y) + (1 - theta) * [none detected]

A sample's sums are kept at its first replicate, its *leader*, which differs from site to site.
"""

from metapop.kernels.basics.jit import inline
from metapop.kernels.basics.simd import Vector, exp, get, if_less, log, put
from metapop.kernels.events import add, add_gradient_of_tally, by_outcome, fill_probabilities
from metapop.kernels.layout import Block

# An entry for each time. P and THETA are the first visit's successes, as `events` numbers them, and
# from HITS on the fields are the first of a column for each visit.
LINE, VISITS, P, P_STEP, THETA, THETA_STEP, HITS, MISSES, LEADER, LEADS, IS_BLANK = range(11)


@inline
def _room_at(block: Block, k: int) -> int:
    """Return where a time's scratch starts, which has a vector for each visit and one to spare."""
    return len(block.scratch) - (k + 1) * (block.table[k, VISITS] + 1)


@inline
def _column(block: Block, k: int, field: int, visit: int) -> Vector:
    return get(block.data, block.table[k, field] + visit)


def add_log_likelihood(block: Block) -> None:
    fill_probabilities(block, True)
    plain, logs, _, _ = by_outcome(block)
    for k, entry in enumerate(block.table):
        sums, spare = block.scratch[_room_at(block, k) :], entry[VISITS]
        for visit in range(entry[VISITS]):
            put(sums, visit, 0)
            p = entry[P] + visit * entry[P_STEP]
            hits, misses = _column(block, k, HITS, visit), _column(block, k, MISSES, visit)
            put(sums, spare, hits * get(logs, p) + misses * get(logs, p ^ 1))
            for lane in range(sums.shape[1]):
                sums[int(block.data[entry[LEADER] + visit, lane]), lane] += sums[spare, lane]
        for visit in range(entry[VISITS]):
            theta, is_blank = (
                entry[THETA] + visit * entry[THETA_STEP],
                _column(block, k, IS_BLANK, visit),
            )
            log_held = get(logs, theta) + get(sums, visit)
            held = exp(log_held)
            either = held + get(plain, theta ^ 1) + 1e-36
            term = if_less(0, is_blank, log(either), log_held)
            add(block.values, entry[LINE], _column(block, k, LEADS, visit) * term)
            put(sums, visit, if_less(0, is_blank, held / either, 1.0))  # that it holds the species


def add_gradient(block: Block) -> None:
    tally = by_outcome(block).tally
    for k, entry in enumerate(block.table):
        holds, spare, occupied = (
            block.scratch[_room_at(block, k) :],
            entry[VISITS],
            get(block.weights, entry[LINE]),
        )
        for visit in range(entry[VISITS]):
            p, theta = entry[P] + visit * entry[P_STEP], entry[THETA] + visit * entry[THETA_STEP]
            for lane in range(holds.shape[1]):
                holds[spare, lane] = holds[int(block.data[entry[LEADER] + visit, lane]), lane]
            held, leads = occupied * get(holds, spare), _column(block, k, LEADS, visit)
            add(tally, p, held * _column(block, k, HITS, visit))
            add(tally, p ^ 1, held * _column(block, k, MISSES, visit))
            add(tally, theta, leads * held)
            add(tally, theta ^ 1, leads * (occupied - held))
    add_gradient_of_tally(block)
