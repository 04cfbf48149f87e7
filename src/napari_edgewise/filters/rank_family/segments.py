"""Vila and Bolon's segments through a pixel, and the anisotropy measured on them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Reach, box_points
from ...engine.tile import Tile
from ...kernels import rank
from ...kernels.jit import Buffer
from ...plan.maps import float_map
from ...plan.parameters import IMAGE_UNITS, Number, Numbers, radius_of

Points = NDArray[np.int64]

# Sorting costs more than a window's area, so these windows have a lower limit.
MOST_SORTED_PIXELS = 5000
# The sharpness of the derivative that the "gradient" criterion takes, as in the paper.
_DERICHE_ALPHA = 1.5
SEGMENT_RADIUS = radius_of("Half-length of the segments.", high=30, low=1)
VALUE_RANGE = Numbers(
    "Black and white. By default they lie beyond the data's range, by more the noisier it is.",
    low=-1e300,
    unit=IMAGE_UNITS,
    ascending=True,
)
PRESMOOTH = Number(
    "Blur of the copy on which anisotropy is measured; the paper's 0 if value_range is given.",
    0,
    20,
    "px",
)
ANISOTROPY = float_map(
    "How much the mean intensity differs between directions: 0 where the image is flat, and higher "
    "on and beside lines and edges. Only a noise-free white line on black comes near 1.",
    "fraction",
)


def segments(radius: int, geometry: Geometry) -> Points:
    """(segment, 2 radius + 1, zyx): one through each opposite pair of the window's border.

    Every segment has as many distinct voxels, so one along a coarse axis leaves the window.
    """
    radii = geometry.radii(radius)
    ends = np.array_split(box_points(radii, MOST_SORTED_PIXELS), 2)[1]
    ends = ends[((np.abs(ends) == radii) & (radii > 0)).any(axis=1)]
    steps = np.arange(-radius, radius + 1)[:, None]
    exact = ends[:, None] * steps / np.abs(ends).max(axis=1)[:, None, None]
    points = (np.sign(exact) * np.floor(np.abs(exact) + 0.5)).astype(np.int64)
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def segment_reach(lines: Points) -> Reach:
    return np.abs(lines).max(axis=(0, 1))


def orient(
    tile: Tile,
    source: Buffer,
    reach: Reach,
    lines: Points,
    value_range: Sequence[float],
    criterion: str = "centre",
    trim: int = 0,
) -> tuple[Buffer, Buffer]:
    """The number of each pixel's most uniform segment, and its anisotropy."""
    length = lines.shape[1]
    steps = np.arange(length) - length // 2
    derivative = (steps * np.exp(-_DERICHE_ALPHA * np.abs(steps))).astype(np.float32)
    network = rank.sorting_network(length, 0, length - 1)
    low, high = value_range
    direction, anisotropy = tile.empty(), tile.empty()
    tile.run(
        rank.orient, reach, source, direction, anisotropy, tile.offsets(lines),
        rank.CRITERIA.index(criterion), trim, derivative, network, tile.units.level(low),
        tile.units.scaled(high - low), cost=lines.size,
    )  # fmt: skip
    return direction, anisotropy
