"""Blurs and extremes over a window, on a tile. Each takes a mirrored buffer and returns one."""

import numpy as np

from ..kernels import linear
from ..kernels.jit import Buffer
from .geometry import Reach, Taps, taps_reach
from .tile import Tile

_ONE: Buffer = np.ones(1, np.float32)


def tent(radii: Reach) -> Taps:
    """Weights that fall in a straight line to 0 just beyond each radius."""
    return [np.bartlett(2 * radius + 3)[1:-1] / (radius + 1) for radius in radii]


def blur(
    tile: Tile,
    source: Buffer,
    taps: Taps,
    reach: Reach,
    target: Buffer | None = None,
    mirrored: bool = True,
) -> Buffer:
    """Correlate along each axis in turn. Only a result that a window reads must be ``mirrored``."""
    z, y, x = (along.astype(np.float32) for along in taps)
    plane, row, _ = tile.strides.tolist()
    if len(z) > 1:
        far = reach + taps_reach(taps) * [0, 1, 1]
        tile.run(linear.correlate, far, source, tile.scratch, plane, z, _ONE, cost=len(z))
        source = tile.mirror(tile.scratch)
    target = tile.empty() if target is None else target
    tile.run(linear.correlate, reach, source, target, row, y, x, cost=len(y) + len(x))
    return tile.mirror(target) if mirrored else target


def local_range(tile: Tile, source: Buffer, radii: Reach, reach: Reach) -> tuple[Buffer, Buffer]:
    """The lowest and highest value in the box around each pixel. These are not mirrored."""
    low = high = source
    remaining = radii.copy()
    for axis in np.flatnonzero(radii).tolist():
        remaining[axis] = 0
        lowest, highest = tile.empty(), tile.empty()
        offsets = np.arange(-radii[axis], radii[axis] + 1, dtype=np.int64) * tile.strides[axis]
        tile.run(linear.extremes, reach + remaining, low, high, lowest, highest, offsets)
        low, high = tile.mirror(lowest, remaining), tile.mirror(highest, remaining)
    return low, high


def clamp(values: Buffer, low: Buffer, high: Buffer) -> Buffer:
    """Clip in place. With arrays for limits, this is several times quicker than ``np.clip``."""
    return np.minimum(np.maximum(values, low, out=values), high, out=values)
