"""Windows and blurs in voxels of unequal size.

Users give a radius or a blur in pixels of the finest axis. This module turns it into whole voxels
along each axis. Every triple is (z, y, x), and a plane is a volume with no reach along z.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from .layout import Layout

Reach = np.ndarray  # A distance in whole voxels along z, y and x.
Taps = list[NDArray[np.float64]]  # The weights of a blur along z, y and x.

# Time grows with a window's pixels, so a larger one is refused rather than left to crawl
# (test_a_window_past_the_limit_is_refused).
MOST_WINDOW_PIXELS = 50_000
# A Gaussian is cut at this many standard deviations, which loses 0.3% of it. More widens the halo.
_GAUSSIAN_REACH = 3.0
# This makes a distance of exactly half a voxel round down, whatever its floating-point error.
_ROUNDING_SLACK = 1e-6


@dataclass(frozen=True)
class Geometry:
    """Voxel size along each filtered axis, the finest being 1."""

    sizes: tuple[float, ...]

    @classmethod
    def of(cls, layout: Layout) -> "Geometry":
        return cls(layout.spacing)

    @property
    def ndim(self) -> int:
        return len(self.sizes)

    @cached_property
    def scales(self) -> NDArray[np.float64]:
        """Inverse spacings, with 0 along the z of a plane."""
        return np.array([0.0, *(1 / size for size in self.sizes)][-3:])

    @property
    def adjacent(self) -> Reach:
        """One pixel along each filtered axis."""
        return (self.scales > 0).astype(np.int64)

    def radii(self, radius: float) -> Reach:
        """A distance as whole voxels, halves rounded down."""
        return np.ceil(radius * self.scales - 0.5 - _ROUNDING_SLACK).astype(np.int64)

    def squared_distances(self, points: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.sum((points[:, -self.ndim :] * np.array(self.sizes)) ** 2, axis=1)

    def gaussian(self, sigma: float) -> Taps:
        """A Gaussian blur of the same physical width along each axis."""
        return [gaussian_taps(sigma * scale, _GAUSSIAN_REACH) for scale in self.scales]


def gaussian_taps(sigma: float, truncate: float) -> NDArray[np.float64]:
    radius = math.floor(truncate * sigma + 0.5)
    if radius == 0:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


@lru_cache
def gaussian_in_plane(sigma: float, across: int) -> Taps:
    """A Gaussian blur, in pixels, within the planes that are stacked along the axis ``across``."""
    return [gaussian_taps(sigma * (axis != across), _GAUSSIAN_REACH) for axis in range(3)]


def taps_reach(taps: Taps) -> Reach:
    return np.array([len(along) // 2 for along in taps], np.int64)


def box_points(radii: Reach, most: int = MOST_WINDOW_PIXELS) -> NDArray[np.int64]:
    """The points of a box around the origin, in raster order."""
    sides = 2 * radii + 1
    if sides.prod() > most:
        raise ValueError(
            f"This radius makes a window of {sides.prod():,} pixels, and the limit is {most:,}. "
            "Use a smaller radius, or bin the image first."
        )
    return np.indices(tuple(sides)).reshape(3, -1).T - radii


def neighbours(radii: Reach) -> NDArray[np.int64]:
    """The points of a box without its centre. The second half mirrors the first."""
    points = box_points(radii)
    return points[points.any(axis=1)]
