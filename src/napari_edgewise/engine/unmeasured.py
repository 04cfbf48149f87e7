"""The validity mask: which pixels are padding, such as 0 or -2000, and were never measured.

The plan holds the padding's value (see defects/padding.py). Measured pixels can have that value
too, as in a dim photon count or a dead pixel, so the mask is made of connected regions. The rule
is local, which lets every tile find the same mask.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Value = TypeVar("Value", np.bool_, np.float64)

# A square of this radius that holds one value is padding. Even at 0.1 photons a pixel, chance gives
# such a square of zeros once in billions of pixels.
_WIDE = 7
# A narrower region needs _LEAST_AREA pixels, more than a clump of dead ones. Within _WIDE, its
# outline needs _SOLID_TO_SCATTERED pixels of solid data for each scattered one, such as a photon.
_LEAST_AREA, _SOLID_TO_SCATTERED = 6, 3
# How far `padded` looks along (z, y, x).
REACH = np.array([0, 1, 1]) * (2 * _WIDE + 2)


def dilated(values: NDArray[Value], rows: int = 1, columns: int = 1) -> NDArray[Value]:
    """The maximum within these radii, which grows a mask. It is several times as quick as SciPy."""
    for axis, radius in (-2, rows), (-1, columns):
        done = 0
        while step := min(done + 1, radius - done):
            before, values = np.moveaxis(values, axis, 0), values.copy()
            after = np.moveaxis(values, axis, 0)
            np.maximum(after[step:], before[:-step], out=after[step:])
            np.maximum(after[:-step], before[step:], out=after[:-step])
            done += step
    return values


def opened(mask: Mask, rows: int = 1, columns: int = 1) -> Mask:
    """Morphological opening by a rectangle of these radii. Beyond the border counts as true."""
    return dilated(~dilated(~mask, rows, columns), rows, columns)


def padded(block: NDArray[np.number], value: float) -> Mask:
    """The padding of a (z, y, x) block, found plane by plane."""
    equal = block == value
    if not equal.any():
        return equal
    found = opened(equal, _WIDE, _WIDE)
    # One plane at a time stays in the cache, and most planes have nothing more to find.
    for z in np.flatnonzero((equal & ~dilated(found)).any(axis=(1, 2))):
        found[z] |= _narrow_regions(equal[z], block[z] - np.float64(value))
    return equal & dilated(found)


def _narrow_regions(equal: Mask, differences: NDArray[np.float64]) -> Mask:
    """A plane's padding that is too narrow for the `_WIDE` square. ``differences`` are from it."""
    from scipy import ndimage

    # A straight line one pixel wide is a dead column or row, unless it is the image's border.
    wide = np.pad(equal, 1, constant_values=True)
    columns = opened(equal & ~wide[1:-1, :-2] & ~wide[1:-1, 2:], _WIDE // 2, 0)
    rows = opened(equal & ~wide[:-2, 1:-1] & ~wide[2:, 1:-1], 0, _WIDE // 2)
    labels, _ = ndimage.label(equal & ~columns & ~rows)
    if not (regions := (np.bincount(labels.ravel()) >= _LEAST_AREA)[labels] & (labels > 0)).any():
        return regions
    # The outline votes. Low, scattered pixels are photons or clipped noise, and vote against.
    heights = np.abs(np.nan_to_num(differences, posinf=0))
    is_low = heights < dilated(heights, _WIDE, _WIDE) / 2
    is_low |= heights == -dilated(np.where(heights > 0, -heights, -np.inf), _WIDE, _WIDE)
    votes = np.where(is_low & ~opened(~equal), np.int16(-_SOLID_TO_SCATTERED), np.int16(1))
    votes *= dilated(equal) & (heights > 0)
    for axis in 0, 1:
        votes = ndimage.correlate1d(votes, np.ones(2 * _WIDE + 1), axis, mode="constant")
    return regions & (votes >= -2 * _SOLID_TO_SCATTERED)
