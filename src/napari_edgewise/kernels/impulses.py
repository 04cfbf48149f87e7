"""Salt-and-pepper noise, told from each pixel's rank among its neighbours."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, Vector, absolute, bits, load, maximum, minimum, splat, sqrt, store, where


@helper
def _deviation(level: Vector, terms: Buffer) -> Vector:
    signal = maximum(level - terms[0], 0)
    return sqrt((signal * terms[3] + terms[2]) * signal + terms[1])


@kernel
def replace_impulses(
    rows: Indices,
    width: int,
    source: Buffer,
    target: Buffer,
    offsets: Indices,
    terms: Buffer,
    trim: int,
) -> None:
    """Replace each pixel that lies far outside its neighbours' range by their trimmed mean.

    The ``trim`` (1 or 2) highest and lowest neighbours are left out. ``terms`` holds the noise's
    offset and the three terms of its variance. The padding must be NaN: if it were mirrored, an
    impulse on the border would be its own neighbour.
    """
    for row in rows:
        for i in range(row, row + width, LANES):
            centre, count = load(source, i), splat(0)
            top = next_top = third_top = splat(-np.inf)
            bottom = next_bottom = third_bottom = splat(np.inf)
            for offset in offsets:
                value = load(source, i + offset)
                count += where(value < np.inf, splat(1), 0)
                third_top = maximum(minimum(next_top, value), third_top)
                third_bottom = minimum(maximum(next_bottom, value), third_bottom)
                next_top = maximum(minimum(top, value), next_top)
                next_bottom = minimum(maximum(bottom, value), next_bottom)
                top, bottom = maximum(value, top), minimum(value, bottom)
            if trim == 2:  # a corner has too few neighbours to spare four
                next_top = where(count > 4, third_top, next_top)
                next_bottom = where(count > 4, third_bottom, next_bottom)
            nearest = minimum(maximum(centre, next_bottom), next_top)
            noise = _deviation(nearest, terms)
            limit = (noise + _deviation(centre, terms)) * 1.5
            # Allow more where the neighbours differ, so that the peak of a thin line is kept.
            limit += maximum(next_top - next_bottom - noise * 3, 0) * 0.5
            alone = where(count > 2, absolute(centre - nearest), 0) > limit
            if bits(alone):
                shift, kept = splat(0), splat(0)
                for offset in offsets:
                    value = load(source, i + offset)
                    typical = where(value <= next_top, value, -np.inf) >= next_bottom
                    shift += where(typical, value - next_bottom, 0)
                    kept += where(typical, splat(1), 0)
                centre = where(alone, next_bottom + shift / kept, centre)
            store(target, i, centre)
