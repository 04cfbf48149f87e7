"""The regions that edges enclose."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.job import require_memory
from ...engine.layout import Layout


def closed_regions(edges: NDArray[np.bool_], axes: list[int]) -> NDArray[np.int32]:
    """Number the regions in each plane or volume of ``axes``. No two planes share a number.

    Gaps of up to two pixels in a contour are bridged. A region that reaches the image's border is
    not closed, and is 0. A contour's own pixels go to the nearest region.
    """
    layout = Layout.of(edges.shape, axes)
    pixels = int(np.prod([edges.shape[axis] for axis in axes]))
    require_memory(4 * edges.size + 24 * pixels, "Crop the image, or untick regions.")
    regions, count = np.zeros(edges.shape, np.int32), 0
    for block in layout.blocks(layout.whole):
        contours = ndimage.maximum_filter(np.squeeze(edges[block]), 3)
        if contours.ndim < 2 or contours.all():
            continue
        numbers, found = ndimage.label(~contours)
        nearest = ndimage.distance_transform_edt(
            contours, return_distances=False, return_indices=True
        )
        is_closed = np.ones(found + 1, bool)
        for axis in range(numbers.ndim):
            is_closed[numbers.take([0, -1], axis)] = False
        is_closed[0] = False
        renumbered = np.where(is_closed, count + np.cumsum(is_closed), 0)
        regions[block] = renumbered[numbers[tuple(nearest)]].reshape(regions[block].shape)
        count += int(is_closed.sum())
    return regions
