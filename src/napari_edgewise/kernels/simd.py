"""Explicit float32 vectors for Numba, in portable LLVM.

Numba's auto-vectoriser has no ``exp`` and keeps window sums in memory. These types keep them in
registers; LLVM splits a vector into whatever width the processor has.

Numba needs two things for each operation: its "typing", which gives the result's type from those of
the arguments, and its "lowering", which emits the LLVM instructions. Writing a kernel needs
neither: use the operators and the public names of this module.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from .shortcuts import Context, Signature, check_bounds

# Pixels in a vector. Sixteen float32 fill one 64-byte cache line, or one AVX-512 register.
LANES = 16
Vector = Any  # how annotations spell a value that exists only in compiled code
# Emits the LLVM instructions of an operation, given a builder and the operands.
Emitter = Callable[..., ir.Value]
Lowering = Callable[[Context, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
# What an intrinsic gives Numba: None if it does not take arguments of those types.
Definition = tuple[Signature, Lowering] | None
Intrinsic = Callable[..., Vector]

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)

# Powers of two stop at this exponent. Smaller ones would make denormal products, which are slow.
_LEAST_EXPONENT = -100.0
# A float32 has this many bits of fraction, below those of its exponent.
_FRACTION_BITS = 23
# Adding this to a float32 rounds it to the nearest integer, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**_FRACTION_BITS
# Polynomials for 2**x from -0.5 to 0.5, highest power first. They are good to 3e-6 and to 1e-4.
_EXP2 = (0.0095828, 0.0559064, 0.2402410, 0.6931242, 1.0)
_ROUGH_EXP2 = (0.0550089, 0.2422110, 0.6932829, 1.0)
# With z = (x - 1) / (x + 1): log2(x) / z as a polynomial of z², good to 1e-6 within √2 of x = 1.
_LOG2 = (0.5989786, 0.9614706, 2.8853913)


class _Vector(types.Type):
    def __init__(self, lanes: int, is_mask: bool = False) -> None:
        self.lanes, self.is_mask = lanes, is_mask
        super().__init__(f"{'mask' if is_mask else 'float32'}x{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Vector) -> None:
        element = ir.IntType(1) if kind.is_mask else _FLOAT
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _shuffle(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, picks: list[int]
) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(picks))(picks))


def _widen(
    context: Context, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, lanes: int
) -> ir.Value:
    """Repeat a scalar in every lane. A vector is passed through."""
    if isinstance(kind, _Vector):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    seed = builder.insert_element(ir.VectorType(_FLOAT, lanes)(None), scalar, _INT(0))
    return _shuffle(builder, seed, seed, [0] * lanes)


def _lanewise(
    emit: Emitter, gives_mask: bool = False
) -> tuple[Callable[..., Signature | None], Lowering]:
    """Typing and lowering of an operation whose scalar operands are broadcast."""

    def signature(*kinds: types.Type) -> Signature | None:
        vectors = [kind for kind in kinds if isinstance(kind, _Vector)]
        return _Vector(vectors[0].lanes, gives_mask)(*kinds) if vectors else None

    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        lanes = call.return_type.lanes
        operands = zip(values, call.args, strict=True)
        return emit(builder, *(_widen(context, builder, *each, lanes) for each in operands))

    return signature, lower


def _operator(symbols: list[object], emit: Emitter, gives_mask: bool = False) -> None:
    signature, lower = _lanewise(emit, gives_mask)
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: signature(a, b))
        for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Emitter:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Emitter:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_operator([operator.add, operator.iadd], _arithmetic("fadd"))
_operator([operator.sub, operator.isub], _arithmetic("fsub"))
_operator([operator.mul, operator.imul], _arithmetic("fmul"))
_operator([operator.truediv], _arithmetic("fdiv"))
_operator([operator.lt], _comparison("<"), gives_mask=True)
_operator([operator.le], _comparison("<="), gives_mask=True)
_operator([operator.gt], _comparison(">"), gives_mask=True)
_operator([operator.ge], _comparison(">="), gives_mask=True)


def _function(emit: Emitter, arity: int) -> Intrinsic:
    signature, lower = _lanewise(emit)
    definitions = {
        1: lambda context, a: (signature(a), lower),
        2: lambda context, a, b: (signature(a, b), lower),
        3: lambda context, a, b, c: (signature(a, b, c), lower),
    }
    return intrinsic(definitions[arity])


def _llvm(name: str) -> Emitter:
    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        kind = ir.FunctionType(value.type, [value.type])
        symbol = f"llvm.{name}.v{value.type.count}f32"
        function = builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol)
        return builder.call(function, [value])

    return emit


def _pick(sign: str) -> Emitter:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _polynomial(coefficients: tuple[float, ...], builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Evaluate a polynomial whose coefficients start with that of the highest power."""
    add, multiply = _arithmetic("fadd"), _arithmetic("fmul")
    value, *others = (x.type([each] * x.type.count) for each in coefficients)
    for coefficient in others:
        value = add(builder, multiply(builder, value, x), coefficient)
    return value


