"""The linear predictors of every model, and the gradient with respect to their parameters.

    eta[row, site] = sum over terms k of theta[k] * x[k, row, site] * u[level[k, row, site]]

A term without a random effect has u = 1. The precision is that of the arrays in `layout.Linear`.
"""

import numpy as np

from metapop.kernels.basics.jit import inline, inner
from metapop.kernels.basics.simd import Vector, lanes_of, load, store, total, zeros_like
from metapop.kernels.layout import (
    CELL_STRIDE,
    CELLS_AT,
    DATA_AT,
    GATHERED_AT,
    INDEX,
    LENGTH,
    LEVELS_AT,
    PERIOD,
    ROWS_AT,
    SITES_AT,
    START,
    TERMS_AT,
    Linear,
)


@inline
def clear(values: np.ndarray, first: int, end: int) -> None:
    for at in range(first, end, lanes_of(values)):
        store(values, at, 0)


@inner
def _add_terms(
    terms: np.ndarray,
    data: np.ndarray,
    levels: np.ndarray,
    first_level: int,
    theta: np.ndarray,
    values: np.ndarray,
) -> None:
    """Gather the `levels` from theta into `values`, and add the terms there."""
    lanes, gathered = lanes_of(values), values[first_level:]
    for at in range(len(levels)):
        gathered[at] = theta[np.uint32(levels[at])]
    for k in range(len(terms)):
        start, x, u = terms[k, START], terms[k, DATA_AT], terms[k, GATHERED_AT]
        coefficient, period = theta[terms[k, INDEX]], terms[k, PERIOD]
        if not period:
            for at in range(0, terms[k, LENGTH], lanes):
                store(
                    values, start + at, load(values, start + at) + load(data, x + at) * coefficient
                )
            continue
        for first in range(0, terms[k, LENGTH], period):
            for at in range(first, first + period, lanes):
                term = load(data, x + at) * load(values, u + at - first)
                store(values, start + at, load(values, start + at) + term * coefficient)


