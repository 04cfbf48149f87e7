"""A 3 x 3 layer of a convolutional network, with a quarter of the multiplications.

This is Winograd's minimal filtering (A. Lavin and S. Gray, CVPR 2016). A square of 6 x 6 inputs is
treated as a polynomial, and evaluated at 36 points. At each point the convolution is one matrix
product, and 4 x 4 outputs are interpolated from the 36 results.
Maps are laid out as in `convolution`.
"""

import os

import numpy as np
from llvmlite.binding import get_host_cpu_features

from .convolution import PIXELS, element, put
from .jit import Buffer, Indices, floats, helper, kernel, subroutine
from .simd import LANES, Vector, load, prefetch, splat, store

Six = tuple[Vector, Vector, Vector, Vector, Vector, Vector]

SIDE, _WIDE = 4, 6
_POINTS = _WIDE * _WIDE
# The polynomial is evaluated at 0, at plus and minus these, and at infinity.
# They give smaller rounding errors than the usual 1 and 2.
_A, _B = 0.625, 1.5
# Squares that go through together: enough to reuse the weights, and few enough to stay in cache.
_BATCH = 2 * PIXELS
# Only with AVX-512 do the sums of a whole batch fit in registers. Otherwise half go at a time.
_IS_ROOMY = "+avx512f" in os.environ.get("NUMBA_CPU_FEATURES", get_host_cpu_features().flatten())


def at_points(weight: Buffer) -> Buffer:
    """Weights by (output, input, y, x), as the kernel reads them: (point, group, input, lane)."""
    a, b = _A**2, _B**2
    scales = np.array([a * b, 2 * a * (a - b), 2 * a * (a - b), 2 * b * (b - a), 2 * b * (b - a)])
    powers = np.array([0, _A, -_A, _B, -_B])[:, None] ** np.arange(3)
    matrix = np.vstack([powers / scales[:, None], [0, 0, 1]])
    values = matrix @ weight.astype(np.float64) @ matrix.T
    return floats(values.reshape(-1, LANES, weight.shape[1], _POINTS).transpose(3, 0, 2, 1))


@helper
def _load_six(values: Buffer, at: int, step: int) -> Six:
    return (
        load(values, at),
        load(values, at + step),
        load(values, at + 2 * step),
        load(values, at + 3 * step),
        load(values, at + 4 * step),
        load(values, at + 5 * step),
    )


@subroutine
def _evaluate(source: Buffer, at: int, step: int, target: Buffer, to: int, gap: int) -> None:
    """Six inputs, ``step`` apart, give the six values, ``gap`` apart."""
    d0, d1, d2, d3, d4, d5 = _load_six(source, at, step)
    both, product = _A**2 + _B**2, _A**2 * _B**2
    store(target, to, d0 * product - d2 * both + d4)
    even, odd = d4 - d2 * _B**2, d3 - d1 * _B**2
    store(target, to + gap, even + odd * _A)
    store(target, to + 2 * gap, even - odd * _A)
    even, odd = d4 - d2 * _A**2, d3 - d1 * _A**2
    store(target, to + 3 * gap, even + odd * _B)
    store(target, to + 4 * gap, even - odd * _B)
    store(target, to + 5 * gap, d1 * product - d3 * both + d5)


@helper
def _interpolate(values: Buffer, at: int, step: int) -> tuple[Vector, Vector, Vector, Vector]:
    m0, m1, m2, m3, m4, m5 = _load_six(values, at, step)
    even_a, odd_a, even_b, odd_b = m1 + m2, m1 - m2, m3 + m4, m3 - m4
    return (
        m0 + even_a + even_b,
        odd_a * _A + odd_b * _B,
        even_a * _A**2 + even_b * _B**2,
        odd_a * _A**3 + odd_b * _B**3 + m5,
    )


@helper
def _add_products(sums: Six, weight: Vector, values: Buffer, first: int) -> Six:
    """Add a weight times one channel of six squares, which lie `LANES` apart."""
    return (
        sums[0] + weight * element(values, first),
        sums[1] + weight * element(values, first + LANES),
        sums[2] + weight * element(values, first + 2 * LANES),
        sums[3] + weight * element(values, first + 3 * LANES),
        sums[4] + weight * element(values, first + 4 * LANES),
        sums[5] + weight * element(values, first + 5 * LANES),
    )


