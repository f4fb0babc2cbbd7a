"""States that are a few bits, such as two species' presence (MacKenzie et al. 2003, 2004).

    P(state | state before) = product over bits of P(bit | state before, earlier bits)

An entry is a line, the number of its bits, and then each bit's outcome.
"""

from metapop.kernels.basics.simd import get, put
from metapop.kernels.events import add, add_gradient_of_tally, by_outcome, fill_probabilities
from metapop.kernels.layout import Block

LINE, BITS, FIRST_BIT = range(3)


def fill_transitions(block: Block) -> None:
    fill_probabilities(block, False)
    table, plain = block.table, by_outcome(block).probability
    for k in range(len(table)):
        probability = get(plain, table[k, FIRST_BIT])
        for bit in range(1, table[k, BITS]):
            probability *= get(plain, table[k, FIRST_BIT + bit])
        put(block.values, table[k, LINE], probability)


def add_gradient(block: Block) -> None:
    table, tally = block.table, by_outcome(block).tally
    for k in range(len(table)):
        for bit in range(table[k, BITS]):
            add(tally, table[k, FIRST_BIT + bit], get(block.weights, table[k, LINE]))
    add_gradient_of_tally(block)
