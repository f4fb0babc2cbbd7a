"""Vectors of 16 float32 or 32 float64 numbers as numba types.

Left to itself, the compiler calls a scalar `exp` and keeps a matrix product's sums in memory.
These are plain LLVM vector operations, which become AVX-512, AVX2 or NEON as the CPU allows. A
number beside a vector fills all its lanes. Nothing here leaves the compiler a choice of rounding.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types

from metapop.kernels.basics.memory import DOUBLES, SINGLES

Vector: TypeAlias = Any  # exists only in compiled code
BaseContext: TypeAlias = Any  # these two are classes that numba keeps private
Signature: TypeAlias = Any
Lowering = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
intrinsic: Callable[..., Callable[..., Vector]] = extending.intrinsic

# The first part's multiples are exact, also on a processor without fused multiplication.
_LOG_2_PARTS = 355 / 512, math.log(2) - 355 / 512
_ROUGH_LIMIT = 40.0
# Chebyshev interpolants, lowest power first: of 2^x from -0.5 to 0.5, and log(1 + x) from 0 to 1.
_EXP2 = [0.99992456, 0.69313673, 0.24263948, 0.05583828]
_LOG1P = [0.00007942, 0.99596574, -0.46502044, 0.21644871, -0.05437093]


class _VectorType(types.Type):
    def __init__(self, bits: int, lanes: int, exp_limit: float, terms: tuple[int, int]) -> None:
        super().__init__(name=f"float{bits}x{lanes}")
        self.bits, self.lanes, self.exp_limit = bits, lanes, exp_limit
        self.exp_terms, self.log_terms = terms
        self.element = getattr(types, f"float{bits}")
        self.floats = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), lanes)
        self.ints = ir.VectorType(ir.IntType(bits), lanes)
        self.mantissa = int(np.finfo(f"float{bits}").nmant)
        # Adding this to a small number rounds it, and leaves the integer in the lowest bits.
        self.rounder = 1.5 * 2.0**self.mantissa

    def all(self, value: float) -> ir.Constant:
        kind = self.ints if isinstance(value, int) else self.floats
        return ir.Constant(kind, [ir.Constant(kind.element, value)] * self.lanes)

    def bits_of(self, value: float) -> ir.Constant:
        return self.all(int(np.array(value, f"float{self.bits}").view(f"int{self.bits}")))


# exp is 0 below minus its limit, well clear of the slow subnormal numbers.
_SINGLE, _DOUBLE = _VectorType(32, SINGLES, 80.0, (7, 4)), _VectorType(64, DOUBLES, 700.0, (12, 9))
extending.register_model(_VectorType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.floats)
)


def _vector_among(kinds: Sequence[types.Type]) -> _VectorType | None:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _shuffled(builder: ir.IRBuilder, x: ir.Value, lanes: Sequence[int]) -> ir.Value:
    return builder.shuffle_vector(x, x, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _widened(
    context: BaseContext, builder: ir.IRBuilder, kind: _VectorType, of: types.Type, value: ir.Value
) -> ir.Value:
    if of == kind:
        return value
    number = context.cast(builder, value, of, kind.element)
    first = builder.insert_element(kind.all(0.0), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * kind.lanes)


def _lowering(build: Callable[..., ir.Value]) -> Lowering:
    """Return numba's lowering of `build(builder, kind, *vectors)`."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        kind = _vector_among(call.args) or call.return_type
        widen = partial(_widened, context, builder, kind)
        return build(builder, kind, *map(widen, call.args, values))

    return lower


def _call(builder: ir.IRBuilder, kind: _VectorType, name: str, *values: ir.Value) -> ir.Value:
    signature = ir.FunctionType(kind.floats, [value.type for value in values])
    name = f"llvm.{name}.v{kind.lanes}f{kind.bits}"
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, values)


def _add(builder: ir.IRBuilder, kind: _VectorType, a: ir.Value, b: ir.Value) -> ir.Value:
    """Add, fused with a product that is written into the sum where the processor can."""
    for term, other in (b, a), (a, b):
        if getattr(term, "opname", "") == "fmul":
            return _call(builder, kind, "fmuladd", *term.operands, other)
    return builder.fadd(a, b)


