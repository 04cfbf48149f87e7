"""Checks on the image, and what each of its axes means."""

import itertools
import math
import operator
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Region = tuple[slice, ...]


class Array(Protocol):
    """What NumPy, Dask and Zarr arrays, and the pixels of a file on disk, have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def ndim(self) -> int: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __array__(self) -> np.ndarray: ...
    def __getitem__(self, key: Any, /) -> Any: ...


def is_lazy(image: object) -> bool:
    """Whether the array is chunked and read on demand, as Dask's and Zarr's are."""
    return hasattr(image, "chunks") and hasattr(image, "dtype")


def as_image(image: Any) -> Any:
    """Return a NumPy or lazy array of real numbers, without copying."""
    if isinstance(image, str | os.PathLike):
        raise TypeError("The image must be an array, not a file name. Read the file first.")
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    if not is_lazy(image) and not isinstance(image, np.ma.MaskedArray):
        image = np.asarray(image)
    if image.dtype.kind == "c":
        raise TypeError("The image is complex. Filter its magnitude or its real part instead.")
    if image.dtype.kind not in "biuf":
        raise TypeError(f"The image must hold numbers, but its type is {image.dtype}.")
    if image.ndim < 2:
        raise ValueError(f"The image needs at least 2 dimensions, but it is {image.ndim}-D.")
    if 0 in image.shape:
        raise ValueError(f"The image is empty: its shape is {image.shape}.")
    return image


def float_type(dtype: np.dtype) -> np.dtype:
    """float32, or float64 for values that float32 cannot hold."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def _axis(name: str, axis: Any, ndim: int) -> int:
    if isinstance(axis, bool) or not hasattr(axis, "__index__"):
        raise TypeError(f"{name} must be given as whole numbers, not {axis!r}.")
    if not -ndim <= operator.index(axis) < ndim:
        raise ValueError(f"{name} names axis {axis}, which a {ndim}-D image does not have.")
    return operator.index(axis) % ndim


def _as_list(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"{name} must list one value for each filtered axis, not {values!r}.")
    return list(values)


def _spacing(spacing: Any, count: int) -> list[float]:
    sizes = [1.0] * count if spacing is None else _as_list("spacing", spacing)
    if len(sizes) != count:
        raise ValueError(f"spacing has {len(sizes)} values, but {count} axes are filtered.")
    try:
        sizes = [float(size) for size in sizes]
    except (TypeError, ValueError):
        raise TypeError(f"spacing must hold numbers, not {spacing!r}.") from None
    if not all(0 < size < math.inf for size in sizes):
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}.")
    return sizes


