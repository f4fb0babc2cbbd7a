"""A row of double-precision numbers as one value, with arithmetic that is certain to vectorize.

Written as loops, the same code is slow to compile, and falls back on scalars wherever the compiler
cannot prove that two rows of a table differ.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from metapop.kernels import jit
from metapop.kernels.hmm.layout import LANES

# Counting references to every array of a `Problem` would take as long as the arithmetic.
kernel: Any = partial(jit.kernel, _nrt=False)
inner: Any = partial(jit.inner, _nrt=False)
intrinsic: Any = extending.intrinsic

_DOUBLES, _LONGS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_FUSED = ("contract",)  # an instruction with no flag of its own would be open to reassociation
# Adding this to a small number rounds it, and leaves the integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_VECTOR = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _all(value: float) -> ir.Constant:
    kind = _LONGS if isinstance(value, int) else _DOUBLES
    return ir.Constant(kind, [ir.Constant(kind.element, value)] * LANES)


def _bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    )


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_widened(context, builder, *pair) for pair in pairs))

    return lower


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for other in (_VectorType, types.Number):
        lower_builtin(function, _VectorType, other)(lower)
    lower_builtin(function, types.Number, _VectorType)(lower)


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), "f" + _name[-3:])


def _row(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address and type of a row of a contiguous table, counted across all leading axes."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    line = context.cast(builder, values[1], signature.args[1], types.intp)
    kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
    address = builder.gep(data, [builder.mul(line, line.type(LANES))])
    return builder.bitcast(address, kind.as_pointer()), kind


@intrinsic
def get(_: Any, table: Any, line: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, kind = _row(context, builder, signature, values)
        row = builder.load(address, align=1, typ=kind)
        if table.dtype == types.float64:
            return row
        return (builder.fpext if table.dtype == types.float32 else builder.sitofp)(row, _DOUBLES)

    return (_VECTOR(table, line), lower) if table.layout == "C" else None


@intrinsic
def put(_: Any, table: Any, line: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = _widened(context, builder, signature.args[2], values[2])
        builder.store(row, _row(context, builder, signature, values)[0], align=8)
        return context.get_dummy_value()

    fits = table.layout == "C" and table.dtype == types.float64
    return (types.none(table, line, value), lower) if fits else None


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _VECTOR(number), _lowering(lambda builder, vector: vector)


@intrinsic
def if_above(_: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, limit), then, otherwise)

    return _VECTOR(x, limit, then, otherwise), _lowering(build)


@intrinsic
def total(_: Any, x: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _DOUBLES])
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [ir.DoubleType()(-0.0), x], fastmath=("reassoc",))

    return types.float64(x), _lowering(build)


def _polynomial(builder: Any, x: Any, highest_first: Iterable[float]) -> Any:
    result, *rest = map(_all, highest_first)
    for coefficient in rest:
        result = builder.fadd(builder.fmul(result, x, flags=_FUSED), coefficient, flags=_FUSED)
    return result


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """For x from -700 to 700, to a relative error of 1e-14 + 1.5e-16 |x|."""

    def build(builder: Any, x: Any) -> Any:
        rounded = _polynomial(builder, x, [1 / math.log(2), _ROUNDER])
        whole = builder.fmul(
            builder.fsub(rounded, _all(_ROUNDER), flags=_FUSED), _all(math.log(2)), flags=_FUSED
        )
        rest = builder.fsub(x, whole, flags=_FUSED)
        series = _polynomial(builder, rest, [1 / math.factorial(k) for k in range(11, -1, -1)])
        power = builder.shl(builder.bitcast(rounded, _LONGS), _all(52))
        return builder.bitcast(builder.add(builder.bitcast(series, _LONGS), power), _DOUBLES)

    return _VECTOR(x), _lowering(build)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """For a positive, normal x, to an error of 1e-15 plus rounding."""

    def build(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _LONGS)
        power = builder.ashr(builder.sub(bits, _all(_bits(math.sqrt(0.5)))), _all(52))
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, _all(52))), _DOUBLES)
        ratio = builder.fdiv(builder.fsub(rest, _all(1.0)), builder.fadd(rest, _all(1.0)))
        series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / k for k in range(17, 0, -2)])
        whole = builder.bitcast(builder.add(power, _all(_bits(_ROUNDER))), _DOUBLES)
        whole = builder.fmul(
            builder.fsub(whole, _all(_ROUNDER), flags=_FUSED), _all(math.log(2)), flags=_FUSED
        )
        return builder.fadd(builder.fmul(series, ratio), whole, flags=_FUSED)

    return _VECTOR(x), _lowering(build)
