"""Block matching between two frames, and warping by the shifts that it finds.

A plane is a flat buffer whose rows are ``stride`` apart, with a border wide enough for any shift.
``starts`` holds the index of each block's first pixel, and shifts are (y, x) pairs end to end.
"""

import math

import numpy as np

from .jit import Buffer, Indices, helper, kernel, subroutine
from .simd import LANES, Vector, aligned, load, splat, store, total, where

# Interpolation reads TAPS pixels along each axis. Shifts are rounded to 1 / FRACTIONS of a pixel.
TAPS, FRACTIONS = 6, 16
# The side of the blocks that are moved.
SIDE = LANES
# Blocks are matched on blurred copies of the frames. So little is lost by comparing only every
# second row of a block, and by trying only every second shift in a wide search.
_SKIP = 2
# The radius of the fine search around the expected shift, and around the wide search's best.
_NEAR = 2


@subroutine
def _mismatch(own: Buffer, other: Buffer, at: int, to: int, stride: int, window: Buffer) -> float:
    """The windowed sum of squared differences, less what unit noise gives. NaN is left out."""
    sums = splat(0)
    for y in range(0, len(window), _SKIP):
        row = splat(0)
        for x in range(0, len(window), LANES):
            difference = load(own, at + y * stride + x) - load(other, to + y * stride + x)
            square = difference * difference
            row += where(square >= 0, square - 2, 0) * load(window, x)
        sums += row * window[y]
    return total(sums) * _SKIP


@helper
def _deviation_cost(dy: float, dx: float) -> float:
    """A robust penalty: quadratic in a small deviation, and linear in a large one."""
    return (dy * dy + dx * dx) / math.sqrt(1 + dy * dy + dx * dx)


@helper
def _subpixel(before: float, at: float, after: float, pull: float, towards: float) -> float:
    """The lowest point of a parabola through three costs, drawn ``towards`` the expected one."""
    curvature = max((before + after) / 2 - at, 0.0)
    return min(max(((before - after) / 4 + pull * towards) / (curvature + pull), -0.6), 0.6)


@kernel
def track(
    own: Buffer,
    other: Buffer,
    stride: int,
    starts: Indices,
    window: Buffer,
    last: Buffer,
    shifts: Buffer,
    confidence: Buffer,
    penalty: float,
    jump: int,
    most: int,
) -> None:
    """Improve the expected ``shifts``, which stay within ``most``.

    Each pixel of deviation costs ``penalty``. A block that matches badly is also sought up to
    ``jump`` pixels from its ``last`` shift. ``confidence`` gets the cost of being one pixel off.
    """
    for block in range(len(starts)):
        at = starts[block]
        ey, ex = (
            min(max(shifts[2 * block], -most), most),
            min(max(shifts[2 * block + 1], -most), most),
        )
        by, bx, best = round(ey), round(ex), np.inf
        for turn in range(3):  # near the expected place; then widely; then near the best of those
            cy, cx, far, step = by, bx, _NEAR, 1
            if turn == 1:
                cy, cx, far, step = round(last[2 * block]), round(last[2 * block + 1]), jump, _SKIP
            for y in range(max(cy - far, -most), min(cy + far, most) + 1, step):
                for x in range(max(cx - far, -most), min(cx + far, most) + 1, step):
                    cost = penalty * _deviation_cost(y - ey, x - ex)
                    cost += _mismatch(own, other, at, at + y * stride + x, stride, window)
                    if cost < best:
                        by, bx, best = y, x, cost
            # A true match costs about 0. At a cost this low, a wider search could not do better.
            if best < penalty * _NEAR:
                break
        to, pull = at + by * stride + bx, penalty / (1 + (by - ey) ** 2 + (bx - ex) ** 2) ** 1.5
        here = _mismatch(own, other, at, to, stride, window)
        for axis in range(2):
            step, place, expected = (1, bx, ex) if axis else (stride, by, ey)
            before = _mismatch(own, other, at, to - step, stride, window)
            after = _mismatch(own, other, at, to + step, stride, window)
            confidence[2 * block + axis] = max((before + after) / 2 - here, 0.0)
            shifts[2 * block + axis] = place + _subpixel(
                before, here, after, pull, expected - place
            )


@helper
def _interpolate(source: Buffer, at: int, step: int, taps: Buffer, first: int) -> Vector:
    sums = splat(0)
    for tap in range(TAPS):
        sums += load(source, at + tap * step) * taps[np.uint64(first + tap)]
    return sums


@kernel
def move(
    source: Buffer,
    stride: int,
    starts: Indices,
    shifts: Buffer,
    taps: Buffer,
    window: Buffer,
    target: Buffer,
    target_stride: int,
    places: Indices,
) -> None:
    """Shift each block, multiply it by the ``window``, and add it to the target at its place."""
    rows, across = aligned((SIDE + TAPS) * LANES), load(window, 0)
    one, lanes = int(np.int64(1)), int(np.int64(LANES))  # a literal would compile the helper again
    for block in range(len(starts)):
        y, x = round(shifts[2 * block] * FRACTIONS), round(shifts[2 * block + 1] * FRACTIONS)
        at = (
            starts[block]
            + (y // FRACTIONS + 1 - TAPS // 2) * stride
            + x // FRACTIONS
            + 1
            - TAPS // 2
        )
        for row in range(SIDE + TAPS - 1):
            along = _interpolate(source, at + row * stride, one, taps, x % FRACTIONS * TAPS)
            store(rows, row * LANES, along * across)
        for row in range(SIDE):
            down = _interpolate(rows, row * LANES, lanes, taps, y % FRACTIONS * TAPS)
            place = places[block] + row * target_stride
            store(target, place, load(target, place) + down * window[row])
