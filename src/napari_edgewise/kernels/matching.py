"""Finding the patches most like a reference patch, which the collaborative filter then groups.

A candidate is a nearby patch, and its distance is the sum of its squared differences from the
reference.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, bits, load, load8, lowest_bit, minimum, splat, splat8, store, total, where

# A run is this many candidates side by side in a row, which one 8-lane vector measures together.
RUN = 8
# Runs are stored this far apart. At 8, the candidates along a vertical edge, which all match well,
# would share a few lanes, and `_bound` would be loose.
PITCH = 9
# `_bound` keeps this many minima, so the distances are padded to a multiple of it.
BUNDLE = 4 * LANES


@helper
def _measure(
    guide: Buffer, corner: int, pixels: Indices, runs: Indices, penalties: Buffer, distances: Buffer
) -> None:
    """Write every candidate's distance plus its penalty, four runs at a time."""
    for n in range(0, len(runs), 4):
        at = n * PITCH
        a, b = load8(penalties, at), load8(penalties, at + PITCH)
        c, d = load8(penalties, at + 2 * PITCH), load8(penalties, at + 3 * PITCH)
        run_a, run_b, run_c, run_d = runs[n], runs[n + 1], runs[n + 2], runs[n + 3]
        for k in range(len(pixels)):
            i = corner + pixels[k]
            value = splat8(guide[np.uint64(i)])
            gap_a, gap_b = value - load8(guide, i + run_a), value - load8(guide, i + run_b)
            gap_c, gap_d = value - load8(guide, i + run_c), value - load8(guide, i + run_d)
            a, b, c, d = a + gap_a * gap_a, b + gap_b * gap_b, c + gap_c * gap_c, d + gap_d * gap_d
        store(distances, at, a)
        store(distances, at + PITCH, b)
        store(distances, at + 2 * PITCH, c)
        store(distances, at + 3 * PITCH, d)


@helper
def _bound(distances: Buffer, wanted: int, minima: Buffer, bound: float) -> float:
    """Lower ``bound`` to a distance that ``wanted`` candidates are within, and seldom many more.

    The distances are dealt into ``BUNDLE`` sets, and the ``wanted``-th smallest of the sets' minima
    is taken. That is far quicker than sorting them all.
    """
    for part in range(0, BUNDLE, LANES):
        least = splat(np.inf)
        for i in range(part, len(distances), BUNDLE):
            least = minimum(load(distances, i), least)
        store(minima, part, least)
    for k in range(BUNDLE):
        count = splat(0)
        for part in range(0, BUNDLE, LANES):
            count += where(load(minima, part) <= minima[k], splat(1), 0)
        candidate = minima[k] if total(count) >= wanted else bound
        bound = candidate if candidate < bound else bound
    return bound


@kernel
def match(
    guide: Buffer,
    corners: Indices,
    places: Indices,
    last: Indices,
    pixels: Indices,
    runs: Indices,
    shifts: Buffer,
    penalties: Buffer,
    limit: float,
    groups: Indices,
    sizes: Indices,
) -> None:
    """For each patch at ``corners``, list the most alike candidates, nearest first.

    Candidates come in ``runs`` of adjacent offsets. ``shifts`` holds their z, y and x, and
    ``penalties`` what is added to their distance over ``pixels``. ``places`` are the corners as
    (z, y, x), and none may lie beyond ``last``. A group's size is a power of two.
    """
    count, most = len(penalties), groups.shape[1]
    distances, minima = np.empty(count, np.float32), np.empty(BUNDLE, np.float32)
    for i in range(0, count, LANES):
        store(distances, i, splat(np.inf))
    nearest = np.empty(most + 1, np.float32)
    found = np.empty(most + 1, np.int64)
    for n in range(len(corners)):
        _measure(guide, corners[n], pixels, runs, penalties, distances)
        # Rule out the candidates that lie outside the image.
        for axis in range(3):
            low, high = -places[n, axis], last[axis] - places[n, axis]
            radius = shifts[3 * count + axis]
            if -low < radius or high < radius:
                for i in range(0, count, LANES):
                    shift = load(shifts, axis * count + i)
                    inside = where(shift < low, np.inf, load(distances, i))
                    store(distances, i, where(shift > high, np.inf, inside))
        # Insert the few that are within the bound into a sorted list.
        bound, size = _bound(distances, most, minima, limit), 0
        for i in range(0, count, LANES):
            lanes = bits(load(distances, i) <= bound)
            while lanes:
                candidate = i + lowest_bit(lanes)
                lanes &= lanes - 1
                distance, slot = distances[candidate], size
                while slot > 0 and nearest[slot - 1] > distance:
                    nearest[slot], found[slot] = nearest[slot - 1], found[slot - 1]
                    slot -= 1
                nearest[slot], found[slot] = distance, candidate
                size += size < most
        # Round down to a power of two, by clearing low bits until one is left.
        while size & size - 1:
            size &= size - 1
        sizes[n] = size
        for k in range(size):
            groups[n, k] = found[k]
