"""The validity mask: which pixels are padding, such as 0 or -2000, and were never measured.

The plan holds the padding's value (see defects/padding.py). Measured pixels can have that value
too, as in a dim photon count or a dead pixel, so the mask is made of connected regions. The rule
is local, which lets every tile find the same mask.
"""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

# A square of this radius that holds one value is padding. Even at 0.1 photons a pixel, chance gives
# such a square of zeros once in billions of pixels.
_WIDE = 7
# A narrower region needs _LEAST_AREA pixels, more than a clump of dead ones. Within _WIDE, its
# outline needs _SOLID_TO_SCATTERED pixels of solid data for each scattered one, such as a photon.
_LEAST_AREA, _SOLID_TO_SCATTERED = 6, 3
# How far `padded` looks along (z, y, x).
REACH = np.array([0, 1, 1]) * (2 * _WIDE + 2)


def dilated(mask: Mask, rows: int = 1, columns: int = 1) -> Mask:
    """Grow a mask by ``rows`` and ``columns`` pixels, many times as quickly as SciPy."""
    for axis, radius in (-2, rows), (-1, columns):
        done = 0
        while step := min(done + 1, radius - done):
            before, after = np.moveaxis(mask, axis, 0), np.moveaxis(mask := mask.copy(), axis, 0)
            after[step:] |= before[:-step]
            after[:-step] |= before[step:]
            done += step
    return mask


def opened(mask: Mask, rows: int = 1, columns: int = 1) -> Mask:
    """Morphological opening by a rectangle of these radii. Beyond the border counts as true."""
    return dilated(~dilated(~mask, rows, columns), rows, columns)


def padded(block: NDArray[np.number], value: float) -> Mask:
    """The padding of a (z, y, x) block, found plane by plane."""
    equal = block == value
    if not equal.any():
        return equal
    found = opened(equal, _WIDE, _WIDE)
    if (equal & ~dilated(found)).any():
        found |= _narrow_regions(equal, np.abs(np.nan_to_num(block - np.float64(value), posinf=0)))
    return equal & dilated(found)


def _narrow_regions(equal: Mask, heights: NDArray[np.float64]) -> Mask:
    """Padding too narrow for the `_WIDE` square. ``heights`` are distances from its value."""
    from scipy import ndimage

    # A straight line one pixel wide is a dead column or row, unless it is the image's border.
    wide = np.pad(equal, [(0, 0), (1, 1), (1, 1)], constant_values=True)
    columns = opened(equal & ~wide[:, 1:-1, :-2] & ~wide[:, 1:-1, 2:], _WIDE // 2, 0)
    rows = opened(equal & ~wide[:, :-2, 1:-1] & ~wide[:, 2:, 1:-1], 0, _WIDE // 2)
    within_planes = ndimage.generate_binary_structure(3, 1) & [[[False]], [[True]], [[False]]]
    labels, _ = ndimage.label(equal & ~columns & ~rows, within_planes)
    regions = (np.bincount(labels.ravel()) >= _LEAST_AREA)[labels] & (labels > 0)
    # The outline votes. Low, scattered pixels are photons or clipped noise, and vote against.
    window = 1, 2 * _WIDE + 1, 2 * _WIDE + 1
    is_low = heights < ndimage.maximum_filter(heights, window) / 2
    is_low |= heights == ndimage.minimum_filter(np.where(heights > 0, heights, np.inf), window)
    votes = np.where(is_low & ~opened(~equal), np.int16(-_SOLID_TO_SCATTERED), np.int16(1))
    votes *= dilated(equal) & (heights > 0)
    for axis in 1, 2:
        votes = ndimage.correlate1d(votes, np.ones(window[axis]), axis, mode="constant")
    return regions & (votes >= -2 * _SOLID_TO_SCATTERED)
