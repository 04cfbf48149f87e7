"""Arrays that stay on disk, and read only the region that is asked for.

Memory maps are avoided: with one, a full disk or a truncated file would crash the process.
"""

import itertools
import math
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import EllipsisType
from typing import Any

import dask.array as da
import numpy as np
import zarr
from numpy.typing import DTypeLike

from ..engine.job import read, require_memory
from ..engine.layout import Array as Array
from ..engine.layout import Region, extent
from ..engine.lazy import as_dask, stored_behind

# The side of a chunk where any region is as cheap to read as another.
SIDE = 512
_LOADING = threading.Lock()


class Stored:
    """A chunked array, as Zarr's are. A subclass gives `read`, and must be picklable."""

    def __init__(
        self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int] | None
    ) -> None:
        self.shape, self.ndim = tuple(map(int, shape)), len(shape)
        self.dtype, self.size = np.dtype(dtype).newbyteorder("="), math.prod(self.shape)
        self.chunks = tuple(map(min, chunks or self.shape, self.shape))

    def read(self, region: Region) -> np.ndarray:
        raise NotImplementedError

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = [] if key is ... else list(key) if isinstance(key, tuple) else [key]
        parts += [slice(None)] * (self.ndim - len(parts))
        picked = [range(length)[part] for part, length in zip(parts, self.shape, strict=True)]
        spans = [range(at, at + 1) if isinstance(at, int) else at for at in picked]
        shape = [len(at) for at in picked if isinstance(at, range)]
        if not all(spans):
            return np.empty(shape, self.dtype)
        region = tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans)
        block = self.read(region)[tuple(slice(None, None, span.step) for span in spans)]
        return block.reshape(shape).astype(self.dtype, copy=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def plane_chunks(axes: str, shape: Sequence[int]) -> list[int]:
    return [SIDE if a in "YX" else n if a == "S" else 1 for a, n in zip(axes, shape, strict=True)]


def indices(region: Region) -> Iterator[tuple[int, ...]]:
    return itertools.product(*(range(part.start, part.stop) for part in region))


def cells(region: Region, sides: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The tiles that a region touches, on a grid of these steps along its first axes."""
    pairs = zip(region, sides, strict=False)
    return itertools.product(*(range(p.start // side, -(-p.stop // side)) for p, side in pairs))


def overlap(
    region: Region, cell: Sequence[int], sides: Sequence[int], shape: Sequence[int]
) -> tuple[Region, Region]:
    """Where a region and one tile of a grid overlap, as slices of the tile and of the region.

    ``sides`` are the grid's steps, and ``shape`` is the tile's, which may be less at an edge.
    """
    inside, outside = [], []
    for part, at, side, length in zip(region, cell, sides, shape, strict=False):
        low, high = max(part.start, at * side), min(part.stop, at * side + length)
        inside.append(slice(low - at * side, high - at * side))
        outside.append(slice(low - part.start, high - part.start))
    return tuple(inside), tuple(outside)


class Raw(Stored):
    """Uncompressed values in C order, from ``offset`` on."""

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int] | None = None,
    ) -> None:
        super().__init__(shape, dtype, chunks)
        self.path, self.offset, self.on_disk = path.absolute(), offset, np.dtype(dtype)

    def _runs(self, region: Region, block: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The file offset and the bytes of each contiguous run of the region."""
        cut = max((a for a, n in enumerate(block.shape) if n < self.shape[a]), default=0)
        steps = [math.prod(self.shape[a + 1 :]) * block.itemsize for a in range(self.ndim)]
        first = self.offset + region[cut].start * steps[cut]
        rows = block.reshape(math.prod(block.shape[:cut]), -1).view(np.uint8)
        for index, row in zip(indices(region[:cut]), rows, strict=True):
            yield first + sum(map(operator.mul, index, steps)), row

    def read(self, region: Region) -> np.ndarray:
        block = np.empty(extent(region), self.on_disk)
        with self.path.open("rb") as file:
            for place, run in self._runs(region, block):
                file.seek(place)
                if file.readinto(run.data) < run.size:
                    raise ValueError(f"{self.path.name} is cut short.")
        return block

    def __setitem__(self, region: Region | EllipsisType, values: np.ndarray) -> None:
        region = tuple(slice(0, n) for n in self.shape) if region is ... else region
        with self.path.open("r+b") as file:
            for place, run in self._runs(region, np.ascontiguousarray(values, self.on_disk)):
                file.seek(place)
                file.write(run.data)


def complete_raw(path: Path, offset: int, shape: Sequence[int], dtype: DTypeLike, axes: str) -> Raw:
    """A `Raw` array, after checking that the file is long enough to hold it."""
    raw = Raw(path, offset, shape, dtype, plane_chunks(axes, shape))
    if (needed := offset + nbytes(raw)) > path.stat().st_size:
        raise ValueError(f"{path.name} is cut short: its header asks for {needed:,} bytes.")
    return raw


class Whole(Stored):
    """An array that ``load`` can only give all at once. It is kept after the first read."""

    _values: np.ndarray | None = None

    def __init__(
        self, load: Callable[[], np.ndarray], shape: Sequence[int], dtype: DTypeLike
    ) -> None:
        super().__init__(shape, dtype, None)
        self.load = load

    def read(self, region: Region) -> np.ndarray:
        with _LOADING:
            if self._values is None:
                require_memory(nbytes(self), "It cannot be read piece by piece.")
                self._values = self.load().reshape(self.shape)
        return self._values[region]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_values": None}


class Scaled(Stored):
    def __init__(self, base: Array, slope: float, intercept: float, dtype: DTypeLike) -> None:
        super().__init__(base.shape, dtype, getattr(base, "chunks", None))
        self.base, self.slope, self.intercept = base, float(slope), float(intercept)

    def read(self, region: Region) -> np.ndarray:
        return np.multiply(self.base[region], self.slope, dtype=float) + self.intercept


class _View(Stored):
    def __init__(
        self, base: Stored | zarr.Array, order: Sequence[int], picks: dict[int, int]
    ) -> None:
        super().__init__(
            [base.shape[a] for a in order], base.dtype, [base.chunks[a] for a in order]
        )
        self.base, self.order, self.picks = base, list(order), picks

    def read(self, region: Region) -> np.ndarray:
        parts = {axis: slice(at, at + 1) for axis, at in self.picks.items()}
        parts |= dict(zip(self.order, region, strict=True))
        block = self.base[tuple(parts[axis] for axis in range(self.base.ndim))]
        return block.transpose(*self.picks, *self.order)[(0,) * len(self.picks)]


def view(data: Array, order: Sequence[int], at: int = 0) -> Array:
    """Transpose without reading. Axes that ``order`` leaves out are fixed at the index ``at``."""
    if list(order) == list(range(data.ndim)):
        return data
    picks = {a: min(at, data.shape[a] - 1) for a in range(data.ndim) if a not in order}
    if not hasattr(data, "transpose"):
        return _View(data, order, picks)
    return data.transpose(*picks, *order)[tuple(picks.values())]


class Subsampled(Stored):
    """Every ``step``-th pixel along ``axes``, for a look at a plane too large to show whole."""

    def __init__(self, base: da.Array, axes: Sequence[int], step: int, remember: bool) -> None:
        self.rows = axes[0]
        self.steps = [step if axis in axes else 1 for axis in range(base.ndim)]
        shape = [-(-length // each) for length, each in zip(base.shape, self.steps, strict=True)]
        chunks = [
            (max(shape) if remember else SIDE) if axis in axes else base.chunksize[axis]
            for axis in range(base.ndim)
        ]
        super().__init__(shape, base.dtype, chunks)
        self.base = base if (stored := stored_behind(base)) is None else stored
        self.remember, self._lock = remember, threading.Lock()
        self._last: tuple[Region, np.ndarray] | None = None

    def read(self, region: Region) -> np.ndarray:
        if not self.remember:
            return self._gather(region)
        whole = tuple(
            slice(0, n) if step > 1 else part
            for part, step, n in zip(region, self.steps, self.shape, strict=True)
        )
        with self._lock:  # napari asks for the coarsest plane again at every move
            if self._last is None or self._last[0] != whole:
                self._last = whole, self._gather(whole)
            plane = self._last[1]
        parts = zip(region, self.steps, strict=True)
        return plane[tuple(part if step > 1 else slice(None) for part, step in parts)]

    def _gather(self, region: Region) -> np.ndarray:
        wide = [slice(p.start * s, p.stop * s) for p, s in zip(region, self.steps, strict=True)]
        thin, rows, bands = tuple(slice(None, None, s) for s in self.steps), wide[self.rows], []
        for top in range(rows.start, min(rows.stop, self.base.shape[self.rows]), SIDE):
            wide[self.rows] = slice(top, min(top + SIDE, rows.stop))
            bands.append(read(self.base, tuple(wide))[thin].copy())
        return np.concatenate(bands, self.rows)


def computable(data: Array) -> np.ndarray | da.Array:
    """As an array that takes arithmetic, and stays lazy if it was."""
    return data if isinstance(data, np.ndarray) else as_dask(data)


def nbytes(data: Array) -> int:
    return math.prod(data.shape) * data.dtype.itemsize


def placeholder(data: Array) -> np.ndarray:
    """An array of the same shape and type that takes no memory."""
    return np.broadcast_to(np.zeros((), data.dtype), data.shape)
