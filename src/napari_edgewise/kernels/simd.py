"""Explicit float32 vectors for Numba, in portable LLVM.

Numba's auto-vectoriser has no ``exp`` and keeps window sums in memory. These types keep them in
registers; LLVM splits a vector into whatever width the processor has.

Numba needs two things for each operation: its "typing", which gives the result's type from those of
the arguments, and its "lowering", which emits the LLVM instructions. Writing a kernel needs
neither: use the operators and the public names of this module.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# Pixels in a vector. Sixteen float32 fill one 64-byte cache line, or one AVX-512 register.
LANES = 16
Vector = Any  # how annotations spell a value that exists only in compiled code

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
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = ir.IntType(1) if kind.is_mask else _FLOAT
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(picks))(picks))


def _widen(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    """Repeat a scalar in every lane. A vector is passed through."""
    if isinstance(kind, _Vector):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    seed = builder.insert_element(ir.VectorType(_FLOAT, lanes)(None), scalar, _INT(0))
    return _shuffle(builder, seed, seed, [0] * lanes)


def _lanewise(emit: Callable[..., Any], gives_mask: bool = False) -> tuple[Any, Any]:
    """Typing and lowering of an operation whose scalar operands are broadcast."""

    def signature(*kinds: Any) -> Any:
        vectors = [kind for kind in kinds if isinstance(kind, _Vector)]
        return _Vector(vectors[0].lanes, gives_mask)(*kinds) if vectors else None

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        lanes = call.return_type.lanes
        operands = zip(values, call.args, strict=True)
        return emit(builder, *(_widen(context, builder, *each, lanes) for each in operands))

    return signature, lower


def _operator(symbols: list[Any], emit: Callable[..., Any], gives_mask: bool = False) -> None:
    signature, lower = _lanewise(emit, gives_mask)
    for symbol in symbols:

        @infer_global(symbol)
        class _Typing(AbstractTemplate):
            def generic(self, kinds: Any, keywords: Any) -> Any:
                return signature(*kinds)

        for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
            lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_operator([operator.add, operator.iadd], _arithmetic("fadd"))
_operator([operator.sub, operator.isub], _arithmetic("fsub"))
_operator([operator.mul, operator.imul], _arithmetic("fmul"))
_operator([operator.truediv], _arithmetic("fdiv"))
_operator([operator.lt], _comparison("<"), gives_mask=True)
_operator([operator.le], _comparison("<="), gives_mask=True)
_operator([operator.gt], _comparison(">"), gives_mask=True)
_operator([operator.ge], _comparison(">="), gives_mask=True)


def _function(emit: Callable[..., Any], arity: int) -> Any:
    signature, lower = _lanewise(emit)
    definitions = {
        1: lambda context, a: (signature(a), lower),
        2: lambda context, a, b: (signature(a, b), lower),
        3: lambda context, a, b, c: (signature(a, b, c), lower),
    }
    return intrinsic(definitions[arity])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        symbol = f"llvm.{name}.v{value.type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [value])

    return emit


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _polynomial(coefficients: tuple[float, ...], builder: Any, x: Any) -> Any:
    """Highest power first."""
    add, multiply = _arithmetic("fadd"), _arithmetic("fmul")
    value, *others = (x.type([each] * x.type.count) for each in coefficients)
    for coefficient in others:
        value = add(builder, multiply(builder, value, x), coefficient)
    return value


def _exp2(coefficients: tuple[float, ...], builder: Any, x: Any) -> Any:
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


def _log2(builder: Any, x: Any) -> Any:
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


def _address(context: Any, builder: Any, call: Any, values: Any, lanes: int) -> Any:
    array = context.make_array(call.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], call.args[1], types.intp)
    if context.enable_boundscheck:
        for end in index, builder.add(index, index.type(lanes - 1)):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    pointer = builder.gep(array.data, [index], inbounds=True)
    return builder.bitcast(pointer, ir.VectorType(_FLOAT, lanes).as_pointer())


def _is_buffer(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.dtype == types.float32 and kind.layout == "C"


def _constructors(lanes: int) -> tuple[Any, Any]:
    def load(typing: Any, array: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            pointer = _address(context, builder, call, values, lanes)
            return builder.load(pointer, align=4, typ=ir.VectorType(_FLOAT, lanes))

        return (_Vector(lanes)(array, index), lower) if _is_buffer(array) else None

    def splat(typing: Any, value: Any) -> Any:
        return _Vector(lanes)(value), _lanewise(lambda builder, vector: vector)[1]

    return intrinsic(load), intrinsic(splat)


load, splat = _constructors(LANES)
load8, splat8 = _constructors(8)
load4, _ = _constructors(4)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, call, values, vector.lanes), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), lower) if _is_buffer(array) else None


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """The lanes of a mask as the bits of an integer, lane 0 lowest."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            low, high = (list(range(start, start + half)) for start in (0, half))
            value = builder.fadd(*(_shuffle(builder, value, value, part) for part in (low, high)))
        return builder.extract_element(value, _INT(0))

    return types.float32(vector), lower


@intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    """The position of an integer's lowest set bit."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), lower


@numba.njit(inline="always")
def aligned(size: int) -> Any:
    """Room for so many float32, starting a cache line. A vector across two is slow to store."""
    memory = np.empty(size + LANES, np.float32)
    start = LANES - np.int64(memory.ctypes.data // 4) % LANES
    return memory[start : start + size]
