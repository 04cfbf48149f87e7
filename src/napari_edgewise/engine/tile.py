"""A tile: one piece of an image with its halo, laid out for the kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import borders
from ..kernels.jit import Buffer, Indices, floats
from ..kernels.simd import LANES
from .geometry import Geometry, Reach
from .memory import Pool
from .mirror import mirror_tables
from .units import Units

NOTHING: Buffer = np.empty(0, np.float32)
NOWHERE: Reach = np.zeros(3, np.int64)

# What merging frames did to a pixel: how much it changed, in the image's units, and the fraction of
# its noise's sigma that is left.
MERGE_RECORD = np.dtype([("change", np.float32), ("noise_left", np.float32)])
MergeRecord = NDArray[np.void]

# The work (pixels times their cost) between two checks for a cancel: some tens of milliseconds.
_BATCH_WORK = 50_000_000


@dataclass(frozen=True)
class Stage:
    """A local operation.

    ``apply(tile, source, reach)`` gets a mirrored buffer that is valid ``halo + reach`` around
    the tile's core, and must not change it. It returns ``"image"`` and any maps, valid ``reach``
    around the core. No single kernel looks further than ``pad``. A solver whose true reach is
    longer than its halo is not ``exact``. ``buffers`` is about how many it holds at once.
    Regions that hold the value ``unmeasured`` are treated as missing pixels.
    """

    apply: Callable[["Tile", Buffer, Reach], dict[str, Buffer]]
    halo: Reach
    pad: Reach
    buffers: int = 4
    exact: bool = True
    # Whether its halo is so costly that larger tiles are worth their memory.
    roomy: bool = False
    unmeasured: float | None = None
    # How far beyond the tile its buffers reach, besides their padding.
    margin: Reach | int = 0
    # The stages that it runs on smaller tiles of their own, whose memory counts too.
    nested: tuple["Stage", ...] = ()
    # If not 0, its halo is so wide that a region is cut only until a tile fits in this many bytes.
    memory: int = 0


class Tile:
    """Makes flat buffers of its shape, and runs kernels on them.

    ``shape`` counts the ``core``, whose result is wanted, and the halo of real pixels around it.
    Beyond it each buffer has ``pad`` more pixels, which mirror the border, so that no kernel has
    to test for one. ``origin`` is where it lies in a plane or volume of the size ``extent``.
    ``stack`` is that plane's or volume's index, and how many the channel has. In a movie,
    ``merge_record`` is the origin and the values of a box of `MERGE_RECORD`.
    ``filled`` marks the missing pixels, whose values were made up from their neighbours.
    A transform may use ``threads``, which is over 1 when there are fewer tiles than workers.

    The tile of a ``series`` lists the ``stack`` of each entry. Its buffers hold all the entries
    end to end, and their views have a first axis for them. ``written`` is the part of a view that
    goes into the result.
    """

    def __init__(
        self,
        shape: Reach,
        core: tuple[slice, ...],
        origin: Reach,
        pad: Reach,
        report: Callable[[float], None],
        series: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.series, self.written = series, core
        self.shape, self.core, self.origin, self.pad = shape, core, origin, pad
        self.units, self.extent, self.stack = Units(), origin + shape, (0, 1)
        self.merge_record: tuple[Reach, MergeRecord] | None = None
        self.filled: NDArray[np.bool_] | None = None
        self.threads = 1
        self._report, self._fraction = report, 0.0
        depth, height, width = (shape + 2 * pad).tolist()
        # An odd number of cache lines keeps rows out of each other's cache sets.
        stride = ((width + 2 * LANES - 2) // LANES | 1) * LANES
        self._box = (len(series), depth, height, stride) if series else (depth, height, stride)
        self.size = math.prod(self._box)
        self.strides = np.array([height * stride, stride, 1], np.int64)
        inside = map(slice, pad.tolist(), (pad + shape).tolist())
        self._inside: tuple[slice, ...] = (*[slice(None)] * bool(series), *inside)
        self._spans: dict[bytes, tuple[Indices, int]] = {}
        self._pool = Pool()

    def child(
        self,
        shape: Reach,
        core: tuple[slice, ...],
        origin: Reach,
        pad: Reach,
        extent: Reach | None = None,
    ) -> "Tile":
        """Another tile of the same plane or volume, in the same units."""
        tile = Tile(shape, core, origin, np.maximum(pad, np.minimum(self.pad, 1)), self.check)
        tile.units, tile.stack, tile.merge_record = self.units, self.stack, self.merge_record
        tile.extent, tile.threads = self.extent if extent is None else extent, self.threads
        return tile

    def own_merge_record(self) -> MergeRecord | None:
        """The ``merge_record`` of this tile's pixels, as (z, y, x)."""
        if self.merge_record is None:
            return None
        start = self.origin - self.merge_record[0]
        return self.merge_record[1][tuple(map(slice, start, start + self.shape))]

    def release(self) -> None:
        """Hand the buffers on to this thread's next tile."""
        self._pool.release()

    def empty(self, count: int = 1) -> Buffer:
        """A buffer, or ``count`` of them end to end. Each row's first pixel starts a cache line."""
        return self._pool.take(self.size * count, int(self.pad[2]))

    @cached_property
    def scratch(self) -> Buffer:
        """For a step that needs a buffer only until it returns."""
        return self.empty()

    def full(self, value: float, count: int = 1) -> Buffer:
        buffer = self.empty(count)
        buffer.fill(value)
        return buffer

    def copy(self, source: Buffer) -> Buffer:
        buffer = self.empty()
        buffer[:] = source
        return buffer

    def padded(self, buffer: NDArray[Any]) -> NDArray[Any]:
        return buffer.reshape(self._box)[..., : self.shape[2] + 2 * self.pad[2]]

    def view(self, buffer: NDArray[Any]) -> NDArray[Any]:
        """The tile with its halo, without the padding."""
        return buffer.reshape(self._box)[self._inside]

    def mirror(self, buffer: Buffer, depth: Reach | None = None) -> Buffer:
        """Fill the padding, all of it or to a given depth."""
        tables = self._whole_tables if depth is None else self._tables(depth)
        borders.mirror(*tables, self._box[-1], buffer)
        return buffer

    def _tables(self, depth: Reach) -> tuple[Indices, Indices, Indices]:
        sizes = self.shape, self.pad, depth, self.strides
        return mirror_tables(*(tuple(each.tolist()) for each in sizes))

    @cached_property
    def _whole_tables(self) -> tuple[Indices, Indices, Indices]:
        return self._tables(self.pad)

    def offsets(self, points: NDArray[np.int64]) -> Indices:
        return np.ascontiguousarray(points @ self.strides)

    def axes(self, geometry: Geometry) -> tuple[Indices, Buffer]:
        """Stride and inverse spacing of each filtered axis."""
        return self.strides[-geometry.ndim :], floats(geometry.scales[-geometry.ndim :])

    def bounds(self, reach: Reach) -> list[tuple[int, int]]:
        """Start and stop, along each axis, of the core grown by ``reach``."""
        return [
            (max(part.start - far, 0), min(part.stop + far, length))
            for part, far, length in zip(
                self.core, reach.tolist(), self.shape.tolist(), strict=True
            )
        ]

    def span(self, reach: Reach) -> tuple[Indices, int]:
        """The rows of the core grown by ``reach``, and their width."""
        key = reach.tobytes()
        if key not in self._spans:
            (z0, z1), (y0, y1), (x0, x1) = self.bounds(reach)
            plane, row, _ = self.strides.tolist()
            first = int(self.pad @ self.strides) + x0
            rows = np.arange(first + y0 * row, first + y1 * row, row, dtype=np.int64)
            if z1 > 1:
                rows = (np.arange(z0, z1)[:, None] * plane + rows).ravel()
            self._spans[key] = rows, x1 - x0
        return self._spans[key]

    def run(self, kernel: Callable[..., Any], reach: Reach, *arguments: Any, cost: int = 1) -> None:
        """Run a kernel on the core grown by ``reach``, in batches short enough to cancel."""
        rows, width = self.span(reach)
        batch = max(_BATCH_WORK // (max(width, LANES) * max(cost, 1)), 1)
        for start in range(0, len(rows), batch):
            self.check()
            kernel(rows[start : start + batch], width, *arguments)

    def check(self, fraction: float = 0.0) -> None:
        """Report how much of the tile is done, and raise if the run was cancelled."""
        self._fraction = max(self._fraction, fraction)
        self._report(self._fraction)

    def iterate(
        self,
        source: Buffer,
        count: int,
        step: Reach,
        reach: Reach,
        advance: Callable[[Buffer, Buffer, Reach, int], None],
    ) -> Buffer:
        """Feed ``advance(source, target, reach, index)`` its own mirrored output.

        A pass looks ``step`` around each pixel, so the earlier ones must reach further.
        """
        targets = [self.empty() for _ in range(min(count, 2))]
        for index in range(count):
            self.check(index / count)
            advance(source, targets[index % 2], reach + step * (count - 1 - index), index)
            source = self.mirror(targets[index % 2])
        return source
