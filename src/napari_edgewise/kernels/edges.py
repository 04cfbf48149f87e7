"""Non-maximum suppression and hysteresis."""

import numpy as np
from numpy.typing import NDArray

from .jit import Buffer, Indices, kernel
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


@kernel
def hysteresis(ridges: NDArray[np.uint8]) -> None:
    """In place, leave 1 on the ridges that touch a strong one and 0 elsewhere."""
    depth, height, width = ridges.shape
    linked = STRONG + 1
    pending = [(0, 0, 0)]
    pending.pop()
    for seed_z in range(depth):
        for seed_y in range(height):
            for seed_x in range(width):
                if ridges[seed_z, seed_y, seed_x] != STRONG:
                    continue
                ridges[seed_z, seed_y, seed_x] = linked
                pending.append((seed_z, seed_y, seed_x))
                while len(pending):
                    here_z, here_y, here_x = pending.pop()
                    for z in range(max(here_z - 1, 0), min(here_z + 2, depth)):
                        for y in range(max(here_y - 1, 0), min(here_y + 2, height)):
                            for x in range(max(here_x - 1, 0), min(here_x + 2, width)):
                                if ridges[z, y, x] == WEAK:
                                    ridges[z, y, x] = linked
                                    pending.append((z, y, x))
    for z in range(depth):
        for y in range(height):
            row = ridges[z, y]
            for x in range(width):
                row[x] = row[x] == linked
