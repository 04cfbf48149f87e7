"""Non-maximum suppression and hysteresis."""

import numpy as np
from numpy.typing import NDArray

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, absolute, load, maximum, splat, sqrt, store, where

WEAK, STRONG = 1, 2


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
            unit = 1 / maximum(maximum(absolute(z), absolute(y)), maximum(absolute(x), 1e-30))
            z, y, x = z * unit, y * unit, x * unit
            ahead, behind = splat(0), splat(0)
            for k in range(len(offsets)):
                # Linear interpolation, written as a tent over the adjacent pixels.
                weight = maximum(1 - absolute(z - points[k, 0]), 0)
                weight *= maximum(1 - absolute(y - points[k, 1]), 0)
                weight *= maximum(1 - absolute(x - points[k, 2]), 0)
                ahead += weight * load(norm, i + offsets[k])
                behind += weight * load(norm, i - offsets[k])
            here = load(norm, i)
            # A step between two pixels ties them: the margin gives it to the brighter one.
            peak = where(here > maximum(ahead * 1.0001, behind * 0.9999), here, 0)
            store(ridges, i, where(peak > high, STRONG, where(peak > low, splat(WEAK), 0)))


@helper
def _touches_strong(ridges: NDArray[np.uint8], z: int, y: int, x: int) -> bool:
    depth, height, width = ridges.shape
    left, right, seen = max(x - 1, 0), min(x + 1, width - 1), 0
    for plane in range(max(z - 1, 0), min(z + 2, depth)):
        for row in max(y - 1, 0), y, min(y + 1, height - 1):
            seen |= ridges[plane, row, left] | ridges[plane, row, x] | ridges[plane, row, right]
    return seen >= STRONG


@helper
def _promote_around(ridges: NDArray[np.uint8], pending: list[tuple[int, int, int]]) -> None:
    depth, height, width = ridges.shape
    z, y, x = pending.pop()
    for plane in range(max(z - 1, 0), min(z + 2, depth)):
        for row in max(y - 1, 0), y, min(y + 1, height - 1):
            for column in max(x - 1, 0), x, min(x + 1, width - 1):
                if ridges[plane, row, column] == WEAK:
                    ridges[plane, row, column] = STRONG
                    pending.append((plane, row, column))


@kernel
def hysteresis(ridges: NDArray[np.uint8]) -> None:
    """In place, leave 1 on the ridges that touch a strong one and 0 elsewhere."""
    depth, height, width = ridges.shape
    weak = np.empty(width, np.int64)
    pending = [(0, 0, 0)]
    pending.pop()
    for z in range(depth):
        for y in range(height):
            count = 0
            for x in range(width):
                weak[count] = x
                count += ridges[z, y, x] == WEAK
            for x in weak[:count]:
                if ridges[z, y, x] == WEAK and _touches_strong(ridges, z, y, x):
                    ridges[z, y, x] = STRONG
                    pending.append((z, y, x))
                    while len(pending):
                        _promote_around(ridges, pending)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                ridges[z, y, x] >>= 1