@inner
def _pull_back_terms(
    terms: np.ndarray,
    data: np.ndarray,
    levels: np.ndarray,
    first_level: int,
    theta: np.ndarray,
    values: np.ndarray,
    gradients: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add to theta's `gradient` what the terms pass on from the `gradients` of their values."""
    lanes = lanes_of(values)
    for k in range(len(terms)):
        start, x, u = terms[k, START], terms[k, DATA_AT], terms[k, GATHERED_AT]
        coefficient, period, sums = theta[terms[k, INDEX]], terms[k, PERIOD], zeros_like(values)
        for at in range(0, 0 if period else terms[k, LENGTH], lanes):
            sums += load(gradients, start + at) * load(data, x + at)
        for first in range(0, terms[k, LENGTH] if period else 0, max(period, 1)):
            for at in range(first, first + period, lanes):
                share, level = load(gradients, start + at) * load(data, x + at), u + at - first
                store(gradients, level, load(gradients, level) + share * coefficient)
                sums += share * load(values, level)
        gradient[terms[k, INDEX]] += total(sums)
    # Neighbors often share a level, and each addition to one address waits for the last.
    of_levels, run = gradients[first_level:], 0.0
    for at in range(len(levels)):
        run += of_levels[at]
        if at + 1 == len(levels) or levels[at + 1] != levels[at]:
            gradient[np.uint32(levels[at])] += run
            run = 0.0


@inner
def fill_rows(linear: Linear, theta: np.ndarray) -> None:
    """Work out the parts that vary by row alone, which all blocks share."""
    end, terms = linear.spans[0, CELLS_AT], linear.terms[: linear.spans[0, TERMS_AT]]
    clear(linear.values, 0, end)
    first_level = end - len(linear.row_levels)
    _add_terms(terms, linear.row_data, linear.row_levels, first_level, theta, linear.values)


@inner
def fill_block(linear: Linear, block: int, theta: np.ndarray, count: int) -> None:
    """Work out the other parts of the first `count` predictors, in one block of sites."""
    spans = linear.spans
    terms = linear.terms[spans[0, TERMS_AT] : spans[count, TERMS_AT]]
    if len(terms):
        clear(linear.values, spans[0, CELLS_AT], spans[count, CELLS_AT])
        levels = linear.levels[block, : spans[count, LEVELS_AT]]
        _add_terms(terms, linear.data[block], levels, spans[-1, CELLS_AT], theta, linear.values)


@inline
def varies_by_site(linear: Linear, which: int) -> bool:
    return linear.spans[which, TERMS_AT] < linear.spans[which + 1, TERMS_AT]


@inline
def row_value(linear: Linear, which: int, row: int) -> float:
    """Return the part of a predictor that is the same at all sites."""
    return linear.values[np.uint64(linear.spans[which, ROWS_AT] + row)]


@inline
def row_starts(linear: Linear, which: int, row: int) -> tuple[int, int]:
    """Return where a row's parts by cell and by site start, in `values` and in `gradients`."""
    spans = linear.spans
    return spans[which, CELLS_AT] + row * spans[which, CELL_STRIDE], spans[which, SITES_AT]


@inline
def predictor(linear: Linear, which: int, row: int, site: int) -> Vector:
    """Return a predictor's values in one row, at the vector of sites that starts at `site`."""
    (cells, sites), values = row_starts(linear, which, row), linear.values
    return load(values, cells + site) + load(values, sites + site) + row_value(linear, which, row)


@inline
def add_gradient(linear: Linear, which: int, row: int, site: int, gradient: Vector) -> None:
    """Record the gradient at those same values. The caller sums it for `add_row_gradient`."""
    spans, gradients = linear.spans, linear.gradients
    at = spans[which, SITES_AT] + site
    store(gradients, at, load(gradients, at) + gradient)
    if spans[which, CELL_STRIDE]:
        at = spans[which, CELLS_AT] + row * spans[which, CELL_STRIDE] + site
        store(gradients, at, load(gradients, at) + gradient)


@inline
def add_row_gradient(linear: Linear, which: int, row: int, gradient: float) -> None:
    linear.gradients[linear.spans[which, ROWS_AT] + row] += gradient


@inner
def pull_back_block(linear: Linear, block: int, theta: np.ndarray, gradient: np.ndarray) -> None:
    """Add a block's recorded gradients to theta's `gradient`, and clear them."""
    spans, values, gradients = linear.spans, linear.values, linear.gradients
    terms, data, levels = (
        linear.terms[spans[0, TERMS_AT] :],
        linear.data[block],
        linear.levels[block],
    )
    if len(terms):
        _pull_back_terms(
            terms, data, levels, spans[-1, CELLS_AT], theta, values, gradients, gradient
        )
        clear(gradients, spans[0, CELLS_AT], len(gradients))


@inner
def pull_back_rows(linear: Linear, theta: np.ndarray, gradient: np.ndarray) -> None:
    """Add the rows' recorded gradients to theta's `gradient`, and clear them."""
    end, terms = linear.spans[0, CELLS_AT], linear.terms[: linear.spans[0, TERMS_AT]]
    data, levels, values = linear.row_data, linear.row_levels, linear.values
    _pull_back_terms(
        terms, data, levels, end - len(levels), theta, values, linear.gradients, gradient
    )
    clear(linear.gradients, 0, end)


@inline
def covariate(linear: Linear, block: int, k: int, which: int, row: int) -> tuple[bool, Vector]:
    """Return whether term k is a fixed one in a predictor's row, and its data there."""
    spans, terms, none = linear.spans, linear.terms, zeros_like(linear.values)
    if k < spans[0, TERMS_AT]:
        at = spans[which, ROWS_AT] + row - terms[k, START]
        value = linear.row_data[terms[k, DATA_AT] + at] if 0 <= at < terms[k, LENGTH] else 0.0
        return value != 0 and not terms[k, PERIOD], none + value
    at = spans[which, CELLS_AT] + row * spans[which, CELL_STRIDE] - terms[k, START]
    at = 0 if terms[k, START] == spans[which, SITES_AT] else at
    if terms[k, PERIOD] or not 0 <= at < terms[k, LENGTH]:
        return False, none
    return True, load(linear.data[block], terms[k, DATA_AT] + at)
