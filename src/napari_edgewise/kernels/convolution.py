"""One layer of a convolutional network, on maps whose channels lie side by side in memory."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, load, maximum, splat, store

# Pixels whose sums are held at once. With AVX2 they take 12 of the 16 registers.
PIXELS = 6


@helper
def _at(source: Buffer, index: int) -> np.float32:
    # An unsigned index spares the test for one that counts from the end.
    return source[np.uint64(index)]


@helper
def _put(target: Buffer, index: int, sums: Vector, add: bool, rectify: bool) -> None:
    if add:
        sums += load(target, index)
    if rectify:
        sums = maximum(sums, 0)
    store(target, index, sums)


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
    rectify: bool,
) -> None:
    """Weigh each pixel's inputs into ``LANES`` outputs at each of the offsets ``groups``.

    Each of ``rows`` holds a start in the source and one in the target, where the ``width`` pixels
    are ``step`` and ``target_step`` apart. A pixel's inputs are ``length`` values at each of the
    offsets ``runs``. ``weights`` is ordered by group, input and lane. The source is read up to
    ``PIXELS - 1`` pixels past the end of a row.
    """
    for row in range(len(rows)):
        for group in range(len(groups)):
            for x in range(0, width, PIXELS):
                a = b = c = d = e = f = splat(0)
                w = group * len(runs) * length * LANES
                for run in range(len(runs)):
                    start = rows[row, 0] + x * step + runs[run]
                    for i in range(start, start + length):
                        weight = load(weights, w)
                        a += weight * _at(source, i)
                        b += weight * _at(source, i + step)
                        c += weight * _at(source, i + 2 * step)
                        d += weight * _at(source, i + 3 * step)
                        e += weight * _at(source, i + 4 * step)
                        f += weight * _at(source, i + 5 * step)
                        w += LANES
                place, left = rows[row, 1] + x * target_step + groups[group], width - x
                _put(target, place, a, add, rectify)
                if left > 1:
                    _put(target, place + target_step, b, add, rectify)
                if left > 2:
                    _put(target, place + 2 * target_step, c, add, rectify)
                if left > 3:
                    _put(target, place + 3 * target_step, d, add, rectify)
                if left > 4:
                    _put(target, place + 4 * target_step, e, add, rectify)
                if left > 5:
                    _put(target, place + 5 * target_step, f, add, rectify)