def _define_operator(name: str, build: Callable[..., ir.Value]) -> None:
    for function in getattr(operator, name), getattr(operator, "i" + name):
        extending.type_callable(function)(lambda _: lambda a, b: _vector_among((a, b)))
        for other in _VectorType, types.Number:
            extending.lower_builtin(function, _VectorType, other)(_lowering(build))
        extending.lower_builtin(function, types.Number, _VectorType)(_lowering(build))


_define_operator("add", _add)
_define_operator("sub", lambda builder, _, a, b: builder.fsub(a, b))
_define_operator("mul", lambda builder, _, a, b: builder.fmul(a, b))
_define_operator("truediv", lambda builder, _, a, b: builder.fdiv(a, b))


def _kind_of(array: types.Array) -> _VectorType:
    return _DOUBLE if array.dtype == types.float64 else _SINGLE


def _access(by_row: bool) -> tuple[Callable[..., Vector], ...]:
    """Return a reader and a writer of contiguous arrays, by element or by row of a vector each."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        array, kind = call.args[0], _kind_of(call.args[0])
        offset = context.cast(builder, values[1], call.args[1], types.intp)
        data = context.make_array(array)(context, builder, values[0]).data
        stored = ir.VectorType(context.get_data_type(array.dtype), kind.lanes)
        address = builder.gep(data, [builder.mul(offset, offset.type(kind.lanes if by_row else 1))])
        address = builder.bitcast(address, stored.as_pointer())
        if len(values) == 3:
            builder.store(_widened(context, builder, kind, call.args[2], values[2]), address, 1)
            return context.get_dummy_value()
        row = builder.load(address, align=1, typ=stored)
        return row if array.dtype == kind.element else builder.sitofp(row, kind.floats)

    def read(_: object, array: types.Array, at: types.Type) -> tuple | None:
        return (_kind_of(array)(array, at), lower) if array.layout == "C" else None

    def write(_: object, array: types.Array, at: types.Type, value: types.Type) -> tuple | None:
        fits = array.layout == "C" and array.dtype == _kind_of(array).element
        return (types.none(array, at, value), lower) if fits else None

    return intrinsic(read), intrinsic(write)


# An array of float64 gives vectors of that precision, and any other gives float32.
load, store = _access(by_row=False)
get, put = _access(by_row=True)  # rows are counted across the leading axes
splat = intrinsic(lambda _, x: (_SINGLE(x), _lowering(lambda builder, kind, x: x)))
filled = intrinsic(lambda _, x: (_DOUBLE(x), _lowering(lambda builder, kind, x: x)))
zeros_like = intrinsic(lambda _, a: (_kind_of(a)(a), lambda *_: _kind_of(a).all(0.0)))
lanes_of = intrinsic(lambda _, a: (types.int64(a), lambda *_: ir.IntType(64)(_kind_of(a).lanes)))


def _if_less(builder: ir.IRBuilder, _: _VectorType, *values: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])


def _polynomial(
    builder: ir.IRBuilder, kind: _VectorType, x: ir.Value, lowest_first: list[float]
) -> ir.Value:
    value = kind.all(lowest_first[-1])
    for coefficient in lowest_first[-2::-1]:
        value = _call(builder, kind, "fmuladd", value, x, kind.all(coefficient))
    return value


def _exp(builder: ir.IRBuilder, kind: _VectorType, x: ir.Value) -> ir.Value:
    """Compute exp as 2^n times a Taylor polynomial of the rest."""
    limit = kind.all(kind.exp_limit)
    rest = _if_less(builder, kind, x, limit, x, limit)
    shifted = _polynomial(builder, kind, rest, [kind.rounder, 1 / math.log(2)])
    n = builder.fsub(shifted, kind.all(kind.rounder))
    for part in _LOG_2_PARTS:
        rest = _call(builder, kind, "fmuladd", n, kind.all(-part), rest)
    power = _polynomial(builder, kind, rest, [1 / math.factorial(k) for k in range(kind.exp_terms)])
    value = _times_power_of_2(builder, kind, power, shifted)
    return _if_less(builder, kind, x, kind.all(-kind.exp_limit), kind.all(0.0), value)


def _rough_decay(builder: ir.IRBuilder, kind: _VectorType, x: ir.Value) -> ir.Value:
    """Compute exp(-|x|) to four digits, as 2^n times a cubic of the rest."""
    size, limit = _call(builder, kind, "fabs", x), kind.all(_ROUGH_LIMIT)
    size, rate = _if_less(builder, kind, size, limit, size, limit), kind.all(-1 / math.log(2))
    shifted = _call(builder, kind, "fmuladd", size, rate, kind.all(kind.rounder))
    rest = _call(
        builder, kind, "fmuladd", size, rate, builder.fsub(kind.all(kind.rounder), shifted)
    )
    return _times_power_of_2(builder, kind, _polynomial(builder, kind, rest, _EXP2), shifted)


def _times_power_of_2(
    builder: ir.IRBuilder, kind: _VectorType, x: ir.Value, shifted: ir.Value
) -> ir.Value:
    """Multiply by 2^n, where `shifted` is n plus the kind's rounder."""
    exponent = builder.shl(builder.bitcast(shifted, kind.ints), kind.all(kind.mantissa))
    return builder.bitcast(builder.add(builder.bitcast(x, kind.ints), exponent), kind.floats)


