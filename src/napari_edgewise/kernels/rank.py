"""Directions, anisotropy and exact order statistics, sixteen pixels at a time."""

from functools import lru_cache

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, absolute, load, maximum, minimum, splat, store, where

CRITERIA = ("centre", "range", "variance", "gradient")
_CENTRE, _RANGE, _VARIANCE = range(3)


@lru_cache(maxsize=32)
def sorting_network(size: int, first: int, last: int) -> Indices:
    """Batcher's merge exchange, less the comparisons that ranks first..last do not depend on."""
    pairs: list[tuple[int, int]] = []
    top = 1 << max(size - 1, 1).bit_length() - 1
    span = top
    while span:
        merge, side, distance = top, 0, span
        while True:
            pairs += [(i, i + distance) for i in range(size - distance) if i & span == side]
            if merge == span:
                break
            distance, merge, side = merge - span, merge // 2, span
        span //= 2
    needed, kept = set(range(first, last + 1)), []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.int64).reshape(-1, 2) * LANES


@helper
def _sort(values: Buffer, network: Indices) -> None:
    for k in range(len(network)):
        i, j = network[k, 0], network[k, 1]
        a, b = load(values, i), load(values, j)
        store(values, i, minimum(a, b))
        store(values, j, maximum(a, b))


@helper
def _cost(
    values: Buffer, criterion: int, trim: int, derivative: Buffer, network: Indices, mean: Vector
) -> Vector:
    length, cost = len(derivative), splat(0)
    if criterion == _CENTRE:
        for k in range(length):
            cost += absolute(load(values, k * LANES))
        return cost
    if criterion == _RANGE:
        _sort(values, network)
        return load(values, (length - 1 - trim) * LANES) - load(values, trim * LANES)
    if criterion == _VARIANCE:
        for k in range(length):
            deviation = load(values, k * LANES) - mean
            cost += deviation * deviation
        return cost
    for k in range(length):
        cost += load(values, k * LANES) * derivative[k]
    return absolute(cost)


@kernel
def orient(
    rows: Indices,
    width: int,
    source: Buffer,
    direction: Buffer,
    anisotropy: Buffer,
    segments: Indices,
    criterion: int,
    trim: int,
    derivative: Buffer,
    network: Indices,
    black: float,
    span: float,
) -> None:
    """Number the most uniform segment and measure anisotropy for values black..black + span."""
    length = segments.shape[1]
    values = np.empty(length * LANES, np.float32)
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, best, choice = load(source, i), splat(np.inf), splat(0)
            darkest, brightest = splat(np.inf), splat(-np.inf)
            for segment in range(len(segments)):
                mean = splat(0)
                for k in range(length):
                    difference = load(source, i + segments[segment, k]) - centre
                    store(values, k * LANES, difference)
                    mean += difference
                mean *= 1 / length
                darkest, brightest = minimum(darkest, mean), maximum(brightest, mean)
                cost = _cost(values, criterion, trim, derivative, network, mean)
                # Costs that differ by rounding alone are a tie, which the first segment wins.
                # Otherwise whole numbers and the same numbers over 255 would part ways.
                better = cost * 1.0001 < best
                best, choice = where(better, cost, best), where(better, segment, choice)
            low = minimum(maximum(centre - black + darkest, 0), span)
            high = minimum(maximum(centre - black + brightest, 0), span)
            room = minimum(low + high, (span - low) + (span - high)) + span * 1e-6
            store(direction, i, choice)
            store(anisotropy, i, (high - low) / room)


@kernel
def l_filter(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    classes: Buffer,
    wanted: int,
    direction: Buffer,
    windows: Indices,
    shares: Buffer,
    network: Indices,
    weights: Buffer,
) -> None:
    """Add a weighted sum of sorted values to the pixels of one class.

    ``windows`` and the ``shares`` of the result to add have one row for each direction.
    """
    size = windows.shape[1]
    values = np.zeros(size * LANES, np.float32)
    pixels = np.empty(width, np.int64)
    for row in rows:
        count = 0
        for i in range(row, row + width):
            pixels[count] = i
            count += (classes[i] == wanted) & (shares[int(direction[i])] > 0)
        for start in range(0, count, LANES):
            batch = pixels[start : min(start + LANES, count)]
            for lane in range(len(batch)):
                pixel = batch[lane]
                window = windows[int(direction[pixel])]
                for k in range(size):
                    values[np.uint64(k * LANES + lane)] = source[np.uint64(pixel + window[k])]
            _sort(values, network)
            median, shift = load(values, size // 2 * LANES), splat(0)
            for k in range(size):
                if weights[k] > 0:
                    shift += (load(values, k * LANES) - median) * weights[k]
            store(values, 0, median + shift)
            for lane in range(len(batch)):
                target[batch[lane]] += values[lane] * shares[int(direction[batch[lane]])]
