"""The apply phase: run resolved stages over any region of an image."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import convert, tiling, unmeasured
from .cores import usable_cores
from .dask_internals import may_be_masked
from .geometry import Reach
from .layout import Layout, Region, extent, grow, within
from .memory import free_memory
from .threads import Progress, run_tasks
from .tile import NOWHERE, MergeRecord, Stage, Tile


class TooLargeError(MemoryError, ValueError):
    """The job cannot fit in memory."""


@dataclass(frozen=True)
class Output:
    """An array that a job writes.

    ``blank`` is its value where nothing is filtered, and ``missing`` on missing pixels, if that
    differs. With no ``blank`` it holds intensities, and takes the input's there.
    """

    dtype: np.dtype
    blank: float | None = None
    missing: float | None = None


@dataclass(frozen=True)
class Finish:
    """A last step, ``apply(values, threads)``, on each whole plane or volume of ``"image"``.

    ``halo`` is what a part of the image needs around it.
    """

    apply: Callable[[NDArray[Any], int], None]
    halo: int


def require_memory(needed: int, advice: str) -> None:
    if needed < 256 << 20:
        return
    if needed > (available := free_memory()):
        raise TooLargeError(
            f"This needs {needed / 2**30:,.1f} GiB of memory, and {available / 2**30:,.1f} GiB is "
            f"free. {advice}"
        )


def require_room(shape: Sequence[int], outputs: Mapping[str, Output]) -> None:
    require_memory(
        math.prod(shape) * sum(output.dtype.itemsize for output in outputs.values()),
        "Open the image as a Dask or Zarr array, which is filtered chunk by chunk, or crop it.",
    )


def _halo_with_holes(stage: Stage) -> Reach:
    """The halo doubles, since missing pixels in it are filled from up to a halo further out."""
    return 2 * stage.halo + (0 if stage.unmeasured is None else unmeasured.REACH)


@dataclass(frozen=True)
class Job:
    """One stage for each channel; ``None`` leaves the channel as it is."""

    layout: Layout
    stages: Sequence[Stage | None]
    outputs: Mapping[str, Output]
    finish: Finish | None = None

    @property
    def exact(self) -> bool:
        """Whether filtering a part of the image gives the same pixels as filtering all of it."""
        return self.finish is None and all(stage.exact for stage in self.stages if stage)

    def margins(self, image: Any) -> list[int]:
        """How much of the image around a region its result depends on, along each axis."""
        holes = image.dtype.kind == "f" or may_be_masked(image)
        halos = [
            _halo_with_holes(stage) if holes or stage.unmeasured is not None else stage.halo
            for stage in self.stages
            if stage
        ]
        halo = np.max([NOWHERE, *halos], axis=0)
        return self.layout.along_axes(halo + (self.finish.halo if self.finish else 0))

    def run_part(
        self,
        image: Any,
        region: Region,
        workers: int | None,
        progress: Progress | None = None,
        mask: Any = None,
    ) -> dict[str, NDArray[Any]]:
        """Read what a region of a NumPy or lazy array needs, and filter it."""
        window = grow(region, self.margins(image), image.shape)
        inside = None if mask is None else read(mask, region)
        return self.run(read(image, window), window, region, workers, progress, inside)

    def run(
        self,
        data: NDArray[Any],
        window: Region,
        region: Region,
        workers: int | None,
        progress: Progress | None = None,
        inside: NDArray[np.bool_] | None = None,
    ) -> dict[str, NDArray[Any]]:
        """Filter ``region`` of an image, of which ``data`` holds the part ``window``.

        ``inside`` marks the pixels of the region that may change.
        """
        layout, wanted = self.layout, within(region, window)
        extra = layout.along_axes([self.finish.halo] * 3) if self.finish else [0] * data.ndim
        inner = grow(wanted, extra, data.shape)
        require_room(extent(inner), self.outputs)
        results = {name: np.empty(extent(inner), out.dtype) for name, out in self.outputs.items()}
        workers = workers or usable_cores()
        self._fill(results, data, window, inner, workers, progress, None)
        if self.finish:
            for block in layout.blocks(within(inner, inner)):
                self.finish.apply(layout.as_zyx(results["image"][block]), workers)
        results = {name: array[within(wanted, inner)] for name, array in results.items()}
        return self._masked(results, data[wanted], inside)

    def _masked(
        self, results: dict[str, np.ndarray], source: np.ndarray, inside: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Undo the results outside the user's mask, and mask them as a masked ``source`` is."""
        if inside is not None:
            for block in self.layout.blocks(tuple(slice(0, side) for side in source.shape)):
                targets = {name: array[block] for name, array in results.items()}
                self._leave(targets, source[block], ~inside[block], missing=False)
        if np.ma.isMaskedArray(source):
            hidden = np.ma.getmaskarray(source).copy()
            results["image"] = np.ma.MaskedArray(results["image"], hidden)
        return results

    def _fill(
        self,
        results: dict[str, NDArray[Any]],
        data: NDArray[Any],
        window: Region,
        wanted: Region,
        workers: int,
        progress: Progress | None,
        merge_record: MergeRecord | None,
    ) -> None:
        """Filter a region of ``data``, whose frames may have been merged."""
        sides, at_once = self._tile_sides(wanted, data.shape, workers)
        count = math.prod(-(-n // max(s, 1)) for n, s in zip(extent(wanted), sides, strict=True))
        threads = workers // max(min(at_once, count), 1)

        def work(core: Region, report: Callable[[float], None]) -> None:
            targets = {n: self.layout.as_tile(a[within(core, wanted)]) for n, a in results.items()}
            with np.errstate(all="ignore"):  # buffers hold leftovers outside the valid region
                self._filter_tile(data, window, core, targets, report, merge_record, threads)

        run_tasks(work, tiling.tiles(wanted, sides), count, at_once, progress)

    def _tile_sides(
        self, region: Region, limit: Sequence[int], workers: int
    ) -> tuple[list[int], int]:
        """The tiles' size along each axis, and how many threads memory allows."""
        shape, bounds = self.layout.zyx(extent(region), 1), self.layout.zyx(limit, 1)
        stages = [stage for stage in self.stages if stage]
        if not stages:
            return self.layout.along_axes(shape.tolist()), 1
        widest = max(stages, key=lambda stage: tiling.tile_bytes(shape, shape, bounds, stage))
        blocks = math.prod(extent(region)) // int(shape.prod())
        if (series := self.layout.series_axis) is not None:
            widest, blocks = (
                tiling.for_series(widest, limit[series]),
                blocks // extent(region)[series],
            )
        # The outputs' pages are not in use yet, so they still count as free.
        results = math.prod(extent(region)) * sum(o.dtype.itemsize for o in self.outputs.values())
        if widest.memory:
            widest = replace(widest, memory=max(min(widest.memory, free_memory() - results), 1))
        core = tiling.tile_shape(shape, bounds, widest, blocks, workers)
        each = tiling.tile_bytes(core, shape, bounds, widest)
        advice = "Use a smaller radius or fewer iterations, or filter plane by plane."
        require_memory(each + results, advice)
        if widest.memory:
            workers = min(workers, max(widest.memory // each, 1))
        elif workers * each > tiling.MOST_BYTES:
            fitting = min(max((free_memory() - results) // each, 1), 2)
            workers = min(workers, max(tiling.MOST_BYTES // each, fitting))
        return self.layout.along_axes(core.tolist()), workers

    def _filter_tile(
        self,
        data: NDArray[Any],
        window: Region,
        core: Region,
        targets: dict[str, NDArray[Any]],
        report: Callable[[float], None],
        merge_record: MergeRecord | None,
        threads: int,
    ) -> None:
        layout = self.layout
        stage = self.stages[layout.channel_of(window) + layout.channel_of(core)]
        if stage is None:
            self._leave(targets, layout.as_tile(data[core]), True, missing=False)
            return

        def load(halo: Reach) -> tuple[Tile, NDArray[Any], Any, Any]:
            part = grow(core, layout.along_axes(halo.tolist()), data.shape)
            block, inside = layout.as_tile(data[part]), within(core, part)
            starts = [a.start + b.start for a, b in zip(part, window, strict=True)]
            tile = Tile(
                np.array(block.shape[-3:], np.int64),
                (slice(0, 1), *(inside[axis] for axis in layout.axes))[-3:],
                layout.zyx(starts, 0),
                np.maximum(stage.pad, layout.zyx([1] * data.ndim, 0)),
                report,
                layout.series_places(starts, len(block)),
            )
            if layout.series_axis is not None:
                tile.written = inside[layout.series_axis], *tile.core
            tile.extent, tile.stack = layout.zyx(layout.shape, 1), layout.stack_place(starts)
            tile.threads = threads
            if merge_record is not None:
                tile.merge_record = tile.origin, layout.as_zyx(merge_record[part])
            return tile, block, *convert.load(tile, block)

        tile, block, source, missing = load(stage.halo)
        padding = None
        if missing is not None or (stage.unmeasured is not None and stage.unmeasured in block):
            tile.release()
            tile, block, source, missing = load(_halo_with_holes(stage))
            if stage.unmeasured is not None:
                entries = np.ma.getdata(block) if tile.series else [np.ma.getdata(block)]
                padding = np.reshape(
                    [unmeasured.padded(each, stage.unmeasured) for each in entries], block.shape
                )
            if holes := [mask for mask in (missing, padding) if mask is not None]:
                tile.filled = filled = np.logical_or.reduce(holes)
                convert.fill_missing(tile, source, filled, stage.halo)
        buffers = stage.apply(tile, tile.mirror(source), NOWHERE)
        for name, target in targets.items():
            if self.outputs[name].blank is None:
                convert.unload(tile, buffers[name], source, block, target)
            elif name in buffers:
                # Edges are stored as bytes of 0, 1 and 2 until they are finished.
                raw = target.view(np.uint8) if target.dtype == bool else target
                np.copyto(raw, tile.view(buffers[name])[tile.written], casting="unsafe")
            else:
                target[...] = self.outputs[name].blank
        for left in padding, missing:
            if left is not None:
                self._leave(
                    targets, block[tile.written], left[tile.written], missing=left is missing
                )
        tile.release()

    def _leave(
        self, targets: dict[str, NDArray[Any]], block: NDArray[Any], where: Any, missing: bool
    ) -> None:
        for name, target in targets.items():
            output = self.outputs[name]
            value: Any = output.missing if missing and output.missing is not None else output.blank
            np.copyto(target, np.ma.getdata(block) if value is None else value, "unsafe", where)


def read(image: Any, region: Region) -> NDArray[Any]:
    """A region of a NumPy, Dask or Zarr array, in memory."""
    part = image[region]
    return part.compute() if hasattr(part, "compute") else np.asanyarray(part)


def read_floats(image: Any, region: Region) -> NDArray[np.float64]:
    """A region in memory as floats, with NaN on masked pixels."""
    return np.ma.filled(read(image, region).astype(np.float64), np.nan)
