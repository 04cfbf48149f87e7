"""Correcting the defects in a movie's frames, and merging each frame with its neighbours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Buffer
from . import unmeasured
from .geometry import Reach
from .job import Job, Output
from .layout import Layout, Region, extent, float_type, grow, overlap, shifted, within
from .resampling import Box
from .threads import Progress, run_tasks
from .tile import MergeRecord, Stage
from .units import Units

Arrays = dict[str, NDArray[Any]]

# A dummy image for `Job.margins`. Floats may hold NaN, so the margins allow for missing pixels.
FLOATS = np.empty(0, np.float32)


@dataclass(frozen=True)
class Place:
    """Where a plane lies. ``report`` raises if the run is cancelled.

    ``depth`` is its z, ``extent`` the image's (z, y, x) size, and ``stack`` its `stack_place`.
    """

    depth: int
    extent: Reach
    stack: tuple[int, int]
    report: Callable[[float], None]


class Merger(Protocol):
    """Merges a plane with the same plane of other frames, which are keyed by their lag in time.

    ``merged`` returns the change of each pixel, and the fraction of its noise's sigma that is left.
    """

    @property
    def halo(self) -> int: ...

    def prepare(
        self, values: NDArray[Any], missing: NDArray[np.bool_], box: Box, place: Place, units: Units
    ) -> Any: ...

    def merged(
        self, frames: Mapping[int, Any], box: Box, place: Place, units: Units
    ) -> tuple[Buffer, Buffer]: ...


@dataclass(frozen=True)
class MergeFrames:
    """The step that averages each frame with up to ``frames`` neighbours on each side.

    It needs several frames at once, so it runs between tiles. First it subtracts the camera's fixed
    pattern, which the stage ``pattern`` finds in the mean of a run of frames.
    """

    frames: int
    pattern: Stage | None
    merger: Merger
    name = "merge frames"


@dataclass(frozen=True)
class Movie:
    """What a channel goes through before its stage: each frame's ``corrections``, then a merge."""

    corrections: Stage | None
    merge: MergeFrames
    padding: float | None


