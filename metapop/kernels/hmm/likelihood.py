"""The forward algorithm, smoothing, and the gradient that follows from them.

The gradient with respect to a logit is its expected successes less those that its probability
predicts, so smoothing only has to tally each row's expected successes and failures.
"""

import numpy as np

from metapop.kernels.hmm.layout import LANES, Problem, Work
from metapop.kernels.jit import inner, kernel
from metapop.kernels.simd import exp, filled, get, if_less, log, put, total

# No probability is taken to be below exp(-FLOOR), so a product of two cannot underflow.
FLOOR = 150.0


@inner
def _chances(problem: Problem, block: int, theta: np.ndarray, work: Work) -> None:
    vectors, levels, terms = problem.vectors[block], problem.levels[block], problem.terms
    for grouping in range(len(levels)):
        for i in range(LANES):
            work.effect[grouping, i] = theta[levels[grouping, i]]
    for row in range(len(work.softplus)):
        put(work.tally, 2 * row, 0.0)
        put(work.tally, 2 * row + 1, 0.0)
        if block and problem.constant[row]:
            continue  # it stands as the first block left it
        logit = filled(0.0)
        for k in range(problem.starts[row, 0], problem.starts[row + 1, 0]):
            logit += theta[terms[k, 1]] * problem.factors[k] * get(vectors, terms[k, 2])
        for k in range(problem.starts[row, 1], problem.starts[row + 1, 1]):
            logit += get(work.effect, problem.effects[k, 1])
        below = if_less(0.0, logit, 0.0 - logit, logit)
        odds = exp(if_less(-FLOOR, below, below, -FLOOR))
        likelier = 1.0 / (1.0 + odds)
        put(work.chance, 2 * row, if_less(0.0, logit, odds * likelier, likelier))
        put(work.chance, 2 * row + 1, if_less(0.0, logit, likelier, odds * likelier))
        if row >= problem.state_rows:
            put(work.logit, row, logit)
            put(work.softplus, row, if_less(0.0, logit, logit, 0.0) + log(1.0 + odds))


@inner
def _evidence(problem: Problem, block: int, work: Work) -> None:
    """Put the log-probability of each time's detections, given each state, in `work.state`."""
    counts, barred, chance, state = (
        problem.counts[block],
        problem.barred[block],
        work.chance,
        work.state,
    )
    trials, blends = problem.trials, problem.blends
    for line in range(len(state)):
        put(state, line, -1e300 * get(barred, line))
    for k in range(len(trials)):
        line, row = trials[k, 0], trials[k, 1]
        gain = get(counts, trials[k, 2]) * get(work.logit, row)
        put(
            state,
            line,
            get(state, line) + gain - get(counts, trials[k, 3]) * get(work.softplus, row),
        )
    for k in range(len(blends)):
        line, a = blends[k, 0], 2 * blends[k, 1]
        either = get(chance, a + 1) * get(chance, blends[k, 2]) + get(chance, a) * get(
            chance, blends[k, 3]
        )
        put(state, line, get(state, line) + get(counts, blends[k, 4]) * log(either))


@inner
def forward(problem: Problem, block: int, theta: np.ndarray, work: Work) -> None:
    """Each state's chance given earlier detections (`ahead`) and given these too (`state`)."""
    _chances(problem, block, theta, work)
    _evidence(problem, block, work)
    chance, ahead, state, steps = work.chance, work.ahead, work.state, problem.steps
    times, states = steps.shape[0], steps.shape[1]
    loglik = filled(0.0)
    for time in range(times):
        now, peak, norm = time * states, get(state, time * states), filled(0.0)
        for s in range(1, states):
            peak = if_less(peak, get(state, now + s), get(state, now + s), peak)
        for s in range(states):
            expected = filled(0.0)
            for r in range(states if time else 1):
                flow = get(chance, steps[time, r, s, 0])
                if states == 4:
                    flow *= get(chance, steps[time, r, s, 1])
                if time:
                    flow *= get(state, now - states + r)
                expected += flow
            gap = get(state, now + s) - peak
            joint = expected * exp(if_less(-2 * FLOOR, gap, gap, -2 * FLOOR))
            joint = if_less(-2 * FLOOR, gap, joint, 0.0)
            put(ahead, now + s, expected)
            put(state, now + s, joint)
            norm += joint
        loglik += peak + log(norm)
        norm = 1.0 / norm
        for s in range(states):
            put(state, now + s, get(state, now + s) * norm)
    put(work.loglik, 0, loglik)


@inner
def _backward(steps: np.ndarray, work: Work) -> None:
    """Turn `work.state` into chances given all detections, and tally the expected transitions."""
    chance, tally, ahead, state = work.chance, work.tally, work.ahead, work.state
    times, states = steps.shape[0], steps.shape[1]
    for time in range(times - 1, -1, -1):
        now = time * states
        for s in range(states):
            put(ahead, now + s, get(state, now + s) / get(ahead, now + s))
        for r in range(states if time else 1):
            before = get(state, now - states + r) if time else filled(1.0)
            smoothed = filled(0.0)
            for s in range(states):
                a, b = steps[time, r, s, 0], steps[time, r, s, -1]
                flow = before * get(chance, a) * get(ahead, now + s)
                if states == 4:
                    flow *= get(chance, b)
                    put(tally, b, get(tally, b) + flow)
                put(tally, a, get(tally, a) + flow)
                smoothed += flow
            if time:
                put(state, now - states + r, smoothed)


