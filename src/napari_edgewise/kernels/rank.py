"""The kernels of the rank-order filter: local direction, anisotropy and sums of sorted values.

An L-filter is a weighted sum of a window's sorted values, such as a median or a trimmed mean. The
sorting is done by a network, a fixed list of pairs to compare and swap. As it has no branches, each
lane of a vector can sort the window of a different pixel.
"""

from functools import lru_cache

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

CRITERIA = ("centre", "range", "variance", "gradient")
_CENTRE, _RANGE, _VARIANCE = range(3)


# Values are sorted in groups that fit in registers, which saves most trips to memory.
# The sorting code below is written out for exactly this many.
_GROUP = 4
# A segment must beat the best so far by this factor, so that costs differing only by rounding are a
# tie. Otherwise an image and the same image divided by 255 could get different directions.
_TIE_FACTOR = 1.0001
# This fraction of the value range keeps the anisotropy of pure black or white from being 0 / 0.
_LEAST_DENOMINATOR = 1e-6


@lru_cache(maxsize=32)
def sorting_network(count: int, first: int, last: int) -> Indices:
    """The pairs of groups to merge, as buffer offsets, so that ranks first..last come out right.

    This is Batcher's merge exchange sort, without the pairs that those ranks do not depend on.
    """
    size, first, last = -(-count // _GROUP), first // _GROUP, last // _GROUP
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
    return np.array(kept[::-1], np.int64).reshape(-1, 2) * (_GROUP * LANES)


@helper
def _order(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return minimum(a, b), maximum(a, b)


@helper
def _load_group(values: Buffer, i: int) -> tuple[Vector, Vector, Vector, Vector]:
    return (
        load(values, i),
        load(values, i + LANES),
        load(values, i + 2 * LANES),
        load(values, i + 3 * LANES),
    )


@helper
def _store_group(values: Buffer, i: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(values, i, a)
    store(values, i + LANES, b)
    store(values, i + 2 * LANES, c)
    store(values, i + 3 * LANES, d)


@helper
def _room_for(count: int) -> int:
    return (count + _GROUP - 1) // _GROUP * _GROUP * LANES


@helper
def _store_sorted(values: Buffer, i: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    a, b = _order(a, b)
    c, d = _order(c, d)
    a, c = _order(a, c)
    b, d = _order(b, d)
    b, c = _order(b, c)
    _store_group(values, i, a, b, c, d)


@helper
def _sort(values: Buffer, count: int, network: Indices, ready: int) -> None:
    """Fill the last group up with infinity, sort each group, then merge them by the network.

    The first ``ready`` values are in sorted groups already.
    """
    for i in range(count * LANES, len(values), LANES):
        store(values, i, splat(np.inf))
    for i in range(ready * LANES, len(values), _GROUP * LANES):
        a, b, c, d = _load_group(values, i)
        _store_sorted(values, i, a, b, c, d)
    for k in range(len(network)):
        i, j = network[k, 0], network[k, 1]
        a, b, c, d = _load_group(values, i)
        e, f, g, h = _load_group(values, j)
        a, e = _order(a, e)
        b, f = _order(b, f)
        c, g = _order(c, g)
        d, h = _order(d, h)
        c, e = _order(c, e)
        d, f = _order(d, f)
        b, c = _order(b, c)
        d, e = _order(d, e)
        f, g = _order(f, g)
        _store_group(values, i, a, b, c, d)
        _store_group(values, j, e, f, g, h)


@helper
def _cost(
    values: Buffer, criterion: int, trim: int, derivative: Buffer, network: Indices, mean: Vector
) -> Vector:
    """How uneven a segment is: its trimmed range, its variance, or its slope."""
    length, cost = len(derivative), splat(0)
    if criterion == _RANGE:
        _sort(values, length, network, int(np.int64(0)))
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
    """Write which of the line ``segments`` through each pixel is most uniform, and the anisotropy.

    Anisotropy is the contrast between the brightest and darkest segments' means, from 0 to 1, for
    an image whose values run from ``black`` to ``black + span``.
    """
    length = segments.shape[1]
    values = aligned(_room_for(length))
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, best, choice = load(source, i), splat(np.inf), splat(0)
            darkest, brightest = splat(np.inf), splat(-np.inf)
            for segment in range(len(segments)):
                mean = splat(0)
                cost = splat(0)
                for k in range(length):
                    difference = load(source, i + segments[segment, k]) - centre
                    mean += difference
                    cost += absolute(difference)
                mean *= 1 / length
                darkest, brightest = minimum(darkest, mean), maximum(brightest, mean)
                if criterion != _CENTRE:
                    for k in range(length):
                        store(values, k * LANES, load(source, i + segments[segment, k]) - centre)
                    cost = _cost(values, criterion, trim, derivative, network, mean)
                better = cost * _TIE_FACTOR < best
                best, choice = where(better, cost, best), where(better, segment, choice)
            low = minimum(maximum(centre - black + darkest, 0), span)
            high = minimum(maximum(centre - black + brightest, 0), span)
            denominator = (
                minimum(low + high, (span - low) + (span - high)) + span * _LEAST_DENOMINATOR
            )
            store(direction, i, choice)
            store(anisotropy, i, (high - low) / denominator)


@helper
def _weigh(values: Buffer, count: int, network: Indices, weights: Buffer) -> Vector:
    """Sort the values, and sum the middle ``len(weights)`` of them by those weights."""
    _sort(values, count, network, int(np.int64(0)))
    median, shift = load(values, count // 2 * LANES), splat(0)
    for k in range(len(weights)):
        shift += (load(values, ((count - len(weights)) // 2 + k) * LANES) - median) * weights[k]
    return median + shift


@kernel
def l_filter_whole(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    classes: Buffer,
    stride: int,
    common: Indices,
    first_network: Indices,
    own: Indices,
    network: Indices,
    weights: Buffer,
) -> None:
    """Write a weighted sum of the window's sorted values in class 0, and 0 elsewhere.

    A pixel and the one below have most of their windows in ``common``, which is sorted once. Only
    its middle values can then matter, and those are sorted again with each pixel's ``own``. With no
    ``own``, the common part is the whole window, and rows are done singly.
    """
    extra = own.shape[1]
    kept = len(weights) + extra
    shared, values = aligned(_room_for(len(common))), aligned(_room_for(kept + extra))
    ready, skipped = len(common) // _GROUP * _GROUP, (len(common) - kept) // 2
    r = 0
    while r < len(rows):
        count = 2 if extra and r + 1 < len(rows) and rows[r + 1] == rows[r] + stride else 1
        for i in range(rows[r], rows[r] + width, LANES):
            if bits(minimum(load(classes, i), load(classes, i + (count - 1) * stride)) < 0.5):
                for k in range(0, ready, _GROUP):
                    a, b = load(source, i + common[k]), load(source, i + common[k + 1])
                    c, d = load(source, i + common[k + 2]), load(source, i + common[k + 3])
                    _store_sorted(shared, k * LANES, a, b, c, d)
                for k in range(ready, len(common)):
                    store(shared, k * LANES, load(source, i + common[k]))
                _sort(shared, len(common), first_network, ready)
            for below in range(count):
                wanted, result = load(classes, i + below * stride) < 0.5, splat(0)
                if bits(wanted):
                    for k in range(kept):
                        store(values, k * LANES, load(shared, (skipped + k) * LANES))
                    for k in range(extra):
                        store(values, (kept + k) * LANES, load(source, i + own[below, k]))
                    result = where(wanted, _weigh(values, kept + extra, network, weights), 0)
                store(target, i + below * stride, result)
        r += count


@kernel
def l_filter_oriented(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    classes: Buffer,
    wanted: int,
    direction: Buffer,
    windows: Indices,
    mixing: Buffer,
    network: Indices,
    weights: Buffer,
) -> None:
    """Add an L-filter's result in one class. Each direction has its own window and weight."""
    size = windows.shape[1]
    values, pixels = aligned(_room_for(size)), np.empty(width, np.int64)
    for row in rows:
        # Each pixel has its own window, so list this class's pixels and gather them lane by lane.
        count = 0
        for i in range(row, row + width):
            pixels[count] = i
            count += (classes[i] == wanted) & (mixing[int(direction[i])] > 0)
        for start in range(0, count, LANES):
            lanes = min(LANES, count - start)
            for lane in range(lanes):
                pixel = pixels[start + lane]
                segment = np.uint64(direction[pixel])
                for k in range(size):
                    values[np.uint64(k * LANES + lane)] = source[
                        np.uint64(pixel + windows[segment, k])
                    ]
            store(values, 0, _weigh(values, size, network, weights))
            for lane in range(lanes):
                pixel = pixels[start + lane]
                target[pixel] += values[lane] * mixing[int(direction[pixel])]