@dataclass(frozen=True)
class Frames:
    """The ``window`` of one channel's movie that is in memory. Regions count within it."""

    layout: Layout
    movie: Movie
    data: NDArray[Any]
    window: Region
    workers: int

    @property
    def _time(self) -> int:
        assert self.layout.time_axis is not None
        return self.layout.time_axis

    def _frames(self, region: Region, start: int, stop: int) -> Region:
        return (*region[: self._time], slice(start, stop), *region[self._time + 1 :])

    def _run(
        self, stage: Stage | None, data: Any, at: Region, region: Region, maps: Any, poll: Progress
    ) -> Arrays:
        """Run a stage on a region of ``data``, which is the part ``at`` of the image."""
        outputs = {"image": Output(float_type(data.dtype)), **maps}
        job = Job(self.layout, [stage] * self.layout.channels, outputs)
        arrays = job.run(data, at, shifted(region, at), self.workers, poll)
        return arrays | {"image": np.ma.filled(arrays["image"], np.nan)}

    def corrected(self, region: Region, maps: Mapping[str, Output], poll: Progress) -> Arrays:
        """The frames as floats, with NaN on missing pixels, and the maps of the defects."""
        movie, time = self.movie, self._time
        arrays = self._run(movie.corrections, self.data, self.window, region, maps, poll)
        if movie.merge.pattern is None:
            return arrays
        # The fixed pattern is estimated once for each run of consecutive frames. Runs are counted
        # from the movie's first frame, so that every chunk finds the same pattern.
        length, first = 2 * movie.merge.frames + 1, self.window[time].start
        for start in range(-(first % length), region[time].stop, length):
            own = overlap(region, self._frames(region, start, start + length))
            if all(extent(own)):
                # A short last run is filled up with frames from the one before.
                stop = min(start + length, self.data.shape[time])
                pattern = self._pattern(self._frames(region, max(stop - length, 0), stop), poll)
                image = arrays["image"][within(own, region)]
                taken = np.where(self._is_padding(image), 0, np.nan_to_num(pattern))
                image -= taken
                if "pattern" in arrays:
                    arrays["pattern"][within(own, region)] += taken
        return arrays

    def _pattern(self, run: Region, poll: Progress) -> NDArray[Any]:
        stage, time = self.movie.merge.pattern, self._time
        wide = grow(run, Job(self.layout, [stage], {}).margins(FLOATS), self.data.shape)
        frames = self._run(self.movie.corrections, self.data, self.window, wide, {}, poll)["image"]
        frames[self._is_padding(frames)] = np.nan
        mean = frames.mean(axis=time, keepdims=True, dtype=np.float64)
        middle = (run[time].start + run[time].stop) // 2
        at = shifted(self._frames(wide, middle, middle + 1), self.window)
        inner = self._frames(within(run, wide), 0, 1)
        maps = {"pattern": Output(np.dtype(np.float32), 0.0)}
        return self._run(stage, mean, at, inner, maps, poll)["pattern"]

    def _is_padding(self, frames: NDArray[Any]) -> NDArray[np.bool_]:
        found = np.zeros(frames.shape, bool)
        if self.movie.padding is not None:
            for block in self.layout.blocks(tuple(slice(0, side) for side in frames.shape)):
                values = self.layout.as_zyx(frames[block])
                self.layout.as_zyx(found[block])[...] = unmeasured.padded(
                    values, self.movie.padding
                )
        return found

    def merge(
        self,
        values: NDArray[Any],
        far: Region,
        near: Region,
        merged: NDArray[Any],
        merge_record: MergeRecord,
        poll: Progress,
    ) -> None:
        """Merge one plane in each frame of ``near``. ``values`` covers ``far``, with the halo."""
        layout, merger, time = self.layout, self.movie.merge.merger, self._time
        missing = ~np.isfinite(values) | self._is_padding(values)
        units, prepared = Units.of(values), {}

        def plane(array: NDArray[Any], region: Region, frame: int) -> NDArray[Any]:
            index = frame - region[time].start
            return layout.as_zyx(array[self._frames(within(region, region), index, index + 1)])[0]

        def place(region: Region, frame: int, report: Any) -> tuple[Box, Place, Units]:
            at = shifted(self._frames(region, frame, frame + 1), self.window)
            rows, columns = (range(at[axis].start, at[axis].stop) for axis in layout.axes[-2:])
            starts = [part.start for part in at]
            where = (
                layout.zyx(starts, 0)[0],
                layout.zyx(layout.shape, 1),
                layout.stack_place(starts),
            )
            return (rows, columns), Place(*where, report), units

        def prepare(frame: int, report: Callable[[float], None]) -> None:
            own, holes = plane(values, far, frame), plane(missing, far, frame)
            with np.errstate(all="ignore"):  # buffers hold leftovers outside the valid region
                prepared[frame] = merger.prepare(own, holes, *place(far, frame, report))

        def merge(frame: int, report: Callable[[float], None]) -> None:
            lags = {at - frame: each for at, each in sorted(prepared.items())}
            around = {
                lag: each for lag, each in lags.items() if abs(lag) <= self.movie.merge.frames
            }
            with np.errstate(all="ignore"):
                change, remaining = merger.merged(around, *place(near, frame, report))
            own, left = (plane(each[within(near, far)], near, frame) for each in (values, missing))
            record = plane(merge_record, near, frame)
            record["change"], record["noise_left"] = (
                np.where(left, 0, units.restored(change)),
                remaining,
            )
            plane(merged, near, frame)[...] = own + record["change"]

        for work, region in (prepare, far), (merge, near):
            frames = range(region[time].start, region[time].stop)
            run_tasks(work, frames, len(frames), self.workers, poll)
