"""Run a model's process and observations on a vector of sites, without knowing what they are.

Each part is a pair of functions of a `layout.Block`, which are compiled by themselves and called
by address. So an engine is compiled once, whatever list of parts it is given.
"""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from metapop.kernels.basics.jit import callback, inline, inner
from metapop.kernels.basics.simd import Vector, get, intrinsic, put, total
from metapop.kernels.events import add
from metapop.kernels.layout import (
    DERIVATIVE,
    ETA,
    FIRST_ENTRY,
    FIRST_RATE,
    FIRST_SCRATCH,
    GRADIENT,
    INFORMATION,
    IS_CLOGLOG,
    PREDICTOR,
    ROW,
    ROW_SUMS,
    Block,
    Linear,
    Parts,
)
from metapop.kernels.links import cloglog_as_logit
from metapop.kernels.predictor import (
    add_gradient,
    add_row_gradient,
    predictor,
    row_value,
    varies_by_site,
)

_compiling = threading.Lock()


@cache
def _compiled(function: Callable[[Block], None], dtype: np.dtype) -> Any:
    example = Block(np.empty((1, 1), np.int64), *[np.empty((1, 1), dtype)] * 7)
    return callback(function, numba.typeof(example))


def address_of(function: Callable[[Block], None], dtype: np.dtype) -> int:
    """Return where a part's function has its machine code for this precision, in this process."""
    with _compiling:  # or a second thread would free the first one's code
        return int(_compiled(function, dtype).address)


@intrinsic
def _call(_: object, address: Any, block: Any) -> tuple:
    def lower(
        context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])
        return context.get_dummy_value()

    return numba.types.none(address, block), lower


@inline
def _run(parts: Parts, k: int, kernel: int, block: int, lines: np.ndarray, informing: bool) -> None:
    starts, room = parts.starts, parts.room
    first, end = starts[k, FIRST_RATE], starts[k + 1, FIRST_RATE]
    own = Block(
        parts.table[starts[k, FIRST_ENTRY] : starts[k + 1, FIRST_ENTRY]],
        parts.data[block],
        room[ETA, first:end],
        parts.scratch[starts[k, FIRST_SCRATCH] : starts[k + 1, FIRST_SCRATCH]],
        lines,
        lines,
        room[GRADIENT, first:end],
        room[INFORMATION, first : end if informing else first],
    )
    _call(parts.kernels[k, kernel], own)


@inline
def fill_etas(parts: Parts, linear: Linear, site: int) -> None:
    """Put the predictors of the sites from `site` on where the parts find them."""
    rows, etas, derivatives = parts.rows, parts.room[ETA], parts.room[DERIVATIVE]
    for row in range(len(rows)):
        which, at = rows[row, PREDICTOR], rows[row, ROW]
        is_plain = not (varies_by_site(linear, which) or rows[row, IS_CLOGLOG])
        if is_plain and etas[row, 0] == row_value(linear, which, at):
            continue  # it stands as the last block left it
        eta = predictor(linear, which, at, site)
        if rows[row, IS_CLOGLOG]:
            eta, derivative = cloglog_as_logit(eta)
            put(derivatives, row, derivative)
        put(etas, row, eta)


@inline
def run_process(parts: Parts, block: int, values: np.ndarray) -> None:
    """Run the first part, which for independent sites is the process."""
    _run(parts, 0, 0, block, values, False)


@inline
def fill_log_likelihoods(parts: Parts, first: int, block: int, values: np.ndarray) -> None:
    """Fill `values` with the sum of what the parts from `first` on give."""
    for line in range(len(values)):
        put(values, line, 0)
    for k in range(first, len(parts.kernels)):
        _run(parts, k, 0, block, values, False)


@inline
def fill_gradients(
    parts: Parts, first: int, end: int, block: int, weights: np.ndarray, informing: bool
) -> None:
    """Have those parts turn the `weights` of the lines into the gradients of their rows."""
    gradients, informations = parts.room[GRADIENT], parts.room[INFORMATION]
    for row in range(parts.starts[first, FIRST_RATE], parts.starts[end, FIRST_RATE]):
        put(gradients, row, 0)
        if informing:
            put(informations, row, 0)
    for k in range(first, end):
        _run(parts, k, 1, block, weights, informing)


@inline
def record_gradients(parts: Parts, linear: Linear, site: int, which: int, weight: Vector) -> None:
    """Pass the rows' GRADIENT, or else their INFORMATION, back through the links to `linear`."""
    rows, own, sums = parts.rows, parts.room[which], parts.room[ROW_SUMS]
    for row in range(len(rows)):
        gradient = get(own, row) * weight
        if rows[row, IS_CLOGLOG]:
            gradient *= get(parts.room[DERIVATIVE], row)
        if varies_by_site(linear, rows[row, PREDICTOR]):
            add_gradient(linear, rows[row, PREDICTOR], rows[row, ROW], site, gradient)
        add(sums, row, gradient)


@inner
def record_row_gradients(parts: Parts, linear: Linear) -> None:
    """Finish `record_gradients`, after the last vector of sites."""
    rows, sums = parts.rows, parts.room[ROW_SUMS]
    for row in range(len(rows)):
        add_row_gradient(linear, rows[row, PREDICTOR], rows[row, ROW], total(get(sums, row)))
        put(sums, row, 0)
