"""A bounded sample of one channel, on which automatic settings are measured."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .colours import OpponentImage
from .cores import usable_cores
from .geometry import Geometry
from .job import Job, Output, read
from .layout import Layout, Region, extent, is_lazy, shifted
from .masks import box_to_sample, fingerprint
from .mosaic import USUAL_PLANES, Mosaic, Windows, spread
from .resampling import Enlargement, NativePixels
from .threads import run_tasks
from .tile import Stage
from .unmeasured import padded

Value = TypeVar("Value")
Other = TypeVar("Other")

# Enough to measure the noise within a few percent, in some tens of milliseconds.
_SAMPLE_PIXELS = 1 << 19
# The sides of each piece cut from a larger plane or volume.
_CROPS = {2: (128, 256), 3: (16, 64, 64)}
# `Sample.window` reads at most this many planes.
_WINDOW_PLANES = 4


def _parts(array: Any, regions: Sequence[Region]) -> Sequence[NDArray[Any]]:
    if not hasattr(array, "dask"):
        return [read(array, region) for region in regions]
    import dask

    # One compute reads each chunk only once. The parts are copied, so that the chunks can be freed.
    return [part.copy() for part in dask.compute(*(array[region] for region in regions))]


def _sample_regions(layout: Layout) -> list[Region]:
    """All of one channel if it is small; else aligned crops from a few of its planes."""
    region = list(layout.whole)
    others = [a for a in range(len(region)) if a not in layout.axes and a != layout.channel_axis]
    lengths = [layout.shape[axis] for axis in layout.axes]
    pixels, stack = math.prod(lengths), [layout.shape[axis] for axis in others]
    planes = spread(math.prod(stack), max(USUAL_PLANES, _SAMPLE_PIXELS // 8 // pixels))
    sides = list(lengths)
    if pixels * len(planes) > _SAMPLE_PIXELS:
        # The shallow side goes to the coarsest axis, or else the shortest.
        order = sorted(range(len(sides)), key=lambda i: (-layout.spacing[i], lengths[i]))
        for i, side in zip(order, _CROPS[len(sides)], strict=True):
            sides[i] = min(side, lengths[i])
    grid = [length // side for length, side in zip(lengths, sides, strict=True)]
    cells = math.prod(grid)
    regions = []
    count = min(_SAMPLE_PIXELS // math.prod(sides), 32 if cells > 1 else len(planes))
    for pick in spread(cells * len(planes), count):
        for axis, at in zip(others, np.unravel_index(planes[pick // cells], stack), strict=True):
            region[axis] = slice(int(at), int(at) + 1)
        places = np.unravel_index(pick % cells, grid)
        for axis, at, side in zip(layout.axes, places, sides, strict=True):
            region[axis] = slice(int(at) * side, (int(at) + 1) * side)
        regions.append(tuple(region))
    return regions


class Sample:
    """It reads pixels only when they are first needed, and caches every measurement.

    The caller sets ``workers``, and ``poll``, a function that raises to cancel.
    """

    def __init__(self, image: Any, layout: Layout, channel: int) -> None:
        self.image, self.layout, self.channel = image, layout, channel
        self.geometry = Geometry.of(layout)
        self.workers: int | None = None
        self.poll: Callable[[], object] = lambda: None
        self.padding: float | None = None
        # Pixels outside the mask are read as missing, and the sample lies within ``box``.
        self.mask: Any = None
        own = {layout.channel_axis: slice(channel, channel + 1)}
        self.box: Region = tuple(own.get(axis, part) for axis, part in enumerate(layout.whole))
        # The sample on which the noise is measured: this one, or the one that it was derived from.
        self.source = self
        self._memory: dict[Hashable, Any] = {}
        self._fetched: dict[str, NDArray[Any]] = {}
        self._make_crops: Callable[[], NDArray[np.float64]] | None = None

    def remember(self, key: Hashable, measure: Callable[[], Value]) -> Value:
        """The cached result of ``measure``."""
        if key not in self._memory:
            self.poll()
            self._memory[key] = measure()
        return self._memory[key]

    def side_by_side(
        self, first: Callable[[], Value], second: Callable[[], Other]
    ) -> tuple[Value, Other]:
        """Two measurements at once, where there are two threads."""
        results: list[Any] = [first, second]
        _ = self.values  # so that the sample is read only once

        def work(index: int, report: object) -> None:
            with np.errstate(all="ignore"):
                results[index] = results[index]()

        run_tasks(work, (0, 1), 2, self.workers or usable_cores(), lambda _: self.poll())
        return results[0], results[1]

    @property
    def regions(self) -> list[Region]:
        """Where the sample lies."""

        def find() -> list[Region]:
            inside = _sample_regions(replace(self.layout, shape=tuple(extent(self.box))))
            return [shifted(region, self.box) for region in inside]

        return self.remember("regions", find)

    @property
    def crops(self) -> NDArray[np.float64]:
        """The sample as (crop, z, y, x), with NaN on missing pixels."""
        return self.remember("crops", self._make_crops or (lambda: self.read(self.regions)))

    @property
    def corners(self) -> NDArray[np.float64]:
        """More crops, from two corners of an image whose border the sample may have missed."""
        regions = self._corner_regions()
        return self.remember("corners", lambda: self.read(regions) if regions else self.crops[:0])

    def _corner_regions(self) -> list[Region]:
        middle = self.regions[len(self.regions) // 2]
        first, last = list(middle), list(middle)
        for axis in self.layout.axes:
            side, length = extent(middle)[axis], self.layout.shape[axis]
            first[axis], last[axis] = slice(0, side), slice(length - side, length)
        return [] if first == last else [tuple(first), tuple(last)]

    @property
    def mosaic(self) -> Mosaic:
        return self.remember("mosaic", lambda: Mosaic.of(self.layout, self.box))

    @property
    def planes(self) -> NDArray[np.float64]:
        """The mosaic's pixels, as (plane, y, x)."""
        return self.remember("planes", lambda: self.read_planes(self.mosaic.planes))

    def read_planes(
        self, planes: Sequence[int], windows: Windows | None = None
    ) -> NDArray[np.float64]:
        """Read the mosaic's windows, or the given ones, in these planes, as (plane, y, x)."""
        return self.mosaic.joined(self.read(self.mosaic.regions(planes, windows)), windows)

    def window(self, rows: slice, columns: slice) -> NDArray[np.float64]:
        """Part of the last two filtered axes in a few of the sampled planes, as (plane, y, x)."""
        *others, y, x = self.layout.axes
        regions: list[Region] = []
        for region in map(list, self.regions):
            region[y], region[x] = rows, columns
            for axis in others:
                region[axis] = slice(
                    middle := (region[axis].start + region[axis].stop) // 2, middle + 1
                )
            regions += [tuple(region)] * (tuple(region) not in regions)
        return self.read(regions[:: -(-len(regions) // _WINDOW_PLANES)])[:, 0]

    def read(self, regions: Sequence[Region]) -> NDArray[np.float64]:
        """Read regions of one size as (crop, z, y, x), with NaN on missing pixels."""
        if hasattr(self.image, "dask") and not self._fetched:
            # The crops and the mosaic share their chunks, so both are fetched at once.
            usual = self.regions + self._corner_regions() + self.mosaic.regions(self.mosaic.planes)
            self._fetched.update(zip(map(str, usual), _parts(self.image, usual), strict=True))
        if self._fetched and all(str(region) in self._fetched for region in regions):
            crops = self._as_crops([self._fetched[str(region)] for region in regions])
        else:
            crops = self._as_crops(_parts(self.image, regions))
        if self.mask is not None:
            crops[self._as_crops(_parts(self.mask, regions)) == 0] = np.nan
        return self._without_padding(crops)

    def _as_crops(self, parts: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
        views = [self.layout.as_zyx(part) for part in parts]
        crops = np.empty((len(views), *views[0].shape))
        for crop, view in zip(crops, views, strict=True):
            crop[...] = view
            if np.ma.isMaskedArray(view) or view.dtype.kind == "f":
                crop[np.ma.getmask(view) | np.isinf(np.asarray(view))] = np.nan
        return crops

    def within(self, mask: Any) -> "Sample":
        """A sample of what lies inside a mask of the image's shape. Only the latest is kept."""
        if mask is None:
            return self
        name = fingerprint(mask)
        if self._memory.get("mask") != name:
            self._memory.pop("masked", None)
            other = self._related("masked", self.image, self.layout)
            other.mask, other.box = mask, box_to_sample(mask, self.box)
            self._memory["mask"] = name
        return self._related("masked", self.image, self.layout)

    def _without_padding(self, crops: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.padding is None:
            return crops
        return np.where([padded(crop, self.padding) for crop in crops], np.nan, crops)

    def ignoring(self, padding: float | None) -> "Sample":
        """The same sample, with regions of this value read as missing pixels."""
        if padding is None:
            return self
        other = self.with_crops(("ignoring", padding), lambda: other._without_padding(self.crops))
        other.padding, other.source = padding, other
        return other

    def with_crops(self, key: Hashable, make: Callable[[], NDArray[np.float64]]) -> "Sample":
        """A sample whose crops come from ``make``, but whose noise is measured as this one's."""
        other = self._related(key, self.image, self.layout)
        other._make_crops, other.source = make, self.source
        other._fetched = self._fetched
        return other

    def shrunk(self, enlargement: Enlargement | None) -> "Sample":
        """The sample of an enlarged image at its native resolution."""
        if enlargement is None:
            return self
        image = NativePixels(self.image, self.layout, enlargement)
        other = self._related(enlargement, image, enlargement.layout(self.layout))
        other.mask = (
            None if self.mask is None else NativePixels(self.mask, self.layout, enlargement)
        )
        other.box = image.covering(self.box)
        return other

    def in_opponent_colours(self) -> "Sample":
        """The sample of brightness or a colour difference, in place of red, green or blue."""
        assert self.layout.channel_axis is not None
        image = OpponentImage(self.image, self.layout.channel_axis)
        return self._related("opponent", image, self.layout)

    def _related(self, key: Hashable, image: Any, layout: Layout) -> "Sample":
        def make() -> Sample:
            other = Sample(image, layout, self.channel)
            other.mask, other.box = self.mask, self.box
            return other

        other = self.remember(key, make)
        other.workers, other.poll, other.padding = self.workers, self.poll, self.padding
        return other

    @property
    def has_read(self) -> bool:
        return "crops" in self._memory or "planes" in self._memory

    @property
    def values(self) -> NDArray[np.float64]:
        """The sample's valid values; a single 0 if it has none."""

        def valid() -> NDArray[np.float64]:
            missing = np.isnan(self.crops)
            values = self.crops[~missing] if missing.any() else self.crops.ravel()
            return values if values.size else np.zeros(1)

        return self.remember("values", valid)

    @property
    def value_range(self) -> tuple[float, float]:
        """Minimum and maximum: of the data itself, or of the sample where it is lazy or padded."""
        return self.remember("range", self._measure_range)

    def _measure_range(self) -> tuple[float, float]:
        low, high = float(self.values.min()), float(self.values.max())
        is_partial = self.padding is not None or self.mask is not None
        if is_lazy(self.image) or np.ma.isMaskedArray(self.image) or is_partial:
            return low, high
        data = self.image
        if self.layout.channel_axis is not None:
            data = np.moveaxis(data, self.layout.channel_axis, 0)[self.channel]
        lowest = float(np.fmin.reduce(data, axis=None))
        highest = float(np.fmax.reduce(data, axis=None))
        return lowest if math.isfinite(lowest) else low, highest if math.isfinite(highest) else high

    def run(
        self, stage: Stage | None, crops: NDArray[np.float64], output: str = "image"
    ) -> NDArray[np.float64]:
        """Filter crops shaped like the sample, and return the image or one map."""
        return self.run_for(stage, crops, [output])[0]

    def run_for(
        self, stage: Stage | None, crops: NDArray[np.float64], outputs: Sequence[str]
    ) -> list[NDArray[np.float64]]:
        """Filter crops shaped like the sample, and return each of the named outputs."""
        sizes, dtype = self.geometry.sizes, np.dtype(np.float64)
        layout = Layout.of(crops.shape, range(4 - len(sizes), 4), None, sizes)
        kinds = {n: Output(dtype) if n == "image" else Output(dtype, 0, math.nan) for n in outputs}
        job, whole = Job(layout, [stage], kinds), layout.whole
        return list(job.run(crops, whole, whole, self.workers, lambda _: self.poll()).values())


def axis_order(crops: NDArray[np.float64], geometry: Geometry) -> NDArray[np.int64]:
    """The (z, y, x) axes, coarsest or else shortest first, whichever way the volume was stored."""
    if geometry.ndim == 2:
        return np.arange(3)
    lengths = crops.shape[1:]
    roughness = [np.nansum(np.abs(np.diff(crops[:1], axis=axis))) for axis in (1, 2, 3)]
    thin = [length < 8 for length in lengths]
    keys = [(not thin[i], -geometry.sizes[i], lengths[i], -roughness[i]) for i in range(3)]
    return np.array(sorted(range(3), key=keys.__getitem__))
