"""A job as a Dask graph, and the storing of its result."""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import dask
import dask.array as da
import numpy as np

from .cores import usable_cores
from .dask_internals import zarr_behind
from .job import Job, read
from .layout import Array, Layout, Region, grow
from .masks import unrepeated
from .threads import Progress

# A task that reads its own halo from storage spans several chunks, up to this many pixels.
_TASK_PIXELS = 1 << 24
# To show one plane of a filtered volume, napari computes and keeps every task that the plane cuts.
# So for a file in the viewer, tasks are kept thin: together they have about this many pixels.
_SHOWN_PIXELS = 1 << 26
# The stores that `as_dask` has wrapped, by the name of the Dask array that holds them.
_STORES: WeakValueDictionary[str, object] = WeakValueDictionary()

Chunks = tuple[tuple[int, ...], ...]


def _region(chunks: Chunks, block: tuple[int, ...]) -> Region:
    return tuple(
        slice(sum(sizes[:i]), sum(sizes[: i + 1])) for sizes, i in zip(chunks, block, strict=True)
    )


def _spanning_chunks(image: Any, margins: list[int], is_shown: bool) -> tuple[int, ...]:
    """A task's shape. It spans several stored chunks, so that few are read for the halo alone."""
    sides = [min(side, length) for side, length in zip(image.chunks, image.shape, strict=True)]
    wanted = [min(16 * m, length) for m, length in zip(margins, image.shape, strict=True)]
    filtered = [axis for axis, margin in enumerate(margins) if margin]
    if is_shown and len(filtered) == 3:
        depth, rows, columns = filtered
        planes = _SHOWN_PIXELS // (image.shape[rows] * image.shape[columns])
        wanted[depth] = min(wanted[depth], max(planes, margins[depth]))
    while True:
        narrow = [axis for axis in filtered if sides[axis] < wanted[axis]]
        if not narrow or 2 * math.prod(sides) > _TASK_PIXELS:
            return tuple(sides)
        sides[min(narrow, key=lambda axis: sides[axis] / margins[axis])] *= 2


