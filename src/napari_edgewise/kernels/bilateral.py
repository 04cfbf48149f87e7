"""One pass of maximum-entropy smoothing, which is a bilateral filter.

The weight of a neighbour is ``2**(closeness - difference**2)``. ``closeness`` is the base-2
logarithm of its weight by distance, and differences are in units of ``1 / scale``.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, aligned, load, rough_exp2, splat, store

# The sum of the weights, and of the weighted differences.
Sums = tuple[Vector, Vector]

# A plane is done in strips this many pixels wide. In wider ones the saved weights leave the cache.
_STRIP = 512


@kernel
def bilateral(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    offsets: Indices,
    closeness: Buffer,
    scale: float,
) -> None:
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, weights, shift = load(source, i), splat(1), splat(0)
            level = centre * scale
            for k in range(len(offsets)):
                difference = load(source, i + offsets[k]) * scale - level
                weight = rough_exp2(closeness[k] - difference * difference)
                weights += weight
                shift += weight * difference
            store(target, i, centre + shift / (weights * scale))


@helper
def _add(sums: Sums, difference: Vector, weight: Vector) -> Sums:
    return sums[0] + weight, sums[1] + weight * difference


@helper
def _weigh(sums: Sums, difference: Vector, closeness: Vector, memory: Buffer, at: int) -> Sums:
    weight = rough_exp2(closeness - difference * difference)
    store(memory, at, weight)
    return _add(sums, difference, weight)


@kernel
def bilateral_plane(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    points: Indices,
    closeness: Buffer,
    scale: float,
    stride: int,
) -> None:
    """The same on a plane, where each weight is computed once for its two pixels.

    ``points`` are the (y, x) of the neighbours that come later in raster order. A pixel computes
    its weights to those, and saves them. Its weights to the earlier neighbours were saved by them.
    Each point has a ring buffer in ``memory`` with just enough rows to last until then. The padding
    must be twice the radius along x.
    """
    count, above, beside = len(points), 0, 0
    offsets, rings = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    for k in range(count):
        above, beside = max(above, points[k, 0]), max(beside, abs(points[k, 1]))
        offsets[k] = points[k, 0] * stride + points[k, 1]
        rings[k + 1] = rings[k] + points[k, 0] + 1
    # An odd number of vectors keeps the rows from evicting each other from the cache.
    line = ((_STRIP + 2 * beside + LANES - 1) // LANES + 1 | 1) * LANES
    memory, sums = aligned(rings[count] * line), aligned(2 * line)
    newest, oldest = np.empty(count, np.int64), rings[:count].copy()
    earlier = np.empty(count, np.int64)
    for left in range(0, width, _STRIP):
        columns = min(_STRIP, width - left)
        for y in range(-above, len(rows)):
            start = rows[0] + y * stride + left - beside
            for k in range(count):
                newest[k] = oldest[k] * line
                oldest[k] = oldest[k] + 1 if oldest[k] + 1 < rings[k + 1] else rings[k]
                earlier[k] = oldest[k] * line - points[k, 1]
            # Weigh the later neighbours. Rows above the first are done only to save their weights.
            # Two vectors go side by side, as each step of a weight must wait for the one before.
            for x in range(0, columns + 2 * beside, 2 * LANES):
                i, far = start + x, LANES if x + LANES < columns + 2 * beside else 0
                levels = load(source, i) * scale, load(source, i + far) * scale
                first, second = (splat(1), splat(0)), (splat(1), splat(0))
                for k in range(count):
                    at, to, near = i + offsets[k], newest[k] + x, splat(closeness[k])
                    first = _weigh(first, load(source, at) * scale - levels[0], near, memory, to)
                    difference = load(source, at + far) * scale - levels[1]
                    second = _weigh(second, difference, near, memory, to + far)
                for at, (weights, shift) in (x, first), (x + far, second):
                    store(sums, at, weights)
                    store(sums, line + at, shift * (1 / scale))
            if y < 0:
                continue
            # Add the earlier neighbours, with the weights that they saved.
            for x in range(beside, beside + columns, 2 * LANES):
                i, far = start + x, LANES if x + LANES < beside + columns else 0
                centres = load(source, i), load(source, i + far)
                first = load(sums, x), load(sums, line + x)
                second = load(sums, x + far), load(sums, line + x + far)
                for k in range(count):
                    at, saved = i - offsets[k], earlier[k] + x
                    first = _add(first, load(source, at) - centres[0], load(memory, saved))
                    difference = load(source, at + far) - centres[1]
                    second = _add(second, difference, load(memory, saved + far))
                store(target, i, centres[0] + first[1] / first[0])
                store(target, i + far, centres[1] + second[1] / second[0])
