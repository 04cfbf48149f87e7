"""Going from an enlarged image to its native resolution, and back."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Buffer, Indices
from .geometry import Reach
from .layout import Layout, Region
from .tile import NOWHERE, Stage, Tile

Runs = tuple[int, ...]
# The rows and columns of a part of a plane, counted from the image's corner.
Box = tuple[range, range]

# Lanczos interpolation reads this many samples on each side. Fewer would blur fine detail.
LOBES = 3


@lru_cache(maxsize=16)
def _starts(runs: Runs, length: int) -> Indices:
    sizes = np.pad(runs, (0, length // runs[-1] + 1), "edge")
    starts = np.cumsum(sizes) - sizes
    return starts[starts < length]


def interpolate(samples: NDArray[Any], axis: int, places: NDArray[np.float64]) -> NDArray[Any]:
    """Lanczos interpolation along one axis, at fractional indices."""
    taps = np.floor(places).astype(np.int64) + np.arange(1 - LOBES, LOBES + 1)[:, None]
    weights = np.sinc(places - taps) * np.sinc((places - taps) / LOBES)
    weights = (weights / weights.sum(axis=0)).astype(samples.dtype)
    spread = [-1 if other == axis else 1 for other in range(samples.ndim)]
    parts = zip(taps, weights, strict=True)
    return reduce(
        np.add, (samples.take(at, axis, mode="clip") * w.reshape(spread) for at, w in parts)
    )


@dataclass(frozen=True)
class Enlargement:
    """How many rows, and columns, each native pixel became. The last entry holds for the rest.

    The pixels between the native ones were ``interpolated``, or else are copies of them.
    """

    rows: Runs = (1,)
    columns: Runs = (1,)
    interpolated: bool = False

    @property
    def factors(self) -> tuple[float, ...]:
        """The mean enlargement along y and x. The first run is left out, as a crop may cut it."""
        return tuple(float(np.mean(runs[1:] or runs)) for runs in (self.rows, self.columns))

    def starts(self, height: int, width: int) -> tuple[Indices, Indices]:
        """The rows and columns that hold the native pixels."""
        return _starts(self.rows, int(height)), _starts(self.columns, int(width))

    def sizes(self, sizes: tuple[float, ...]) -> tuple[float, ...]:
        """The native pixels' spacing, the finest being 1."""
        native = np.array(sizes) * (1, *np.round(self.factors, 1))[-len(sizes) :]
        return tuple((native / native.min()).tolist())

    def layout(self, layout: Layout) -> Layout:
        shape, plane = list(layout.shape), layout.axes[-2:]
        for axis, starts in zip(plane, self.starts(*(shape[a] for a in plane)), strict=True):
            shape[axis] = len(starts)
        return replace(layout, shape=tuple(shape), spacing=self.sizes(layout.spacing))

    def halo(self, native: Reach) -> Reach:
        """The halo in enlarged pixels that covers a native one and the interpolation's own."""
        longest = np.array([1, max(self.rows), max(self.columns)])
        return (native + np.array([0, LOBES + 1, LOBES + 1])) * longest


class Resampler:
    """Shrinks and enlarges the last two axes of parts of an image, whose shape is ``extent``."""

    def __init__(self, enlargement: Enlargement, extent: Reach) -> None:
        self._starts = enlargement.starts(*extent[1:])
        self.native_extent = np.array([extent[0], *map(len, self._starts)])

    def shrink(self, values: NDArray[Any], box: Box) -> tuple[NDArray[Any], Box]:
        """The native pixels among the ``values`` of a box, and the native box that they fill."""
        spans = []
        for axis, starts, part in zip((-2, -1), self._starts, box, strict=True):
            first, last = np.searchsorted(starts, [part.start, part.stop]).tolist()
            spans.append(range(min(first, last - 1), last))  # a box may lie within one run
            values = values.take(np.maximum(starts[spans[-1]] - part.start, 0), axis)
        return values, (spans[0], spans[1])

    def enlarge(self, values: Buffer, native: Box, box: Box, smoothly: bool) -> Buffer:
        """The pixels of a ``box``, from the ``values`` of a ``native`` one."""
        for axis, places, part in zip((-2, -1), self._places(box), native, strict=True):
            if smoothly:
                values = interpolate(values, axis % values.ndim, places - part.start)
            else:
                values = values.take(places.astype(np.int64) - part.start, axis, mode="clip")
        return values

    def support(self, box: Box, limit: Box) -> Box:
        """The native pixels that `enlarge` reads for a box, as far as they lie within ``limit``."""
        rows, columns = (
            range(max(int(at[0]) - LOBES, part.start), min(int(at[-1]) + LOBES + 1, part.stop))
            for at, part in zip(self._places(box), limit, strict=True)
        )
        return rows, columns

    def _places(self, box: Box) -> list[NDArray[np.float64]]:
        pairs = zip(box, self._starts, strict=True)
        return [np.interp(part, starts, np.arange(len(starts))) for part, starts in pairs]


