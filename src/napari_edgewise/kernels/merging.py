"""Weighted sums over the frames of a movie. Each kernel covers whole buffers."""

from .jit import Buffer, helper, kernel
from .simd import LANES, Vector, load, maximum, store


@helper
def _falling(value: Vector, start: float, half: float) -> Vector:
    """A Cauchy weight that is 1 up to ``start``, and 0.5 at ``start + half``."""
    excess = maximum(value - start, 0)
    return half * half / (excess * excess + half * half)


@kernel
def add_unless_passing(
    values: Buffer, guide: Buffer, usual: Buffer, height: float, sums: Buffer, weights: Buffer
) -> None:
    """Add a frame to ``sums``, with little weight where something bright is passing through.

    A pixel's weight halves where its ``guide`` is ``height`` above ``usual``.
    """
    for i in range(0, len(values), LANES):
        above = maximum(load(guide, i) - load(usual, i), 0)
        weight = _falling(above * above, 0, height * height)
        store(sums, i, load(sums, i) + weight * load(values, i))
        store(weights, i, load(weights, i) + weight)


@kernel
def add_matches(
    own: Buffer,
    matches: tuple[Buffer, Buffer],
    mismatches: tuple[Buffer, Buffer, Buffer],
    limits: Buffer,
    trust: float,
    variance: float,
    totals: tuple[Buffer, Buffer, Buffer],
) -> None:
    """Add a neighbouring frame, of which ``matches`` holds two differently registered copies.

    The second copy counts only as far as the first does not match. ``mismatches`` holds the local
    mismatch of each, and that of the wide area. ``limits`` has `_falling`'s two numbers for each.
    The ``totals`` are the weighted differences, the weights, and the weighted variances.
    """
    sums, weights, variances = totals
    for i in range(0, len(own), LANES):
        first = _falling(load(mismatches[0], i), limits[0], limits[1])
        second = _falling(load(mismatches[1], i), limits[2], limits[3]) * (1 - first)
        weight, centre = (
            _falling(load(mismatches[2], i), limits[4], limits[5]) * trust,
            load(own, i),
        )
        change = first * (load(matches[0], i) - centre) + second * (load(matches[1], i) - centre)
        store(sums, i, load(sums, i) + weight * change)
        weight *= first + second
        store(weights, i, load(weights, i) + weight)
        store(variances, i, load(variances, i) + weight * weight * variance)
