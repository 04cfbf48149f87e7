"""One layer of a convolutional network, on maps whose channels lie side by side in memory."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, load, maximum, splat, store

# Pixels whose sums are held at once. With AVX2 they take 12 of the 16 registers.
PIXELS = 6


@helper
def element(source: Buffer, index: int) -> np.float32:
    # With an unsigned index, Numba skips its test for a negative one.
    return source[np.uint64(index)]


@helper
def put(target: Buffer, index: int, sums: Vector, add: bool, rectify: bool) -> None:
    if add:
        sums += load(target, index)
    if rectify:
        sums = maximum(sums, 0)
    store(target, index, sums)


@helper
def _weighted_sums(
    sums: tuple[Vector, ...],
    source: Buffer,
    start: int,
    length: int,
    step: int,
    weights: Buffer,
    w: int,
) -> tuple[Vector, ...]:
    """Add ``length`` weighted inputs to the sums of `PIXELS` pixels that are ``step`` apart."""
    a, b, c, d, e, f = sums
    for i in range(start, start + length):
        weight = load(weights, w + (i - start) * LANES)
        a += weight * element(source, i)
        b += weight * element(source, i + step)
        c += weight * element(source, i + 2 * step)
        d += weight * element(source, i + 3 * step)
        e += weight * element(source, i + 4 * step)
        f += weight * element(source, i + 5 * step)
    return a, b, c, d, e, f


@kernel
def convolve(
    rows: Indices,
    width: int,
    source: Buffer,
    step: int,
    runs: Indices,
    length: int,
    weights: Buffer,
    target: Buffer,
    target_step: int,
    groups: Indices,
    add: bool,
) -> None:
    """Multiply each pixel's inputs by a matrix, for ``LANES`` outputs at each of the ``groups``.

    Each of ``rows`` holds a start in the source and one in the target, where the ``width`` pixels
    are ``step`` and ``target_step`` apart. A pixel's inputs are ``length`` values at each of the
    offsets ``runs``. ``weights`` is ordered by group, input and lane. The source is read up to
    ``PIXELS - 1`` pixels past the end of a row.
    """
    for row in range(len(rows)):
        for group in range(len(groups)):
            for x in range(0, width, PIXELS):
                zero = splat(0)
                sums: tuple[Vector, ...] = zero, zero, zero, zero, zero, zero
                for run in range(len(runs)):
                    start = rows[row, 0] + x * step + runs[run]
                    w = (group * len(runs) + run) * length * LANES
                    sums = _weighted_sums(sums, source, start, length, step, weights, w)
                place = rows[row, 1] + x * target_step + groups[group]
                for k in range(PIXELS):
                    if x + k < width:
                        put(target, place + k * target_step, sums[k], add, False)
