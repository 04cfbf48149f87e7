"""Weighted sums, extremes and moments over a list of offsets."""

from .jit import Buffer, Indices, kernel
from .simd import LANES, load, maximum, minimum, splat, sqrt, store


@kernel
def correlate(
    rows: Indices, width: int, source: Buffer, target: Buffer, offsets: Indices, weights: Buffer
) -> None:
    for row in rows:
        for i in range(row, row + width, LANES):
            result = splat(0)
            for k in range(len(offsets)):
                result += load(source, i + offsets[k]) * weights[k]
            store(target, i, result)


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
    for row in rows:
        for i in range(row, row + width, LANES):
            low, high = load(lows, i), load(highs, i)
            for offset in offsets:
                low = minimum(low, load(lows, i + offset))
                high = maximum(high, load(highs, i + offset))
            store(lowest, i, low)
            store(highest, i, high)


@kernel
def pool_moments(
    rows: Indices,
    width: int,
    means: Buffer,
    variances: Buffer,
    pooled_mean: Buffer,
    pooled_variance: Buffer,
    offsets: Indices,
) -> None:
    """Pool means and variances along one axis. Empty ``variances`` stand for single pixels."""
    share = splat(1 / len(offsets))
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, first, second = load(means, i), splat(0), splat(0)
            for offset in offsets:
                difference = load(means, i + offset) - centre
                first += difference
                second += difference * difference
            if len(variances):
                for offset in offsets:
                    second += load(variances, i + offset)
            first *= share
            store(pooled_mean, i, centre + first)
            store(pooled_variance, i, second * share - first * first)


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
