"""Several species that affect each other's presence (Rota et al. 2016).

    P(z) is proportional to exp(sum over species of f[s] z[s] + sum over pairs of f[s,t] z[s] z[t])

A state's number has a bit for each species. An entry is one f: its row, and the bits that it needs.
"""

from metapop.kernels.basics.simd import filled, get, put
from metapop.kernels.events import add
from metapop.kernels.layout import Block
from metapop.kernels.process.filtering import (
    clear_beyond_range,
    draw_state,
    is_drawing,
    log_rate,
    normalize,
)

ROW, BITS = range(2)


def filter_states(block: Block) -> None:
    table, values, prior, states = block.table, block.values, block.scratch, len(block.values) - 2
    for state in range(states):
        log_weight = filled(0.0)
        for k in range(len(table)):
            if state & table[k, BITS] == table[k, BITS]:
                log_weight += log_rate(block, table[k, ROW])
        put(prior, state, log_weight)
        add(values, state, log_weight)
    normalize(prior, 0, states, prior[states:])
    normalize(values, 0, states, values[states + 1 :])
    add(values, states + 1, 0 - get(prior, states))


def smooth_states(block: Block) -> None:
    table, values, prior, states = block.table, block.values, block.scratch, len(block.values) - 2
    if is_drawing(values):
        draw_state(values, 0, states, states)
    for k in range(len(table)):
        expected, inferred = filled(0.0), filled(0.0)
        for state in range(states):
            if state & table[k, BITS] == table[k, BITS]:
                expected += get(prior, state)
                inferred += get(values, state)
        add(block.gradient, table[k, ROW], inferred - expected)
        if len(block.information):
            add(block.information, table[k, ROW], expected * (1 - expected))
    clear_beyond_range(block)