@inner
def tally_detections(problem: Problem, block: int, work: Work, weights: np.ndarray) -> None:
    """Tally detections and misses, with a weight for each time and state."""
    chance, tally, counts = work.chance, work.tally, problem.counts[block]
    trials, blends = problem.trials, problem.blends
    for k in range(len(trials)):
        weight, miss, hits = get(weights, trials[k, 0]), 2 * trials[k, 1], get(counts, trials[k, 2])
        put(tally, miss, get(tally, miss) + weight * (get(counts, trials[k, 3]) - hits))
        put(tally, miss + 1, get(tally, miss + 1) + weight * hits)
    for k in range(len(blends)):
        a, with_a, without_a = 2 * blends[k, 1], blends[k, 2], blends[k, 3]
        yes, no = get(chance, a + 1) * get(chance, with_a), get(chance, a) * get(chance, without_a)
        share = get(weights, blends[k, 0]) * get(counts, blends[k, 4]) / (yes + no)
        put(tally, a + 1, get(tally, a + 1) + share * yes)
        put(tally, with_a, get(tally, with_a) + share * yes)
        put(tally, a, get(tally, a) + share * no)
        put(tally, without_a, get(tally, without_a) + share * no)


@inner
def _add_slopes(problem: Problem, block: int, work: Work, gradient: np.ndarray) -> None:
    """Add to the coefficients' slopes lane by lane, and to the random effects' `gradient`."""
    chance, tally, effect, slope = work.chance, work.tally, work.effect, work.slope
    vectors, levels, terms = problem.vectors[block], problem.levels[block], problem.terms
    for grouping in range(len(levels)):
        put(effect, grouping, 0.0)
    for row in range(len(work.softplus)):
        no, yes = 2 * row, 2 * row + 1
        excess = get(tally, yes) * get(chance, no) - get(tally, no) * get(chance, yes)
        excess *= get(problem.weights, block)
        for k in range(problem.starts[row, 0], problem.starts[row + 1, 0]):
            j = terms[k, 1]
            put(slope, j, get(slope, j) + problem.factors[k] * excess * get(vectors, terms[k, 2]))
        for k in range(problem.starts[row, 1], problem.starts[row + 1, 1]):
            put(effect, problem.effects[k, 1], get(effect, problem.effects[k, 1]) + excess)
    for grouping in range(len(levels)):
        for i in range(LANES):
            gradient[levels[grouping, i]] += effect[grouping, i]


@inner
def _add_information(problem: Problem, block: int, work: Work, matrix: np.ndarray) -> None:
    """The coefficients' information if the states were known, a first guess at the Hessian."""
    vectors, terms, factors = problem.vectors[block], problem.terms, problem.factors
    for row in range(len(work.softplus)):
        no, yes, first = 2 * row, 2 * row + 1, problem.starts[row, 0]
        weight = get(problem.weights, block) * (get(work.tally, no) + get(work.tally, yes))
        weight *= get(work.chance, no) * get(work.chance, yes)
        for k in range(first, problem.starts[row + 1, 0]):
            left = weight * get(vectors, terms[k, 2])
            for m in range(first, k + 1):
                product = total(left * get(vectors, terms[m, 2])) * factors[k] * factors[m]
                matrix[terms[k, 1], terms[m, 1]] += product
                matrix[terms[m, 1], terms[k, 1]] += product if m < k else 0.0


@kernel
def evaluate(
    problem: Problem,
    work: Work,
    theta: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    details: np.ndarray,
) -> float:
    """Return the log-likelihood, fill `gradient`, and add to `information` unless it is empty.

    `details` (block, line, lane), unless empty, takes each pattern's smoothed chance of each
    time and state, and then its log-likelihood.
    """
    loglik, lines = 0.0, len(work.state)
    for j in range(len(gradient)):
        gradient[j] = 0.0
    for j in range(len(work.slope)):
        put(work.slope, j, 0.0)
    for block in range(len(problem.weights)):
        forward(problem, block, theta, work)
        _backward(problem.steps, work)
        tally_detections(problem, block, work, work.state)
        _add_slopes(problem, block, work, gradient)
        loglik += total(get(problem.weights, block) * get(work.loglik, 0))
        if len(information):
            _add_information(problem, block, work, information)
        if len(details):
            for line in range(lines):
                put(details, block * (lines + 1) + line, get(work.state, line))
            put(details, block * (lines + 1) + lines, get(work.loglik, 0))
    for j in range(len(work.slope)):
        gradient[j] = total(get(work.slope, j))
    return loglik