def _series_chunks(shape: Sequence[int], margins: list[int], layout: Layout) -> tuple[int, ...]:
    """Tasks that each hold the whole series, and as much of a plane or volume as then fits."""
    kept = *layout.axes, layout.series_axis
    sides = [length if axis in kept else 1 for axis, length in enumerate(shape)]
    while math.prod(sides) > _TASK_PIXELS:
        axis = max(layout.axes, key=lambda axis: sides[axis] / max(margins[axis], 1))
        if sides[axis] <= max(4 * margins[axis], 1):  # the halves would be mostly halo
            break
        sides[axis] = -(-sides[axis] // 2)
    return tuple(sides)


def as_dask(data: Array) -> da.Array:
    """A NumPy array or a chunked store as a Dask array, which remembers the store behind it."""
    if isinstance(data, da.Array):
        return data
    chunks, meta = getattr(data, "chunks", "16MiB"), np.empty((0,) * data.ndim, data.dtype)
    array = da.from_array(data, chunks, name=f"from-store-{uuid4().hex}", fancy=False, meta=meta)
    if hasattr(data, "chunks"):
        with suppress(TypeError):  # not every object can be referred to weakly
            _STORES[array.name] = data
    return array


def stored_behind(image: Any) -> Any:
    """The chunked store behind an array, if it is one or was read straight from one."""
    if not isinstance(image, da.Array):
        return image
    return _STORES[image.name] if image.name in _STORES else zarr_behind(image)


def run_lazily(job: Job, make_job: Callable[[], Job], image: Any, mask: Any) -> dict[str, da.Array]:
    """The job's outputs as Dask arrays. Nothing is read.

    Stages hold tables and closures, so what travels to a worker is ``make_job``.
    """
    margins, stored = job.margins(image), stored_behind(image)
    is_series = job.layout.series_axis is not None
    sides = _series_chunks(image.shape, margins, job.layout) if is_series else None
    if stored is not None:
        # Each task reads its own pixels and halo straight from storage, so `data` only lays out the
        # tasks. Dask's overlap would keep every chunk in memory until its neighbours are done.
        is_shown = isinstance(image, da.Array) and image.name in _STORES
        sides = sides or _spanning_chunks(stored, margins, is_shown)
        data = da.empty(image.shape, chunks=sides, dtype=bool)
        chunks = data.chunks
    else:
        whole = {axis: -1 for axis, margin in enumerate(margins) if margin >= image.shape[axis]}
        depth = {axis: margin for axis, margin in enumerate(margins) if axis not in whole}
        # Dask merges the chunks that are thinner than the halo.
        data = da.overlap.overlap(image.rechunk(sides or whole), depth, "none")
        chunks = da.overlap.trim_overlap(data, depth, "none").chunks
    if mask is not None:
        mask = mask.rechunk(chunks) if hasattr(mask, "dask") else _in_chunks(mask, chunks)
    shape = image.shape

    def filter_chunk(
        data: np.ndarray, inside: np.ndarray | None, block_id: tuple[int, ...] = ()
    ) -> dict[str, np.ndarray]:
        region = _region(chunks, block_id)
        window = grow(region, margins, shape)
        data = data if stored is None else read(stored, window)
        # One thread, since Dask runs the chunks side by side.
        return make_job().run(data, window, region, 1, None, inside)

    nothing = np.empty((0,) * image.ndim, object)
    results = da.map_blocks(
        filter_chunk, data, mask, chunks=chunks, meta=nothing, name=f"edgewise-{uuid4().hex}"
    )
    outputs = {
        name: results.map_blocks(operator.itemgetter(name), meta=nothing.astype(output.dtype))
        for name, output in job.outputs.items()
    }
    if isinstance(image, da.Array):
        return {name: array.rechunk(image.chunks) for name, array in outputs.items()}
    return outputs


def _in_chunks(mask: np.ndarray, chunks: Chunks) -> da.Array:
    """A mask as a Dask array. One that is broadcast is not expanded in memory."""
    compact = unrepeated(mask)
    own = tuple(along if n > 1 else (1,) for along, n in zip(chunks, compact.shape, strict=True))
    return da.broadcast_to(da.from_array(compact, own), mask.shape, chunks)


def _cluster() -> Any:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


def store(array: Array, target: Any, progress: Progress, workers: int | None = None) -> None:
    """Write a NumPy or Dask array, which stops when ``progress`` raises.

    Dask's chunks must not share a chunk of the target.
    """
    if not isinstance(array, da.Array):
        target[...] = array
    elif client := _cluster():
        _store_from_cluster(client, array, target, progress)
    else:
        _store_from_threads(array, target, progress, workers or usable_cores())


def _store_from_threads(array: da.Array, target: Any, progress: Progress, workers: int) -> None:
    """Report progress whenever Dask hands a task to the pool, which it does on this thread.

    Dask's own callbacks are global, and would also watch what napari computes meanwhile.
    """
    written: list[Region] = []

    def write(chunk: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        target[region := _region(array.chunks, block_id)] = chunk
        written.append(region)
        return done

    class Pool(ThreadPoolExecutor):
        def submit(self, *task: Any, **keywords: Any) -> Future[Any]:
            progress(len(written) / array.npartitions)
            return super().submit(*task, **keywords)

    done = np.ones((1,) * array.ndim, bool)
    writes = array.map_blocks(write, chunks=done.shape, meta=done, name=f"store-{uuid4().hex}")
    # Leaving the pool waits for its tasks, so none writes after a cancel.
    with Pool(workers) as pool:
        writes.compute(scheduler="threads", pool=pool)
    progress(1.0)


def _store_from_cluster(client: Any, array: da.Array, target: Any, progress: Progress) -> None:
    """This process does the writing, so the workers need not see the output folder."""
    blocks, parts = list(np.ndindex(array.numblocks)), array.to_delayed()
    batch = 4 * max(sum(client.nthreads().values()), 1)
    for start in range(0, len(blocks), batch):
        progress(start / len(blocks))
        some = blocks[start : start + batch]
        for block, part in zip(some, dask.compute(*(parts[b] for b in some)), strict=True):
            target[_region(array.chunks, block)] = part
