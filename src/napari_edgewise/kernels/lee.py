"""Lee's and Kuan's filters, on square windows, half windows and adaptive sets of neighbours.

Lee's gain ``K = 1 - noise variance / local variance`` is near 0 in flat areas and near 1 on detail.
Every kernel moves a pixel towards its local mean by a fraction ``pull = step * (1 - K)``. Unless
``gain`` is empty it is multiplied by ``1 - pull``, and so records how much of each pixel was kept.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import (
    LANES,
    Vector,
    absolute,
    aligned,
    bits,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)

# This keeps a variance of 0 from being divided by, and is still a normal float32.
_TINY = 1e-36
# Two half windows tie if they differ by under this many sigmas, as is common with integers.
# Otherwise rounding would pick the half, and so the image's units would matter.
_TIE = 3e-5
# tan(22.5 degrees), which separates the eight compass directions.
_TAN_HALF_SECTOR = 0.41421356


@helper
def _advance(
    i: int, centre: Vector, to_mean: Vector, pull: Vector, target: Buffer, gain: Buffer
) -> None:
    store(target, i, centre + pull * to_mean)
    if len(gain):
        store(gain, i, load(gain, i) * (1 - pull))


@helper
def _noise_fraction(variance: Vector, noise: Vector) -> Vector:
    """The fraction of the local variance that is noise, which is 1 - K."""
    return minimum(noise / maximum(variance, _TINY), 1)


@kernel
def square_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    gain: Buffer,
    column: Indices,
    radius: int,
    sigma: float,
    speckle: float,
    level: float,
    step: float,
) -> None:
    """Lee's step for additive ``sigma``, Kuan's for ``speckle`` on values shifted by ``level``.

    The window is a pixel and its ``column`` of offsets, swept ``radius`` each way along the row.
    Each column's mean and variance are found first, and then pooled. Only differences are ever
    squared, since squaring a high level would round the variance away.
    """
    means, variances = (
        aligned(width + 2 * radius + 2 * LANES),
        aligned(width + 2 * radius + 2 * LANES),
    )
    per_pixel, per_column = np.float32(1 / (len(column) + 1)), np.float32(1 / (2 * radius + 1))
    damping = np.float32(1 / (1 + speckle * speckle))
    for row in rows:
        for x in range(0, width + 2 * radius, LANES):
            i = row + x - radius
            centre, first, second = load(source, i), splat(0), splat(0)
            for k in range(len(column)):
                difference = load(source, i + column[k]) - centre
                first += difference
                second += difference * difference
            first *= per_pixel
            store(means, x, centre + first)
            store(variances, x, second * per_pixel - first * first)
        for x in range(0, width, LANES):
            centre, first, second = load(source, row + x), splat(0), splat(0)
            for j in range(x, x + 2 * radius + 1):
                difference = load(means, j) - centre
                first += difference
                second += difference * difference + load(variances, j)
            first *= per_column
            noise = (centre + first + level) * speckle + sigma
            fraction = _noise_fraction(second * per_column - first * first, noise * noise + _TINY)
            _advance(row + x, centre, first, (1 - (1 - fraction) * damping) * step, target, gain)


@helper
def _compass(slope: Vector, steepest: Vector) -> Vector:
    """One component of a gradient, rounded to -1, 0 or 1 to give a compass direction."""
    return where(absolute(slope) > steepest * _TAN_HALF_SECTOR, where(slope > 0, splat(1), -1), 0)


@kernel
def half_window_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    gain: Buffer,
    guide: Buffer,
    strides: Indices,
    offsets: Indices,
    points: Buffer,
    sigma: float,
    step: float,
) -> None:
    """Split the window along the guide's edge, and use the half whose mean is nearer the guide.

    ``offsets`` and their (z, y, x) ``points`` list one of each opposite pair of neighbours.
    """
    for row in rows:
        for i in range(row, row + width, LANES):
            dz = load(guide, i + strides[0]) - load(guide, i - strides[0])
            dy = load(guide, i + strides[1]) - load(guide, i - strides[1])
            dx = load(guide, i + strides[2]) - load(guide, i - strides[2])
            steepest = maximum(maximum(absolute(dz), absolute(dy)), absolute(dx))
            dz, dy, dx = _compass(dz, steepest), _compass(dy, steepest), _compass(dx, steepest)
            centre, count = load(source, i), splat(1)
            up, up_squares, down, down_squares = splat(0), splat(0), splat(0), splat(0)
            for k in range(len(offsets)):
                side = dz * points[k, 0] + dy * points[k, 1] + dx * points[k, 2]
                ahead = load(source, i + offsets[k]) - centre
                behind = load(source, i - offsets[k]) - centre
                upper, lower = where(side > 0, ahead, behind), where(side > 0, behind, ahead)
                # The dividing line belongs to both halves.
                shared = where(absolute(side) < 0.5, splat(1), 0)
                count += shared + 1
                up += upper + shared * lower
                down += lower + shared * upper
                upper, lower = upper * upper, lower * lower
                up_squares += upper + shared * lower
                down_squares += lower + shared * upper
            level = (load(guide, i) - centre) * count
            nearer = absolute(up - level) + sigma * _TIE < absolute(down - level)
            mean = where(nearer, up, down) / count
            variance = where(nearer, up_squares, down_squares) / count - mean * mean
            pull = _noise_fraction(variance, splat(sigma * sigma)) * step
            _advance(i, centre, mean, pull, target, gain)


@kernel
def adaptive_step(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    gain: Buffer,
    guide: Buffer,
    gradient: Buffer,
    offsets: Indices,
    adjacent: Indices,
    sigma: float,
    tolerance: float,
    edge: float,
    min_count: float,
    step: float,
    classes: Buffer,
    support: Buffer,
) -> None:
    """Use only the neighbours whose guide is within ``tolerance`` of this pixel's.

    Where the ``gradient`` exceeds ``edge``, it is the tolerance instead. A pixel with a count under
    ``min_count`` is an outlier, and moves to the mean of the ``adjacent`` pixels. Unless they are
    empty, ``classes`` gets 0 for flat, 1 for edge or 2 for outlier, and ``support`` the count.
    """
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, level, slope = load(source, i), load(guide, i), load(gradient, i)
            limit = where(slope > edge, slope, tolerance)
            count, first, second = splat(1), splat(0), splat(0)
            for offset in offsets:
                kept = absolute(load(guide, i + offset) - level) <= limit
                difference = where(kept, load(source, i + offset) - centre, 0)
                count += where(kept, splat(1), 0)
                first += difference
                second += difference * difference
            mean = first / count
            pull = _noise_fraction(second / count - mean * mean, splat(sigma * sigma))
            outlier = count < min_count
            if bits(outlier):
                around = splat(0)
                for offset in adjacent:
                    around += load(source, i + offset) - centre
                mean = where(outlier, around / len(adjacent), mean)
                pull = where(outlier, 1, pull)
            _advance(i, centre, mean, pull * step, target, gain)
            if len(classes):
                store(classes, i, where(outlier, 2, where(slope > edge, splat(1), 0)))
                store(support, i, count)