@dataclass(frozen=True)
class Layout:
    """Which axes are filtered, in the caller's order, and their spacing, the finest being 1.

    A ``series_axis`` is a joint axis: it is never cut, so each tile holds all of its entries.
    """

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    channel_axis: int | None
    spacing: tuple[float, ...]
    time_axis: int | None = None
    series_axis: int | None = None

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        axes: Any = None,
        channel_axis: Any = None,
        spacing: Any = None,
        time_axis: Any = None,
        series_axis: Any = None,
    ) -> "Layout":
        ndim = len(shape)
        given = {"channel_axis": channel_axis, "time_axis": time_axis, "series_axis": series_axis}
        named = {name: _axis(name, axis, ndim) for name, axis in given.items() if axis is not None}
        for (first, axis), (second, other) in itertools.combinations(named.items(), 2):
            if axis == other:
                raise ValueError(f"Axis {axis} is both the {first} and the {second}.")
        channel_axis, time_axis, series_axis = map(named.get, given)
        if axes is None:
            unnamed = channel_axis is None and ndim - 1 not in named.values()
            if unnamed and ndim > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 15:
                warnings.warn(
                    "This looks like an RGB image, whose colours would be mixed. Pass "
                    "channel_axis=-1, or axes=(-2, -1) if the last axis is one of space.",
                    stacklevel=2,
                )
            axes = [axis for axis in range(ndim) if axis not in named.values()]
            axes = axes if series_axis is not None and len(axes) == 3 else axes[-2:]
            if len(axes) < 2:
                raise ValueError(f"The image needs 2 dimensions besides its {' and '.join(named)}.")
        axes = tuple(_axis("axes", axis, ndim) for axis in _as_list("axes", axes))
        if len(axes) not in (2, 3):
            raise ValueError(f"axes must name 2 or 3 axes, not {len(axes)}.")
        if len(set(axes)) < len(axes):
            raise ValueError(f"axes has a repeated axis: {axes}.")
        for name, axis in named.items():
            if axis in axes:
                raise ValueError(f"Axis {axis} is both the {name} and one of the axes.")
        sizes = _spacing(spacing, len(axes))
        # Rounded, so that the same voxel in other units gives the same windows.
        relative = tuple(round(size / min(sizes), 9) for size in sizes)
        return cls(tuple(shape), axes, channel_axis, relative, time_axis, series_axis)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def series_length(self) -> int:
        return 1 if self.series_axis is None else self.shape[self.series_axis]

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)

    @property
    def stack_axes(self) -> list[int]:
        """The axes that count the planes: those not filtered, and then a volume's depth."""
        others = [a for a in range(len(self.shape)) if a not in (*self.axes, self.channel_axis)]
        return [*others, *self.axes[:-2]]

    def stack_place(self, starts: Sequence[int]) -> tuple[int, int]:
        """The index of the plane or volume that holds a pixel, and how many its channel has."""
        index, count = 0, 1
        for axis in self.stack_axes:
            if axis not in self.axes:
                index, count = index * self.shape[axis] + starts[axis], count * self.shape[axis]
        return index, count

    def series_places(self, starts: Sequence[int], count: int) -> list[tuple[int, int]]:
        """The `stack_place` of ``count`` entries of the series, or none if there is no series."""
        if self.series_axis is None:
            return []
        step = np.arange(len(starts)) == self.series_axis
        return [self.stack_place((starts + entry * step).tolist()) for entry in range(count)]

    def channel_of(self, index: Region) -> int:
        return 0 if self.channel_axis is None else index[self.channel_axis].start

    def blocks(self, region: Region) -> Iterator[Region]:
        """Split a region into the planes or volumes that are filtered one by one."""
        choices = [
            [part] if axis in self.axes else [slice(i, i + 1) for i in range(part.start, part.stop)]
            for axis, part in enumerate(region)
        ]
        return itertools.product(*choices)

    def as_zyx(self, block: np.ndarray) -> np.ndarray:
        """View one plane or volume with exactly three axes."""
        others = [axis for axis in range(block.ndim) if axis not in self.axes]
        view = block.transpose(*others, *self.axes)[(0,) * len(others)]
        return view if view.ndim == 3 else view[None]

    def as_tile(self, block: np.ndarray) -> np.ndarray:
        """View one plane or volume as (z, y, x), or a series of them as (entry, z, y, x)."""
        if self.series_axis is None:
            return self.as_zyx(block)
        kept = self.series_axis, *self.axes
        others = [axis for axis in range(block.ndim) if axis not in kept]
        view = block.transpose(*others, *kept)[(0,) * len(others)]
        return view if view.ndim == 4 else view[:, None]

    def along_axes(self, zyx: Sequence[int]) -> list[int]:
        """Spread a size or a margin in (z, y, x) over the image's axes.

        It spans the whole of a series, and is 0 on the other axes that are not filtered.
        """
        values = dict(zip(reversed(self.axes), reversed(list(zyx)), strict=False))
        if self.series_axis is not None:
            values[self.series_axis] = self.series_length
        return [int(values.get(axis, 0)) for axis in range(len(self.shape))]

    def zyx(self, values: Sequence[int], missing: int) -> NDArray[np.int64]:
        """Pick the (z, y, x) values out of one value per image axis."""
        return np.array([missing, *(values[axis] for axis in self.axes)][-3:], np.int64)


def grow(region: Region, margins: Sequence[int], shape: Sequence[int]) -> Region:
    """Add margins to a region, without leaving the array."""
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, margin, length in zip(region, margins, shape, strict=True)
    )


def within(inner: Sequence[slice | range], outer: Sequence[slice | range]) -> Region:
    """Where one region lies in another."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def overlap(first: Region, second: Region) -> Region:
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    return tuple(slice(start, max(start, stop)) for start, stop in zip(starts, stops, strict=True))


def shifted(region: Region, window: Region) -> Region:
    """Where a region of a window lies in the image."""
    pairs = zip(region, window, strict=True)
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in pairs)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)