@helper
def _multiply(scratch: Buffer, start: int, inputs: int, weights: Buffer, w: int, to: int) -> None:
    """One point's matrix product for a batch, whose inputs are by (group, square, lane)."""
    zero, half = splat(0), PIXELS * LANES
    for shift in range(0, half if _IS_ROOMY else 2 * half, half):
        first = second = zero, zero, zero, zero, zero, zero
        for group in range(0, inputs, LANES):
            for lane in range(LANES):
                weight = load(weights, w + (group + lane) * LANES)
                at = start + shift + group * _BATCH + lane
                first = _add_products(first, weight, scratch, at)
                if _IS_ROOMY:
                    second = _add_products(second, weight, scratch, at + half)
        for k in range(PIXELS):
            store(scratch, to + shift + k * LANES, first[k])
            if _IS_ROOMY:
                store(scratch, to + half + k * LANES, second[k])


@helper
def _prefetch_square(values: Buffer, at: int, stride: int, channels: int) -> None:
    for y in range(SIDE):
        for x in range(SIDE):
            prefetch(values, at + y * stride + x * channels)


@kernel
def convolve_squares(
    squares: Indices,
    source: Buffer,
    inputs: int,
    stride: int,
    weights: Buffer,
    target: Buffer,
    outputs: int,
    target_stride: int,
    add: bool,
    rectify: bool,
    scratch: Buffer,
) -> None:
    """Each of the ``squares`` has a start in the source and in the target, a height and a width.

    ``inputs`` and ``outputs`` count the channels. All 6 x 6 inputs are read, and must be finite,
    even for a square that is cut short. ``scratch`` has the size that `scratch_size` gives.
    """
    # One vector more keeps the 36 points out of each other's cache sets.
    gap, lanes = _BATCH * inputs + LANES, int(np.int64(LANES))
    products = _POINTS * gap
    halfway, product_gap = products + _POINTS * (_BATCH + 1) * lanes, (_BATCH + 1) * lanes
    for first in range(0, len(squares), _BATCH):
        count = min(_BATCH, len(squares) - first)
        for n in range(count):
            for channel in range(0, inputs, LANES):
                for y in range(_WIDE):
                    at = squares[first + n, 0] + y * stride + channel
                    _evaluate(source, at, inputs, scratch, halfway + y * lanes, _WIDE * lanes)
                for x in range(_WIDE):
                    at, to = halfway + x * _WIDE * lanes, x * gap + channel * _BATCH + n * LANES
                    _evaluate(scratch, at, lanes, scratch, to, _WIDE * gap)
        for group in range(0, outputs, LANES):
            for point in range(_POINTS):
                # The products need nothing from memory. So meanwhile, a square at a time, fetch
                # this batch's outputs and the next one's new inputs. That almost halves the time.
                square, turn = first + point // 3, point % 3
                if turn == 0 and square < len(squares):
                    _prefetch_square(target, squares[square, 1] + group, target_stride, outputs)
                elif turn == 1 and square + _BATCH < len(squares):
                    for channel in range(group, inputs, outputs):
                        at = squares[square + _BATCH, 0] + 2 * (stride + inputs) + channel
                        _prefetch_square(source, at, stride, inputs)
                w, to = (point * outputs + group) * inputs, products + point * product_gap
                _multiply(scratch, point * gap, inputs, weights, w, to)
            for n in range(count):
                for x in range(_WIDE):
                    at = products + x * product_gap + n * lanes
                    column = _interpolate(scratch, at, _WIDE * product_gap)
                    for y in range(SIDE):
                        store(scratch, halfway + (y * _WIDE + x) * lanes, column[y])
                for y in range(squares[first + n, 2]):
                    row = _interpolate(scratch, halfway + y * _WIDE * lanes, lanes)
                    to = squares[first + n, 1] + y * target_stride + group
                    for x in range(SIDE):
                        if x < squares[first + n, 3]:
                            put(target, to + x * outputs, row[x], add, rectify)


def scratch_size(inputs: int) -> int:
    return _POINTS * (_BATCH * inputs + (_BATCH + 3) * LANES)