def _exp2(coefficients: tuple[float, ...], builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """2**x for x < 127: a polynomial of x's fraction, with x's whole part added to its exponent."""
    lanes = x.type.count
    floats, ints = x.type, ir.VectorType(_INT, lanes)
    x = _pick(">")(builder, x, floats([_LEAST_EXPONENT] * lanes))
    magic = floats([_ROUNDER] * lanes)
    shifted = builder.fadd(x, magic)
    fraction = builder.fsub(x, builder.fsub(shifted, magic))
    power = _polynomial(coefficients, builder, fraction)
    exponent = builder.shl(builder.bitcast(shifted, ints), ints([_FRACTION_BITS] * lanes))
    return builder.bitcast(builder.add(builder.bitcast(power, ints), exponent), floats)


def _log2(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """For x > 0: its exponent, plus a polynomial of what is left, which is near 1."""
    lanes = x.type.count
    floats, ints = x.type, ir.VectorType(_INT, lanes)
    add, multiply = _arithmetic("fadd"), _arithmetic("fmul")
    whole, shift = builder.bitcast(x, ints), ints([_FRACTION_BITS] * lanes)
    least = builder.bitcast(floats([0.5**0.5] * lanes), ints)
    exponent = builder.ashr(builder.sub(whole, least), shift)
    rest = builder.bitcast(builder.sub(whole, builder.shl(exponent, shift)), floats)
    one = floats([1.0] * lanes)
    z = builder.fdiv(builder.fsub(rest, one), builder.fadd(rest, one))
    series = _polynomial(_LOG2, builder, builder.fmul(z, z))
    return add(builder, multiply(builder, series, z), builder.sitofp(exponent, floats))


minimum = _function(_pick("<"), 2)
maximum = _function(_pick(">"), 2)
absolute = _function(_llvm("fabs"), 1)
sqrt = _function(_llvm("sqrt"), 1)
exp2 = _function(partial(_exp2, _EXP2), 1)
rough_exp2 = _function(partial(_exp2, _ROUGH_EXP2), 1)
log2 = _function(_log2, 1)
where = _function(lambda builder, mask, a, b: builder.select(mask, a, b), 3)


def _address(
    context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value], lanes: int
) -> ir.Value:
    array = context.make_array(call.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], call.args[1], types.intp)
    for end in index, builder.add(index, index.type(lanes - 1)):
        check_bounds(context, builder, end, array.nitems)
    pointer = builder.gep(array.data, [index], inbounds=True)
    return builder.bitcast(pointer, ir.VectorType(_FLOAT, lanes).as_pointer())


def _is_buffer(kind: types.Type) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.layout == "C"


def _constructors(lanes: int) -> tuple[Intrinsic, Intrinsic]:
    def load(typing: object, array: types.Type, index: ir.Value) -> ir.Value:
        def lower(
            context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            pointer = _address(context, builder, call, values, lanes)
            return builder.load(pointer, align=4, typ=ir.VectorType(_FLOAT, lanes))

        return (_Vector(lanes)(array, index), lower) if _is_buffer(array) else None

    def splat(typing: object, value: types.Type) -> Definition:
        return _Vector(lanes)(value), _lanewise(lambda builder, vector: vector)[1]

    return intrinsic(load), intrinsic(splat)


load, splat = _constructors(LANES)
load8, splat8 = _constructors(8)
load4, _ = _constructors(4)


@intrinsic
def store(typing: object, array: types.Type, index: types.Type, vector: types.Type) -> Definition:
    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        builder.store(values[2], _address(context, builder, call, values, vector.lanes), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), lower) if _is_buffer(array) else None


@intrinsic
def prefetch(typing: object, array: types.Type, index: types.Type) -> Definition:
    """Start to bring a cache line from memory. An index outside the array does no harm."""

    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(call.args[0])(context, builder, values[0]).data
        pointer, name = builder.gep(data, [values[1]]), "llvm.prefetch.p0"
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        builder.call(function, [pointer, _INT(0), _INT(2), _INT(1)])  # to read, into L2, as data
        return context.get_dummy_value()

    return types.none(array, types.intp), lower


@intrinsic
def bits(typing: object, mask: types.Type) -> Definition:
    """The lanes of a mask as the bits of an integer, lane 0 lowest."""

    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def total(typing: object, vector: types.Type) -> Definition:
    """The sum of the lanes."""

    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            low, high = (list(range(start, start + half)) for start in (0, half))
            value = builder.fadd(*(_shuffle(builder, value, value, part) for part in (low, high)))
        return builder.extract_element(value, _INT(0))

    return types.float32(vector), lower


@intrinsic
def lowest_bit(typing: object, number: types.Type) -> Definition:
    """The position of an integer's lowest set bit."""

    def lower(
        context: Context, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), lower


@numba.njit(inline="always")
def aligned(size: int) -> NDArray[np.float32]:
    """An empty array that starts on a cache line, as a vector across two is slow to store."""
    memory = np.empty(size + LANES, np.float32)
    start = LANES - np.int64(memory.ctypes.data // 4) % LANES
    return memory[start : start + size]
