"""A job on a movie, whose frames are merged with their neighbours before they are filtered.

It goes through the movie a slab at a time, so its memory does not depend on the movie's length.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import tiling
from .frames import FLOATS, Arrays, Frames, Movie
from .job import Job
from .layout import Region, extent, float_type, grow, overlap, shifted, within
from .threads import Progress
from .tile import MERGE_RECORD, MergeRecord

# The largest (z, y, x) sides of a slab, for planes and for volumes. A camera's frame fits uncut.
_SIDES = {2: (0, 2304, 2304), 3: (48, 512, 512)}
# Each slab prepares its neighbouring frames again, so it takes as many frames as these allow.
_SLAB_PIXELS, _SLAB_FRAMES = 1 << 24, 32
# The maps that the steps before the merge give. The others come from the steps after it.
DEFECT_MAPS = ("replaced", "pattern")
# Merging takes about this fraction of the time, for the progress bar.
_MERGING_FRACTION = 0.5


@dataclass(frozen=True)
class MovieJob(Job):
    """``movies`` has an entry for each channel. With ``None``, its frames are filtered apart."""

    movies: Sequence[Movie | None] = ()

    @property
    def _time(self) -> int:
        assert self.layout.time_axis is not None
        return self.layout.time_axis

    def margins(self, image: Any) -> list[int]:
        each = [np.zeros(image.ndim, int)]
        for movie in filter(None, self.movies):
            each.append(self._merging_margins(movie))
            for stage in movie.corrections, movie.merge.pattern:
                each[-1] += Job(self.layout, [stage], {}).margins(FLOATS)
            each[-1][self._time] += 2 * movie.merge.frames * bool(movie.merge.pattern)
        return (np.max(each, axis=0) + super().margins(image)).tolist()

    def _merging_margins(self, movie: Movie) -> NDArray[np.int64]:
        margins = np.array(
            self.layout.along_axes([0, movie.merge.merger.halo, movie.merge.merger.halo])
        )
        margins[self._time] = movie.merge.frames
        return margins

    def _fill(
        self,
        results: Arrays,
        data: NDArray[Any],
        window: Region,
        wanted: Region,
        workers: int,
        progress: Progress | None,
        merge_record: MergeRecord | None,
    ) -> None:
        layout = self.layout
        sides = np.minimum(layout.along_axes(_SIDES[len(layout.axes)]), extent(wanted))
        frames = _SLAB_PIXELS // math.prod(np.maximum(sides, 1).tolist())
        sides[self._time] = min(max(frames, workers), _SLAB_FRAMES)
        slabs = list(tiling.tiles(wanted, sides.tolist()))
        for index, slab in enumerate(slabs):

            def report(fraction: float, done: int = index) -> None:
                if progress:
                    progress((done + fraction) / len(slabs))

            targets = {name: array[within(slab, wanted)] for name, array in results.items()}
            movie = self.movies[layout.channel_of(window) + layout.channel_of(slab)]
            if movie is None:
                super()._fill(targets, data, window, slab, workers, report, None)
            else:
                self._fill_slab(targets, Frames(layout, movie, data, window, workers), slab, report)

    def _fill_slab(self, targets: Arrays, source: Frames, slab: Region, report: Progress) -> None:
        layout, data, window = self.layout, source.data, source.window
        near = grow(slab, super().margins(data), data.shape)
        merged = np.empty(extent(near), float_type(data.dtype))
        merge_record = np.empty(extent(near), MERGE_RECORD)
        corrected = {name: targets[name] for name in DEFECT_MAPS if name in targets}
        maps = {name: self.outputs[name] for name in corrected}
        sides = list(extent(near))
        if len(layout.axes) == 3:
            sides[layout.axes[0]] = 1
        planes = list(tiling.tiles(near, sides))
        for index, plane in enumerate(planes):

            def poll(_: float, done: int = index) -> None:
                report(_MERGING_FRACTION * done / len(planes))

            outputs = merged[within(plane, near)], merge_record[within(plane, near)]
            far = grow(plane, self._merging_margins(source.movie).tolist(), data.shape)
            arrays = source.corrected(far, maps, poll)
            common = overlap(plane, slab)
            for name, target in corrected.items() if all(extent(common)) else ():
                target[within(common, slab)] = arrays[name][within(common, far)]
            source.merge(arrays["image"], far, plane, *outputs, poll)
        rest = {name: array for name, array in targets.items() if name not in corrected}

        def filtering(fraction: float) -> None:
            report(_MERGING_FRACTION + (1 - _MERGING_FRACTION) * fraction)

        at = shifted(near, window)
        super()._fill(rest, merged, at, within(slab, near), source.workers, filtering, merge_record)
        # A masked pixel went through as NaN, and gets its own value back.
        if np.ma.is_masked(data) and "image" in targets:
            hidden = np.ma.getmaskarray(data[slab])
            np.copyto(targets["image"], np.ma.getdata(data[slab]), "unsafe", hidden)
