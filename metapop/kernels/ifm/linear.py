"""The formulas' linear predictors, and the gradient that flows back through them."""

import numpy as np

from metapop.kernels.ifm.arrays import (
    CELL_STRIDE,
    CELLS_AT,
    LANES,
    ROWS_AT,
    SITES_AT,
    TERMS_AT,
    Linear,
)
from metapop.kernels.jit import inline, inner
from metapop.kernels.simd import Vector, load, splat, store, total


@inner
def fill(linear: Linear, theta: np.ndarray, last: int) -> None:
    """Work out the predictors up to the `last`."""
    terms, values = linear.terms[: linear.spans[last + 1, TERMS_AT]], linear.values
    for at in range(0, linear.spans[last + 1, CELLS_AT] if len(terms) else 0, LANES):
        store(values, at, 0)
    for k in range(len(terms)):
        part, data, factor = values[terms[k, 0] :], linear.data[terms[k, 3] :], theta[terms[k, 2]]
        if terms[k, 4] < 0:
            for at in range(0, terms[k, 1], LANES):
                store(part, at, load(part, at) + load(data, at) * factor)
        else:
            levels = linear.levels[terms[k, 4] :]
            for at in range(terms[k, 1]):
                part[at] += data[at] * factor * theta[np.uint64(levels[at])]


@inline
def predictor(linear: Linear, which: int, row: int, site: int) -> Vector:
    spans, values = linear.spans, linear.values
    by_cell = load(values, spans[which, CELLS_AT] + row * spans[which, CELL_STRIDE] + site)
    by_row = values[np.uint64(spans[which, ROWS_AT] + row)]
    return by_cell + load(values, spans[which, SITES_AT] + site) + by_row


@inline
def add_slope(linear: Linear, which: int, row: int, site: int, slope: Vector) -> None:
    """For the parts that vary by site. The caller adds up a row's."""
    spans, at = linear.spans, linear.spans[which, SITES_AT] + site
    store(linear.slopes, at, load(linear.slopes, at) + slope)
    store(linear.slopes, spans[which, CELLS_AT] + row * spans[which, CELL_STRIDE] + site, slope)


@inner
def pull_back(linear: Linear, theta: np.ndarray, slopes: np.ndarray) -> None:
    """Add to the `slopes` along theta, and clear those along the predictors."""
    terms = linear.terms
    for k in range(len(terms)):
        part, data, place = linear.slopes[terms[k, 0] :], linear.data[terms[k, 3] :], terms[k, 2]
        if terms[k, 4] < 0:
            products = splat(0)
            for at in range(0, terms[k, 1], LANES):
                products += load(part, at) * load(data, at)
            slopes[place] += total(products)
        else:
            levels, factor, along_factor = linear.levels[terms[k, 4] :], theta[place], 0.0
            for at in range(terms[k, 1]):
                slope, level = part[at] * data[at], np.uint64(levels[at])
                slopes[level] += slope * factor
                along_factor += slope * theta[level]
            slopes[place] += along_factor
    for at in range(0, len(linear.slopes), LANES):
        store(linear.slopes, at, 0)
