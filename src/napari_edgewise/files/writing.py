"""What every format's writer is given."""

import json
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..engine import lazy
from ..engine.job import require_memory
from ..engine.threads import Progress
from ..plan.rounding import rounding_loss
from . import arrays, description, limits
from .arrays import Array
from .picture import Metadata, Picture

# Of the time that saving a lazy result takes, about this much goes into computing it.
_COMPUTING_FRACTION = 0.8
# What rounding loses is judged on about this many values of each plane or slab.
_SAMPLE_OF_A_PART = 4096
_SLAB_BYTES = 16 << 20


@dataclass
class Writing:
    """One output under way, in the staging directory ``folder``."""

    folder: Path
    record: Metadata
    progress: Progress
    workers: int | None
    remarks: list[str] = field(default_factory=list)
    done: float = 0.0
    _rounded_to: np.dtype | None = None
    _samples: list[np.ndarray] = field(default_factory=list)
    _clipped: int = 0

    def full_record(self, picture: Picture, title: str, held: Collection[str]) -> str:
        """The record as JSON, with the picture's description. ``held`` is what the format keeps."""
        self.remarks += description.losses(picture, title, held)
        return json.dumps(self.record | {"picture": description.describe(picture, held)})

    def store(self, array: Array, target: Array, fraction: float) -> None:
        array = arrays.computable(array)
        lazy.store(array, target, lambda f: self.progress(self.done + fraction * f), self.workers)
        self.done += fraction

    def computed(self, data: Array) -> Array:
        """The data, ready to be read in a file's order.

        A lazy result is computed in the order that suits its chunks, into a file of raw values.
        """
        if isinstance(data, np.ndarray | arrays.Raw):
            return data
        limits.require_disk(self.folder, arrays.nbytes(data))
        (path := self.folder / "values").touch()
        raw = arrays.Raw(path, 0, data.shape, data.dtype.newbyteorder("="))
        self.store(data, raw, _COMPUTING_FRACTION)
        return raw

    def in_memory(self, data: Array) -> np.ndarray:
        """The data as one array, for a library that needs it whole and makes copies of it."""
        require_memory(3 * arrays.nbytes(data), "Write OME-TIFF, OME-Zarr or NIfTI instead.")
        values = self.computed(data)[...]
        return np.ascontiguousarray(values, values.dtype.newbyteorder("="))

    def advance(self, fraction: float) -> None:
        """Report progress, as a ``fraction`` of the work that is left after `store`."""
        self.progress(self.done + (1 - self.done) * fraction)

    def slabs(self, data: Array, axis: int, rows: int | None = None) -> Iterator[np.ndarray]:
        """The data in C order, ``rows`` steps along ``axis`` at a time, with progress reports."""
        row_bytes = math.prod(data.shape[axis + 1 :]) * data.dtype.itemsize
        rows, passed = rows or max(_SLAB_BYTES // row_bytes, 1), 0
        for index in np.ndindex(data.shape[:axis]):
            for top in range(0, data.shape[axis], rows):
                slab = np.ascontiguousarray(data[(*index, slice(top, top + rows))])
                self.advance(passed / math.prod(data.shape))
                passed += slab.size
                yield slab

    def converted(self, picture: Picture, dtype: DTypeLike) -> Picture:
        self.remarks.append(f"written as {np.dtype(dtype)}: the format has no {picture.data.dtype}")
        return replace(picture, data=arrays.computable(picture.data).astype(dtype))

    def rounded(
        self, values: np.ndarray, dtype: np.dtype | str, bounds: tuple[int, int] | None = None
    ) -> np.ndarray:
        """As whole numbers of a type, within ``bounds`` if those are narrower than the type's."""
        low, high = bounds or (np.iinfo(dtype).min, np.iinfo(dtype).max)
        is_whole = values.dtype.kind != "f"
        if is_whole and low <= values.min() and values.max() <= high:
            return values.astype(dtype)
        whole = np.rint(np.nan_to_num(values))
        self._rounded_to = np.dtype(dtype)
        self._samples.append(values.flat[:: values.size // _SAMPLE_OF_A_PART | 1])
        self._clipped += int(np.count_nonzero((whole < low) | (whole > high) | np.isnan(values)))
        return np.clip(whole, low, high).astype(dtype)

    def all_remarks(self) -> list[str]:
        if self._rounded_to is None:
            return self.remarks
        clipped = f", and {self._clipped:,} pixel(s) did not fit its range" * bool(self._clipped)
        loss = rounding_loss(np.concatenate(self._samples), self._rounded_to)
        rounding = f"rounded to whole numbers, as the format demands{clipped}"
        return [*self.remarks, rounding, *filter(None, [loss])]