def at_native_pixels(stage: Stage, enlargement: Enlargement, tolerance: float) -> Stage:
    """Shrink the tile, run the stage, and enlarge its results again.

    What the native pixels do not explain, such as a caption added later, is kept. In an
    interpolated image, that is any pixel over ``tolerance`` from its interpolated value.
    """

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        resampler, smoothly = Resampler(enlargement, tile.extent), enlargement.interpolated
        depth, *bounds = tile.bounds(reach)
        box = _box(tile.origin, [(0, side) for side in tile.shape[1:]])
        values, native = resampler.shrink(tile.view(source), box)
        origin = np.array([tile.origin[0], *(part.start for part in native)])
        needed = zip(resampler.support(_box(tile.origin, bounds), native), origin[1:], strict=True)
        core = slice(*depth), *(slice(part.start - at, part.stop - at) for part, at in needed)
        small = tile.child(np.array(values.shape), core, origin, stage.pad, resampler.native_extent)
        if (merge_record := tile.own_merge_record()) is not None:
            small.merge_record = origin, resampler.shrink(merge_record, box)[0]
        small.view(shrunk := small.empty())[...] = values
        results = {}
        for name, buffer in stage.apply(small, small.mirror(shrunk), NOWHERE).items():
            if len(buffer):
                results[name] = tile.empty()
                tile.view(results[name])[...] = resampler.enlarge(
                    small.view(buffer), native, box, smoothly and name == "image"
                )
        image = tile.view(results["image"])
        rest = tile.view(source) - resampler.enlarge(values, native, box, smoothly)
        if smoothly:
            np.copyto(image, tile.view(source), where=abs(rest) > tile.units.scaled(tolerance))
        else:
            image += rest
        return results

    halo = enlargement.halo(stage.halo)
    return replace(stage, apply=apply, halo=halo, pad=np.minimum(stage.pad, 1))


def _box(origin: Reach, bounds: list[tuple[int, int]]) -> Box:
    rows, columns = (range(at + a, at + b) for at, (a, b) in zip(origin[1:], bounds, strict=True))
    return rows, columns


class NativePixels:
    """An enlarged image, read at its native resolution."""

    chunks = None  # so that nothing tries to read it whole

    def __init__(self, image: Any, layout: Layout, enlargement: Enlargement) -> None:
        self.image, self.dtype, plane = image, image.dtype, layout.axes[-2:]
        self.enlargement = enlargement
        starts = enlargement.starts(*(layout.shape[axis] for axis in plane))
        self._starts = dict(zip(plane, starts, strict=True))

    def covering(self, region: Region) -> Region:
        """Where a region of the enlarged image lies in this one."""
        box = list(region)
        for axis, starts in self._starts.items():
            first, last = np.searchsorted(starts, [box[axis].start, box[axis].stop - 1], "right")
            box[axis] = slice(int(first) - 1, int(last))
        return tuple(box)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        picks = {axis: starts[region[axis]] for axis, starts in self._starts.items()}
        wide = [
            slice(int(picks[axis][0]), int(picks[axis][-1]) + 1) if axis in picks else part
            for axis, part in enumerate(region)
        ]
        part = np.asanyarray(self.image[tuple(wide)])
        for axis, picked in picks.items():
            part = part.take(picked - picked[0], axis)
        return part
