"""What visits see of N animals, each of which a visit of some duration misses with probability q.

    q = (1 - p)^duration
    counts (Royle 2004):                  y ~ Binomial(N, 1 - q)
    removal (Royle 2004b):                y ~ Binomial(N - the earlier passes' counts, 1 - q)
    detections (Royle and Nichols 2003):  y ~ Bernoulli(1 - q^N)

The first two are log P(y | N) = constant[N] + y log(1 - q) + (N - taken) log q, summed over visits.
"""

from metapop.kernels.basics.jit import inline
from metapop.kernels.basics.simd import Vector, exp, filled, get, if_less, log, maximum
from metapop.kernels.events import add, log_probabilities, probabilities
from metapop.kernels.layout import Block
from metapop.kernels.links import expm1

# An entry for each time. From CONSTANT on, its fields are the first of consecutive columns or rows.
LINE, STATES, VISITS, ROW_STEP, CONSTANT, ROW, SEEN, TAKEN, DURATION = range(9)
_LEAST = 1e-150  # keeps what cannot be seen from dividing by zero


@inline
def _visit(block: Block, k: int, visit: int) -> tuple[int, Vector, Vector, Vector]:
    """Return a visit's row, what it saw, log q, and the derivative of that in the row's eta."""
    entry = block.table[k]
    row, duration = entry[ROW] + visit * entry[ROW_STEP], get(block.data, entry[DURATION] + visit)
    eta = get(block.eta, row)
    _, p, greater = probabilities(eta)
    log_missed = if_less(p, 1e-8, 0 - p, log_probabilities(eta, greater)[0])
    return row, get(block.data, entry[SEEN] + visit), duration * log_missed, 0 - duration * p


@inline
def _add_to_row(block: Block, row: int, derivative: Vector, by_log: Vector, of_log: Vector) -> None:
    """Add the gradient and the information with respect to log q."""
    add(block.gradient, row, by_log * derivative)
    if len(block.information):
        add(block.information, row, of_log * derivative * derivative)


def add_log_likelihood(block: Block) -> None:
    for k, entry in enumerate(block.table):
        level, slope = filled(0.0), filled(0.0)
        for visit in range(entry[VISITS]):
            _, seen, log_q, _ = _visit(block, k, visit)
            level += (
                seen * log(_LEAST - expm1(log_q)) - get(block.data, entry[TAKEN] + visit) * log_q
            )
            slope += log_q
        for n in range(entry[STATES]):
            add(
                block.values,
                entry[LINE] + n,
                get(block.data, entry[CONSTANT] + n) + level + slope * n,
            )


def add_gradient(block: Block) -> None:
    for k, entry in enumerate(block.table):
        animals = filled(0.0)
        for n in range(1, entry[STATES]):
            animals += get(block.weights, entry[LINE] + n) * n
        for visit in range(entry[VISITS]):
            row, seen, log_q, derivative = _visit(block, k, visit)
            missed = animals - get(block.data, entry[TAKEN] + visit)
            odds = exp(log_q) / (_LEAST - expm1(log_q))
            _add_to_row(block, row, derivative, missed - seen * odds, (missed + seen) * odds)


def add_log_likelihood_of_detections(block: Block) -> None:
    for k, entry in enumerate(block.table):
        add(block.values, entry[LINE], get(block.data, entry[CONSTANT]))
        for visit in range(entry[VISITS]):
            _, seen, log_q, _ = _visit(block, k, visit)
            q, one_seen = exp(log_q), 0 - expm1(log_q)
            none_seen, any_seen = filled(1.0), filled(_LEAST)
            for n in range(1, entry[STATES]):
                any_seen += none_seen * one_seen
                none_seen = maximum(none_seen * q, _LEAST)
                add(block.values, entry[LINE] + n, if_less(0, seen, log(any_seen), log_q * n))


def add_gradient_of_detections(block: Block) -> None:
    for k, entry in enumerate(block.table):
        for visit in range(entry[VISITS]):
            row, seen, log_q, derivative = _visit(block, k, visit)
            q, one_seen = exp(log_q), 0 - expm1(log_q)
            none_seen, any_seen = filled(1.0), filled(_LEAST)
            by_log, of_log = filled(0.0), filled(0.0)
            for n in range(1, entry[STATES]):
                any_seen += none_seen * one_seen
                none_seen = maximum(none_seen * q, _LEAST)
                animals, odds = get(block.weights, entry[LINE] + n) * n, none_seen / any_seen
                by_log += animals * if_less(0, seen, 0 - odds, 1.0)
                of_log += animals * odds * n
            _add_to_row(block, row, derivative, by_log, of_log)
