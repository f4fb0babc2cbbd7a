"""Times to the first detection at an occupied site, at a constant rate (Garrard et al. 2008).

    log P(data | occupied) = detections * log rate - time watched * rate

The time watched is the wait on a visit with a detection, and else the visit's whole duration.
"""

from metapop.kernels.basics.simd import exp, get
from metapop.kernels.events import add
from metapop.kernels.layout import Block

LINE, ROW, DETECTIONS, WATCHED = range(4)


def add_log_likelihood(block: Block) -> None:
    for entry in block.table:
        eta = get(block.eta, entry[ROW])
        expected = get(block.data, entry[WATCHED]) * exp(eta)
        add(block.values, entry[LINE], get(block.data, entry[DETECTIONS]) * eta - expected)


def add_gradient(block: Block) -> None:
    for entry in block.table:
        row, weight = entry[ROW], get(block.weights, entry[LINE])
        expected = get(block.data, entry[WATCHED]) * exp(get(block.eta, row))
        add(block.gradient, row, weight * (get(block.data, entry[DETECTIONS]) - expected))
        if len(block.information):
            add(block.information, row, weight * expected)
