"""Hot and dead pixels that lie together, told from real spots by their lack of shoulders.

Light spreads, so even the sharpest real spot lifts the pixels beside it. For a Gaussian of width
w, three successive heights a, b and c obey ``a * c = b * b * exp(-1 / w**2)``. That gives, from a
clump's own pixels, the shoulders that it would have if it were a spot.

The numbers here are judged by tests/defects/test_impulses.py.
"""

import math

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, bits, load, lowest_bit, maximum, minimum, splat, sqrt, where

# A clump lies within a window of this side around its highest pixel, with a border of one more.
SIDE = 7
_MIDDLE, _AREA = SIDE * SIDE // 2, SIDE * SIDE
# A larger thing without shoulders is likelier to be drawn than to be a flaw of the detector.
_MOST_PIXELS = 5
# exp(-1 / w**2) for w = 0.5 px. A pixel's own area keeps real spots from being much sharper.
_FALL = math.exp(-4)
# A clump's top stands this many deviations of the noise above the ground, and its other pixels
# the second number, and also the given share of the top's height.
_TOP, _MEMBER, _MEMBER_SHARE = 7.0, 4.0, 0.25
# So a top also stands this many of its own deviations above the pixels around it, which spares the
# full test on single photons in the dark.
_OWN = 3.0
# Fewer than this many of nine pixels spread over the window are level with it, itself included.
_MOST_LEVEL = 4
# Shoulders are surely missing, or surely there, at this many deviations of their own noise.
_MISSING, _PRESENT = 3.5, 2.5
# Which clumps go: those that surely lack shoulders, those not sure to have any, or all.
CERTAIN, LIKELY, ALL = range(3)
# The median absolute deviation of a normal variable.
_NORMAL_MEDIAN = 0.6745


@helper
def _variance(level: float, law: Buffer) -> float:
    light = max(level - law[0], 0)
    return (light * law[3] + law[2]) * light + law[1]


@helper
def _median(values: Buffer, count: int) -> float:
    """Of the first ``count``, which are sorted in place."""
    for k in range(1, count):
        value, slot = values[k], k
        while slot > 0 and values[slot - 1] > value:
            values[slot] = values[slot - 1]
            slot -= 1
        values[slot] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2


@helper
def _gather(heights: Buffer, least: float, members: Indices, inside: Buffer) -> int:
    """List the pixels above ``least`` that hang together with the middle. 0 if too many."""
    for k in range(_AREA):
        inside[k] = 0
    members[0], inside[_MIDDLE], count, done = _MIDDLE, 1, 1, 0
    while done < count:
        for step in range(9):
            k = members[done] + (step // 3 - 1) * SIDE + step % 3 - 1
            if inside[k] == 0 and heights[k] > least:
                on_border = not (0 < k // SIDE < SIDE - 1 and 0 < k % SIDE < SIDE - 1)
                if count == _MOST_PIXELS or on_border:
                    return 0
                members[count], inside[k] = k, 1
                count += 1
        done += 1
    return count


@kernel
def replace_clumps(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    window: Indices,
    law: Buffer,
    which: int,
) -> None:
    """In ``target``, a copy of the source, level the clumps.

    ``window`` holds the offsets of a square of SIDE pixels, and ``law`` the noise's offset and the
    three terms of its variance. The padding must be NaN.
    """
    heights, inside = np.empty(_AREA, np.float32), np.empty(_AREA, np.float32)
    sorting, members = np.empty(_AREA, np.float32), np.empty(_AREA, np.int64)
    for row in rows:
        for start in range(row, row + width, LANES):
            centre, top, bottom = load(source, start), splat(-np.inf), splat(np.inf)
            for step in range(9):
                value = load(
                    source, start + window[_MIDDLE + (step // 3 - 1) * SIDE + step % 3 - 1]
                )
                top, bottom = maximum(value, top), minimum(value, bottom)
            light = maximum(bottom - law[0], 0)
            noise = sqrt((light * law[3] + law[2]) * light + law[1])
            steep = where(top - bottom > noise * _TOP, centre, np.nan)
            lanes = bits(steep >= top) | bits(steep <= bottom)
            if lanes:  # an edge is steep too, but stands out from only half of the window's rim
                light = maximum(centre - law[0], 0)
                own = sqrt((light * law[3] + law[2]) * light + law[1])
                above, below, margin = splat(0), splat(0), maximum(noise * _MEMBER, own * _OWN)
                for step in range(9):
                    gap = centre - load(source, start + window[(step // 3 * SIDE + step % 3) * 3])
                    above += where(gap < margin, splat(1), 0)
                    below += where(gap + margin > 0, splat(1), 0)
                lanes &= bits(minimum(above, below) < _MOST_LEVEL)
            while lanes:
                i = start + lowest_bit(lanes)
                lanes &= lanes - 1
                if i >= row + width:
                    break
                count = 0
                for k in range(_AREA):
                    heights[k] = source[i + window[k]]
                    if max(abs(k // SIDE - 3), abs(k % SIDE - 3)) > 1 and heights[k] < np.inf:
                        sorting[count] = heights[k]
                        count += 1
                if count <= 2 * _MOST_PIXELS:  # too few pixels to tell the ground
                    continue
                ground = _median(sorting, count)
                for k in range(count):
                    sorting[k] = abs(sorting[k] - ground)
                # Where the picture itself is rough, it can hide shoulders as noise does.
                rough = (_median(sorting, count) / _NORMAL_MEDIAN) ** 2
                sign, height = np.sign(source[i] - ground), abs(source[i] - ground)
                quiet = _variance(ground, law)
                loud = max((quiet + _variance(source[i], law)) / 2, rough)
                if height * height <= _TOP * _TOP * loud:
                    continue
                for k in range(_AREA):
                    heights[k] = (heights[k] - ground) * sign
                least = max(_MEMBER * math.sqrt(quiet), _MEMBER_SHARE * height)
                size = _gather(heights, least, members, inside)
                # A matched filter: the shoulders seen, weighed by those that a spot would have.
                seen = expected = 0.0
                for n in range(size):
                    k = members[n]
                    for step in 1, -1, SIDE, -SIDE:
                        if inside[k + step] == 0 and heights[k + step] < np.inf:
                            behind = heights[k - step] if inside[k - step] else 0.0
                            share = _FALL * heights[k] / behind if behind else math.sqrt(_FALL)
                            shoulder = heights[k] * min(share, math.sqrt(_FALL))
                            weight = shoulder / max(_variance(ground + sign * shoulder, law), rough)
                            seen += weight * heights[k + step]
                            expected += weight * shoulder
                chance = math.sqrt(expected)
                certain = seen < min(expected / 2, expected - _MISSING * chance)
                if certain or which == ALL or (which == LIKELY and seen < _PRESENT * chance):
                    for n in range(size):
                        target[i + window[members[n]]] = ground
