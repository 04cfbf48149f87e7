"""Padding: regions that were never measured, and hold one value, such as 0 or -2000."""

import numpy as np
from numpy.typing import NDArray

from .geometry import neighbours

Mask = NDArray[np.bool_]

# Noise seldom gives this many equal pixels in a row, and padding nearly always does.
_RUN = 4
# How far `padded` looks: along a run, and one pixel more.
REACH = _RUN


def _runs(equal: Mask, axis: int) -> Mask:
    along, found = np.moveaxis(equal, axis, 0), np.zeros(equal.shape, bool)
    count = len(along) - _RUN + 1
    if count > 0:
        starts = np.logical_and.reduce([along[step : step + count] for step in range(_RUN)])
        for step in range(_RUN):
            np.moveaxis(found, axis, 0)[step : step + count] |= starts
    return found


def padded(block: NDArray[np.number], value: float) -> Mask:
    """The padding of a (z, y, x) block, as against measured pixels that happen to equal it."""
    equal = block == value
    if not equal.any():
        return equal
    found = _runs(equal, 0) | _runs(equal, 1) | _runs(equal, 2)
    strays = np.argwhere(equal & ~found)
    if len(strays) and block.size > 1:
        steps = neighbours(np.minimum(np.array(block.shape) - 1, 1))
        around = tuple((strays[:, None] + steps).clip(0, np.array(block.shape) - 1).T)
        others = np.where(equal[around], np.nan, block[around].astype(np.float64))
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        # A small hole in a mask lies further from its neighbours than they do from each other.
        hole = np.maximum(low - value, value - high) > high - low
        found[tuple(strays.T)] = hole | found[around].any(axis=0)
    return found
