"""Principal component analysis of patches of a series, `LANES` patches at a time.

A patch is a matrix with a row for each pixel and a column for each entry of the series. Here the
series is the last, contiguous axis of the arrays, and ``corners`` and ``offsets`` count pixels.
"""

import math

import numpy as np

from .eigen import (
    BLOCK,
    EPSILON,
    dot,
    eigenvalue,
    eigenvector,
    gram,
    reflect_back,
    subtract,
    tridiagonalise,
)
from .jit import Buffer, Indices, helper, kernel, subroutine
from .simd import LANES, Vector, aligned, bits, load, maximum, minimum, splat, sqrt, store, where

# A pixel's variance counts as at least this fraction of its patch's mean. Otherwise a single photon
# in a dark pixel would stand out as a component of its own.
_DARKEST = 0.1
# The noise must be this many times the rounding error of the eigenvalues, or nothing is removed.
_PRECISION = 4 * EPSILON


@subroutine
def _whiten(
    values: Buffer,
    variances: Buffer,
    pixels: Indices,
    is_used: Indices,
    patch: Buffer,
    steps: tuple[int, int],
    deviations: tuple[Buffer, Buffer],
    sums: Buffer,
) -> tuple[int, int]:
    """Write a patch less its mean, divided by a standard deviation for each pixel and each entry.

    Their product gives every row and column the same mean variance (Landa et al.'s biwhitening).
    Unlike Anscombe's transform it is linear, so it has no bias however few the photons are.
    Returns the degrees of freedom of the rows and of the columns.
    """
    length, (of_pixel, of_entry) = values.shape[1], deviations
    mean, spread, inverse, count, first = sums[0], sums[1], sums[2], 0, 0
    for j in range(length):
        mean[j] = spread[j] = inverse[j] = 0
    for pixel in pixels:
        if is_used[pixel]:
            first = pixel if count == 0 else first
            count += 1
            for j in range(length):
                difference = values[pixel, j] - values[first, j]
                mean[j] += difference
                spread[j] += abs(difference)
                inverse[j] += variances[pixel, j]
    entries = 0
    for j in range(length):
        # An entry that is constant in the patch, because it is empty or saturated, has no noise.
        varies = spread[j] > 0 and inverse[j] > 0
        entries += varies
        mean[j] = values[first, j] + mean[j] / max(count, 1)
        of_entry[j] = np.sqrt(inverse[j] / count) if varies else 0
        inverse[j] = 1 / of_entry[j] if varies else 0
    for i, pixel in enumerate(pixels):
        relative = np.float32(0)
        for j in range(length):
            relative += variances[pixel, j] * inverse[j] * inverse[j]
        of_pixel[i] = is_used[pixel] * math.sqrt(max(float(relative) / max(entries, 1), _DARKEST))
        scale = np.float32(1 / of_pixel[i] if is_used[pixel] else 0)
        for j in range(length):
            white = (values[pixel, j] - mean[j]) * inverse[j] * scale
            patch[np.uint64(i * steps[0] + j * steps[1])] = white
    return max(count - 1, 0), entries


@helper
def _bulk(variance: Vector, rows: Vector, columns: Vector) -> tuple[Vector, Vector]:
    """The least and the largest eigenvalue of pure noise, by the Marchenko-Pastur law."""
    twice = sqrt(rows * columns) * 2
    return variance * (rows + columns - twice), variance * (rows + columns + twice)


