"""The last steps of Canny's edge detector.

Non-maximum suppression thins the gradient to ridges one pixel wide, and marks them weak or strong.
Hysteresis then keeps the weak ridges that are connected to a strong one.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import Buffer, Indices, kernel
from .simd import LANES, absolute, load, maximum, splat, sqrt, store, where

WEAK, STRONG = 1, 2
# A step between two pixels gives both the same gradient. These factors, just beyond rounding, give
# the ridge to the brighter one. Without them it would be doubled or lost.
_TIE_AHEAD, _TIE_BEHIND = 1.0001, 0.9999


@kernel
def magnitude(rows: Indices, width: int, dz: Buffer, dy: Buffer, dx: Buffer, norm: Buffer) -> None:
    for row in rows:
        for i in range(row, row + width, LANES):
            z = load(dz, i) if len(dz) else splat(0)
            y, x = load(dy, i), load(dx, i)
            store(norm, i, sqrt(z * z + y * y + x * x))


@kernel
def suppress(
    rows: Indices,
    width: int,
    dz: Buffer,
    dy: Buffer,
    dx: Buffer,
    norm: Buffer,
    ridges: Buffer,
    offsets: Indices,
    points: Buffer,
    scales: Buffer,
    low: float,
    high: float,
) -> None:
    """Mark pixels whose gradient is no smaller than one pixel up and down the slope."""
    for row in rows:
        for i in range(row, row + width, LANES):
            z = load(dz, i) * scales[0] if len(dz) else splat(0)
            y, x = load(dy, i) * scales[1], load(dx, i) * scales[2]
            # Scale the direction so that its longest component is one pixel.
            unit = 1 / maximum(maximum(absolute(z), absolute(y)), maximum(absolute(x), 1e-30))
            z, y, x = z * unit, y * unit, x * unit
            ahead, behind = splat(0), splat(0)
            for k in range(len(offsets)):
                # Interpolate linearly: a neighbour's weight falls to 0 one pixel from the point.
                weight = maximum(1 - absolute(z - points[k, 0]), 0)
                weight *= maximum(1 - absolute(y - points[k, 1]), 0)
                weight *= maximum(1 - absolute(x - points[k, 2]), 0)
                ahead += weight * load(norm, i + offsets[k])
                behind += weight * load(norm, i - offsets[k])
            here = load(norm, i)
            peak = where(here > maximum(ahead * _TIE_AHEAD, behind * _TIE_BEHIND), here, 0)
            store(ridges, i, where(peak > high, STRONG, where(peak > low, splat(WEAK), 0)))


@kernel
def follow_edges(ridges: NDArray[np.uint8], first: int, last: int, pending: Indices) -> bool:
    """Make strong, in place, the weak ridges that lead to a strong one from the given rows.

    ``first`` and ``last`` number the rows of all planes in one run. Returns false if the stack
    ``pending`` overflowed: all rows must then be gone over again.
    """
    depth, height, width = ridges.shape
    found, complete = np.empty(width, np.int64), True
    for line in range(first, last):
        z, y, count = line // height, line % height, 0
        # List the row's weak pixels without a branch: a slot is overwritten unless it is counted.
        for x in range(width):
            found[count] = x
            count += ridges[z, y, x] == WEAK
        for k in range(count):
            x, seen = found[k], 0
            left, right = max(x - 1, 0), min(x + 1, width - 1)
            for p in range(max(z - 1, 0), min(z + 2, depth)):
                for r in max(y - 1, 0), y, min(y + 1, height - 1):
                    seen |= ridges[p, r, left] | ridges[p, r, x] | ridges[p, r, right]
            if seen < STRONG or ridges[z, y, x] != WEAK:
                continue
            # This weak pixel touches a strong one, so flood along the ridge from here.
            ridges[z, y, x] = STRONG
            pending[0, 0], pending[0, 1], pending[0, 2], waiting = z, y, x, 1
            while waiting:
                waiting -= 1
                plane, row, column = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
                for p in range(max(plane - 1, 0), min(plane + 2, depth)):
                    for r in max(row - 1, 0), row, min(row + 1, height - 1):
                        for c in max(column - 1, 0), column, min(column + 1, width - 1):
                            if ridges[p, r, c] != WEAK:
                                continue
                            if waiting == len(pending):
                                complete = False
                                continue
                            ridges[p, r, c] = STRONG
                            pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = p, r, c
                            waiting += 1
    return complete
