"""One pass of maximum-entropy smoothing, a bilateral filter (Tomasi and Manduchi, 1998).

The weight of a neighbour is ``2**(closeness - difference**2)``. ``closeness`` is the base-2
logarithm of its weight by distance, and differences are in units of ``1 / scale``.
"""

import numpy as np

from .jit import Buffer, Indices, kernel
from .simd import LANES, aligned, load, rough_exp2, splat, store

# A plane is done in strips this many pixels wide. A wider one's weights overflow the cache.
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
    """A quicker `bilateral` for planes, which computes each weight once for its two pixels.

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
            # Weight the later neighbours. Rows above the first are done only to save their weights.
            for x in range(0, columns + 2 * beside, LANES):
                level, weights, shift = load(source, start + x) * scale, splat(1), splat(0)
                for k in range(count):
                    difference = load(source, start + x + offsets[k]) * scale - level
                    weight = rough_exp2(closeness[k] - difference * difference)
                    store(memory, newest[k] + x, weight)
                    weights += weight
                    shift += weight * difference
                store(sums, x, weights)
                store(sums, line + x, shift * (1 / scale))
            if y < 0:
                continue
            # Add the earlier neighbours, with the weights that they saved.
            for x in range(beside, beside + columns, LANES):
                centre, weights, shift = (
                    load(source, start + x),
                    load(sums, x),
                    load(sums, line + x),
                )
                for k in range(count):
                    weight = load(memory, earlier[k] + x)
                    weights += weight
                    shift += weight * (load(source, start + x - offsets[k]) - centre)
                store(target, start + x, centre + shift / weights)
