"""Where the noise is measured: the same windows in each of a few planes, laid side by side.

They depend on the image's shape alone. So the estimate is the same by plane and as a volume, lazy
and in memory, and with the axes in another order.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .layout import Layout, Region, extent

Floats = NDArray[np.float64]
Windows = list[list[slice]]

WINDOW = 64
# Few, since each plane of a lazy stack may be a whole chunk to read.
USUAL_PLANES = 8
# _PIXELS are enough to map the noise, and _FEWER_PIXELS to measure a constant noise within a few
# percent.
_PIXELS, _FEWER_PIXELS = 1 << 18, 1 << 16
# Of large planes, few are read, with many windows in each. Of small planes, more are read.
_FEWEST_PLANES, _MOST_PLANES = 4, 16
# A volume that is thinner than this along an axis is cut into planes across that axis.
_THIN = 12


def spread(total: int, count: int) -> list[int]:
    """``count`` of ``total`` positions. They are jittered, so as to miss no periodic structure."""
    if count >= total:
        return list(range(total))
    jitter = np.random.default_rng(0).random(count)
    return sorted({int(position) for position in (np.arange(count) + jitter) * total / count})


def windows_in(part: slice, count: int, side: int = WINDOW) -> list[slice]:
    """``count`` evenly spaced windows along one axis, or the whole part if they would cover it."""
    if count * side >= (length := part.stop - part.start):
        return [part]
    starts = part.start + (np.arange(count) + 0.5) * length / count - side / 2
    return [slice(int(start), int(start) + side) for start in starts]


def _window_counts(sides: NDArray[np.int64], pixels: float) -> NDArray[np.int64]:
    """How many windows along each side give about ``pixels``, in proportion to its length."""
    lengths = np.minimum(sides * np.sqrt(pixels / sides.prod()), pixels / min(*sides, WINDOW))
    return np.maximum(np.round(lengths / WINDOW), 1).astype(np.int64)


def _depth(layout: Layout) -> int:
    """The axis that stacks a volume's planes: the coarsest, or the one of unlike length."""
    lengths = np.array([layout.shape[axis] for axis in layout.axes])
    unevenness = [round(np.ptp(np.log(np.delete(lengths, index))), 6) for index in range(3)]
    return min(range(3), key=lambda i: (min(lengths[i], _THIN), -layout.spacing[i], unevenness[i]))


@dataclass(frozen=True)
class Mosaic:
    """Windows in the part ``box`` of one channel. Planes are numbered through the ``stack`` axes.

    ``axes`` lie in a plane, and ``depth`` says which of a volume's (z, y, x) does not. The
    ``windows`` along each of the two axes are read in each of the ``planes``.
    """

    layout: Layout
    box: Region
    depth: int
    stack: list[int]
    axes: list[int]
    planes: list[int]
    windows: Windows

    @classmethod
    def of(cls, layout: Layout, box: Region) -> "Mosaic":
        axes, stack = list(layout.axes), [a for a in layout.stack_axes if a not in layout.axes]
        if depth := _depth(layout) if len(axes) == 3 else 0:
            stack.append(axes.pop(depth))
        bare = cls(layout, box, depth, stack if depth else layout.stack_axes, axes[-2:], [], [])
        sides = np.array([extent(box)[axis] for axis in bare.axes])
        count = int(np.clip(_FEWER_PIXELS // sides.prod(), _FEWEST_PLANES, _MOST_PLANES))
        # If they are few, they are among the planes that any sample reads anyway.
        usual = bare.planes_in_box(max(count, USUAL_PLANES))
        planes = sorted({usual[round(at)] for at in np.linspace(0, len(usual) - 1, count)})
        counts = _window_counts(sides, _PIXELS / len(planes))
        windows = [windows_in(box[axis], n) for axis, n in zip(bare.axes, counts, strict=True)]
        return replace(bare, planes=planes, windows=windows)

    def thinned(self, pixels: Floats) -> "tuple[Mosaic, Floats]":
        """A mosaic of fewer windows, and its pixels. The brightest stays, as it shows the gain."""
        sides, budget = np.array(pixels.shape[1:]), _FEWER_PIXELS / len(pixels)
        if sides.prod() < 1.5 * budget:
            return self, pixels
        runs, side = np.maximum(sides // WINDOW, 1), np.minimum(sides, WINDOW)
        some = pixels[:, : runs[0] * side[0], : runs[1] * side[1]]
        some = some.reshape(len(some), runs[0], side[0], runs[1], side[1])[:, :, ::4, :, ::4]
        sums = np.nansum(some - np.fmin.reduce(some, axis=None), (0, 2, 4))
        brightest = np.unravel_index(sums.argmax(), sums.shape)
        windows, kept = [], []
        for axis, count in enumerate(np.minimum(_window_counts(sides, budget), runs)):
            picks = ((np.arange(count) + 0.5) * runs[axis] / count).astype(int)
            picks[np.abs(picks - brightest[axis]).argmin()] = brightest[axis]
            starts = np.r_[tuple(self.windows[axis])][picks * side[axis]].tolist()
            windows.append([slice(start, start + int(side[axis])) for start in starts])
            kept.append((picks[:, None] * side[axis] + np.arange(side[axis])).ravel())
        return replace(self, windows=windows), pixels[:, kept[0]][..., kept[1]]

    @property
    def count(self) -> int:
        """How many planes the channel has."""
        return math.prod(self.layout.shape[axis] for axis in self.stack)

    def planes_in_box(self, most: int) -> list[int]:
        """The numbers of up to ``most`` planes, spread through the box."""
        lengths = [extent(self.box)[axis] for axis in self.stack]
        rest, planes, stride = np.array(spread(math.prod(lengths), most)), 0, 1
        for axis, length in zip(self.stack[::-1], lengths[::-1], strict=True):
            rest, index = np.divmod(rest, length)
            planes += (self.box[axis].start + index) * stride
            stride *= self.layout.shape[axis]
        return np.atleast_1d(planes).tolist()

    @property
    def has_seams(self) -> tuple[bool, bool]:
        return len(self.windows[0]) > 1, len(self.windows[1]) > 1

    def regions(self, planes: Sequence[int], windows: Windows | None = None) -> list[Region]:
        found, region = [], list(self.box)
        for plane in planes:
            for axis in reversed(self.stack):
                plane, index = divmod(plane, self.layout.shape[axis])
                region[axis] = slice(index, index + 1)
            for window in itertools.product(*(windows or self.windows)):
                region[self.axes[0]], region[self.axes[1]] = window
                found.append(tuple(region))
        return found

    def joined(self, crops: Floats, windows: Windows | None = None) -> Floats:
        """Lay the crops of `regions` side by side, as (plane, y, x)."""
        down, across = map(len, windows or self.windows)
        _, height, width = (parts := crops.squeeze(1 + self.depth)).shape
        grid = parts.reshape(-1, down, across, height, width).swapaxes(2, 3)
        return grid.reshape(-1, down * height, across * width)
