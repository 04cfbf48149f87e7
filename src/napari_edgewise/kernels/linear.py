"""Weighted sums, extremes and gradients over a list of offsets."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, aligned, load, maximum, minimum, splat, sqrt, store


@helper
def _weigh_row(
    source: Buffer, start: int, step: int, weights: Buffer, target: Buffer, row: int, width: int
) -> None:
    # Each addition must wait for the one before it, so two sums run side by side to fill the wait.
    for x in range(0, width, 2 * LANES):
        first, second, i = splat(0), splat(0), start + x
        far = LANES if x + LANES < width else 0
        for k in range(len(weights)):
            first += load(source, i) * weights[k]
            second += load(source, i + far) * weights[k]
            i += step
        store(target, row + x, first)
        store(target, row + x + far, second)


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