@kernel
def remove_noise(
    values: Buffer,
    variances: Buffer,
    is_used: Indices,
    corners: Indices,
    offsets: Indices,
    window: Buffer,
    least: float,
    most: float,
    caution: float,
    removed: Buffer,
    tallies: Buffer,
) -> None:
    """Add the weighted noise of each patch to ``removed``.

    The noise is measured in each patch, as a multiple of ``variances`` between ``least`` and
    ``most``, and the components are shrunk as if it were ``caution`` times that. Each pixel's
    ``tallies`` sum the weight, and the weighted multiple and rank.
    """
    area, length = len(offsets), values.shape[1]
    # The eigenvectors are found along the shorter side of the matrix.
    size, count = -(-min(area, length) // BLOCK) * BLOCK, max(area, length)
    steps = (size * LANES, LANES) if length <= area else (LANES, size * LANES)
    patches, matrix = aligned(count * size * LANES), aligned(size * size * LANES)
    vectors, gains = aligned(size * size * LANES), aligned(size * LANES)
    diagonal, beside, scratch = aligned(size * LANES), aligned(size * LANES), aligned(size * LANES)
    of_pixel, of_entry = np.empty((LANES, area), np.float32), np.empty((LANES, length), np.float32)
    lanes, sums = np.zeros((2, LANES), np.float32), np.empty((3, length), np.float32)
    for first in range(0, len(corners), LANES):
        batch = min(LANES, len(corners) - first)
        patches[:] = 0
        for lane in range(batch):
            pixels, patch = corners[first + lane] + offsets, patches[lane:]
            deviations = of_pixel[lane], of_entry[lane]
            lanes[0, lane], lanes[1, lane] = _whiten(
                values, variances, pixels, is_used, patch, steps, deviations, sums
            )
        rows, columns = load(lanes, 0), load(lanes, LANES)
        trace = gram(patches, count, size, matrix)
        tridiagonalise(matrix, size, diagonal, beside, scratch)

        # Take components, the largest first, until the next is no larger than pure noise would give
        # if all that remains were noise. Eigenvalues are fractions of the trace.
        value, rest, rank, variance = splat(1), splat(1), splat(0), splat(0)
        is_open, found = where(trace > 0, splat(1), 0), np.int64(0)
        while found < size and bits(is_open > 0):
            value = eigenvalue(diagonal, beside, size, found, value * (1 + 8 * EPSILON))
            m, n = maximum(rows - found, 0), maximum(columns - found, 0)
            measured = minimum(maximum(rest / maximum(m * n, 1), least / trace), most / trace)
            variance = where(is_open > 0, measured, variance)
            edge = maximum(_bulk(variance, m, n)[1], _PRECISION)
            is_open = where(value > edge, minimum(is_open, m * n), 0)
            store(gains, found * LANES, value * is_open)
            rank, rest, found = rank + is_open, rest - value, found + 1

        # Each component gets the amplitude that it would have without noise. This is Gavish and
        # Donoho's optimal shrinkage for the operator norm. Their rule for the squared error shrinks
        # further, which flattens weak contrast such as diffusion anisotropy.
        low, high = _bulk(variance * caution, rows, columns)
        for k in range(found):
            value = load(gains, k * LANES)
            eigenvector(diagonal, beside, size, value, vectors, k, scratch)
            for i in range(k * size * LANES, (k + 1) * size * LANES, LANES):
                store(vectors, i, where(value > 0, load(vectors, i), 0))
            clean = (value - (low + high) * 0.5 + sqrt((value - low) * (value - high))) * 0.5
            gain = sqrt(clean / value)
            store(gains, k * LANES, where(value > high, gain, 0))
        reflect_back(matrix, size, vectors, found)
        for own in range(0, count * size, size):
            for k in range(found):
                score = dot(patches, own, vectors, k * size, size) * load(gains, k * LANES)
                subtract(patches, own, vectors, k * size, size, score)

        store(lanes, 0, where(high > _PRECISION, variance * trace, 0))
        store(lanes, LANES, rank)
        for lane in range(batch):
            multiple, kept = lanes[0, lane], lanes[1, lane]
            for i in range(area):
                pixel = corners[first + lane] + offsets[i]
                # A patch that keeps fewer components keeps less noise, and counts for more.
                weight = np.float32(window[i] / (1 + kept))
                tallies[pixel, 0] += weight
                tallies[pixel, 1] += weight * multiple
                tallies[pixel, 2] += weight * kept
                weight *= of_pixel[lane, i]
                for j in range(length if multiple > 0 else 0):
                    white = patches[np.uint64(lane + i * steps[0] + j * steps[1])]
                    removed[pixel, j] += white * weight * of_entry[lane, j]
