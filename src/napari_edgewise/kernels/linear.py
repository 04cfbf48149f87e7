"""Weighted sums, extremes and gradients over a list of offsets."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, absolute, aligned, load, maximum, minimum, splat, sqrt, store


@helper
def _weigh_row(
    source: Buffer, start: int, step: int, weights: Buffer, target: Buffer, row: int, width: int
) -> None:
    # Each addition must wait for the one before it, so four sums run side by side to fill the wait.
    for x in range(0, width, 4 * LANES):
        a = b = c = d = splat(0)
        i, last = start + x, (width - 1 - x) // LANES * LANES
        second, third, fourth = min(LANES, last), min(2 * LANES, last), min(3 * LANES, last)
        for k in range(len(weights)):
            a += load(source, i) * weights[k]
            b += load(source, i + second) * weights[k]
            c += load(source, i + third) * weights[k]
            d += load(source, i + fourth) * weights[k]
            i += step
        store(target, row + x, a)
        store(target, row + x + second, b)
        store(target, row + x + third, c)
        store(target, row + x + fourth, d)


@kernel
def correlate(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    stride: int,
    across: Buffer,
    along: Buffer,
) -> None:
    """A separable filter: ``across`` rows that are ``stride`` apart, and then ``along`` the row."""
    # Numba gives a literal 0 a type of its own, and would compile the helper a second time for it.
    margin, zero = len(along) // 2, int(np.int64(0))
    line = aligned(width + 2 * margin + 2 * LANES)
    for row in rows:
        start = row - margin - len(across) // 2 * stride
        _weigh_row(source, start, stride, across, line, zero, width + 2 * margin)
        _weigh_row(line, zero, zero + 1, along, target, row, width)


@kernel
def extremes(
    rows: Indices,
    width: int,
    lows: Buffer,
    highs: Buffer,
    lowest: Buffer,
    highest: Buffer,
    offsets: Indices,
) -> None:
    """The minimum of ``lows`` and the maximum of ``highs``, over a pixel and its ``offsets``."""
    for row in rows:
        for i in range(row, row + width, LANES):
            low, high = load(lows, i), load(highs, i)
            for offset in offsets:
                low = minimum(low, load(lows, i + offset))
                high = maximum(high, load(highs, i + offset))
            store(lowest, i, low)
            store(highest, i, high)


@kernel
def cross_mean(
    rows: Indices, width: int, source: Buffer, stride: int, means: Buffer, distances: Buffer
) -> None:
    """The mean of the four pixels beside each one in its plane, and how far it is from that."""
    for row in rows:
        for i in range(row, row + width, LANES):
            across = load(source, i - stride) + load(source, i + stride)
            mean = (load(source, i - 1) + load(source, i + 1) + across) * 0.25
            store(means, i, mean)
            store(distances, i, absolute(load(source, i) - mean))


@kernel
def gradient_norm(
    rows: Indices, width: int, source: Buffer, target: Buffer, strides: Indices, scales: Buffer
) -> None:
    """Length of the gradient by central differences; ``scales`` are inverse spacings."""
    for row in rows:
        for i in range(row, row + width, LANES):
            squared = splat(0)
            for axis in range(len(strides)):
                step = strides[axis]
                slope = (load(source, i + step) - load(source, i - step)) * scales[axis]
                squared += slope * slope
            store(target, i, sqrt(squared) * 0.5)
