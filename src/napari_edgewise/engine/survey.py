"""The resolve phase's view of one channel: a bounded sample, and what was measured on it."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .geometry import Geometry
from .job import Job, Output, read
from .layout import Layout, Region, is_lazy
from .tile import Stage

Value = TypeVar("Value")

# Enough to measure the noise within a few percent, in some tens of milliseconds.
_SAMPLE_PIXELS = 1 << 19
# Few, since each plane of a lazy stack may be a whole chunk to read.
_MOST_PLANES = 8
# The sides of each piece cut from a larger plane or volume.
_CROPS = {2: (128, 256), 3: (16, 64, 64)}


def _spread(total: int, count: int) -> list[int]:
    """``count`` of ``total`` positions, evenly spread but in step with no grid."""
    if count >= total:
        return list(range(total))
    jitter = np.random.default_rng(0).random(count)
    return sorted({int(position) for position in (np.arange(count) + jitter) * total / count})


def sample_regions(layout: Layout, channel: int) -> list[Region]:
    """The whole channel if it is small; else aligned crops from a few of its planes."""
    region = list(layout.whole)
    if layout.channel_axis is not None:
        region[layout.channel_axis] = slice(channel, channel + 1)
    others = [a for a in range(len(region)) if a not in layout.axes and a != layout.channel_axis]
    lengths = [layout.shape[axis] for axis in layout.axes]
    pixels, stack = math.prod(lengths), [layout.shape[axis] for axis in others]
    planes = _spread(math.prod(stack), max(_MOST_PLANES, _SAMPLE_PIXELS // 8 // pixels))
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
    for pick in _spread(cells * len(planes), count):
        for axis, at in zip(others, np.unravel_index(planes[pick // cells], stack), strict=True):
            region[axis] = slice(int(at), int(at) + 1)
        places = np.unravel_index(pick % cells, grid)
        for axis, at, side in zip(layout.axes, places, sides, strict=True):
            region[axis] = slice(int(at) * side, (int(at) + 1) * side)
        regions.append(tuple(region))
    return regions


class Survey:
    """Reads nothing until asked, and measures nothing twice.

    Whoever runs a resolve sets ``workers``, and ``poll``, which raises to cancel.
    """

    def __init__(self, image: Any, layout: Layout, channel: int) -> None:
        self.image, self.layout, self.channel = image, layout, channel
        self.geometry = Geometry.of(layout)
        self.workers: int | None = None
        self.poll: Callable[[], object] = lambda: None
        self._memory: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, measure: Callable[[], Value]) -> Value:
        if key not in self._memory:
            self.poll()
            self._memory[key] = measure()
        return self._memory[key]

    @property
    def crops(self) -> NDArray[np.float64]:
        """The sample as (crop, z, y, x), with NaN on missing pixels."""
        return self.remember("crops", self._read_crops)

    def _read_crops(self) -> NDArray[np.float64]:
        regions = sample_regions(self.layout, self.channel)
        if hasattr(self.image, "dask"):  # together, so that each chunk is read once
            import dask

            parts = dask.compute(*(self.image[region] for region in regions))
        else:
            parts = [read(self.image, region) for region in regions]
        views = [np.ma.filled(self.layout.as_zyx(p).astype(np.float64), np.nan) for p in parts]
        crops = np.ascontiguousarray(np.stack(views))
        crops[np.isinf(crops)] = np.nan
        return crops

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
        """Minimum and maximum: of the data itself, or of the sample where the data is lazy."""
        return self.remember("range", self._measure_range)

    def _measure_range(self) -> tuple[float, float]:
        low, high = float(self.values.min()), float(self.values.max())
        if is_lazy(self.image) or np.ma.isMaskedArray(self.image):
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
        sizes = self.geometry.sizes
        layout = Layout.of(crops.shape, range(4 - len(sizes), 4), None, sizes)
        kind = Output(np.dtype(np.float64), None if output == "image" else 0, math.nan)
        if output == "image":
            kind = Output(kind.dtype)
        job = Job(layout, [stage], {output: kind})
        return job.run(crops, layout.whole, layout.whole, self.workers, lambda _: self.poll())[
            output
        ]


def axis_order(crops: NDArray[np.float64], geometry: Geometry) -> NDArray[np.int64]:
    """The (z, y, x) axes, coarsest or else shortest first, whichever way the volume was stored."""
    if geometry.ndim == 2:
        return np.arange(3)
    lengths = crops.shape[1:]
    roughness = [np.nansum(np.abs(np.diff(crops[:1], axis=axis))) for axis in (1, 2, 3)]
    thin = [length < 8 for length in lengths]
    keys = [(not thin[i], -geometry.sizes[i], lengths[i], -roughness[i]) for i in range(3)]
    return np.array(sorted(range(3), key=keys.__getitem__))
