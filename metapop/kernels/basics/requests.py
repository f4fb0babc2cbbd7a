"""A call from a kernel back to Python, which can hand work to other threads."""

from typing import Any

import numba
from llvmlite import ir

from metapop.kernels.basics.simd import intrinsic


@intrinsic
def request(_: object, address: Any, job: Any, flags: Any) -> tuple:
    """Call the C function `double (int64 job, int64 flags)` at an address."""

    def lower(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 2)
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return numba.float64(numba.int64, numba.int64, numba.int64), lower