def _log(builder: ir.IRBuilder, kind: _VectorType, x: ir.Value) -> ir.Value:
    """Compute log as n log 2 plus the series of 2 atanh, with a mantissa from 0.71 to 1.41."""
    bits, shift, one = builder.bitcast(x, kind.ints), kind.all(kind.mantissa), kind.all(1.0)
    n = builder.ashr(builder.sub(bits, kind.bits_of(math.sqrt(0.5))), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), kind.floats)
    ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
    odd = [2 / (2 * k + 1) for k in range(kind.log_terms)]
    series = _polynomial(builder, kind, builder.fmul(ratio, ratio), odd)
    whole = builder.bitcast(builder.add(n, kind.bits_of(kind.rounder)), kind.floats)
    whole = builder.fmul(builder.fsub(whole, kind.all(kind.rounder)), kind.all(math.log(2)))
    return _call(builder, kind, "fmuladd", ratio, series, whole)


def _unary(build: Callable[..., ir.Value]) -> Callable[..., Vector]:
    return intrinsic(lambda _, x: (x(x), _lowering(build)))


def _binary(build: Callable[..., ir.Value]) -> Callable[..., Vector]:
    return intrinsic(lambda _, a, b: ((_vector_among((a, b)) or a)(a, b), _lowering(build)))


def _reduction(join: Callable[..., ir.Value], widen: bool = False) -> Callable[..., float]:
    """Join the two halves of the lanes until one is left."""

    def build(builder: ir.IRBuilder, kind: _VectorType, x: ir.Value) -> ir.Value:
        size = kind.lanes
        x = builder.fpext(x, ir.VectorType(ir.DoubleType(), size)) if widen else x
        while size := size // 2:
            x = join(builder, *(_shuffled(builder, x, range(k, k + size)) for k in (0, size)))
        return builder.fpext(builder.extract_element(x, ir.IntType(32)(0)), ir.DoubleType())

    return intrinsic(lambda _, x: (types.float64(x), _lowering(build)))


exp = _unary(_exp)
log = _unary(_log)  # of positive, normal numbers
rough_decay = _unary(_rough_decay)
rough_log1p = _unary(lambda builder, kind, x: _polynomial(builder, kind, x, _LOG1P))  # from 0 to 1
sqrt = _unary(lambda builder, kind, x: _call(builder, kind, "sqrt", x))
minimum = _binary(lambda builder, kind, a, b: _if_less(builder, kind, a, b, a, b))
maximum = _binary(lambda builder, kind, a, b: _if_less(builder, kind, b, a, a, b))
if_less = intrinsic(
    lambda _, a, b, then, otherwise: (
        (_vector_among((a, b, then, otherwise)) or a)(a, b, then, otherwise),
        _lowering(_if_less),
    )
)
total = _reduction(ir.IRBuilder.fadd)
least = _reduction(lambda builder, a, b: _if_less(builder, _SINGLE, a, b, a, b))
product = _reduction(ir.IRBuilder.fmul, widen=True)  # in float64, so that it does not overflow
