"""A tile: one piece of an image with its halo, laid out for the kernels."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import borders, linear
from ..kernels.jit import Buffer, Indices, floats
from ..kernels.simd import LANES
from .geometry import Geometry, Reach, Taps, taps_reach
from .padding import mirror_tables

NOTHING: Buffer = np.empty(0, np.float32)
_ONE: Buffer = np.ones(1, np.float32)
NOWHERE: Reach = np.zeros(3, np.int64)

# Pixels times their cost between two looks at the cancel flag: some tens of milliseconds.
_BATCH_WORK = 50_000_000
# Each thread keeps this many bytes of buffers, since fresh pages cost as much as a fast filter.
_KEPT_BYTES = 32 << 20
_recycled = threading.local()


@dataclass(frozen=True)
class Stage:
    """A local operation.

    ``apply(tile, source, reach)`` gets a mirrored buffer that is valid ``halo + reach`` around
    the tile's core, and must not change it. It returns ``"image"`` and any maps, valid ``reach``
    around the core. No single kernel looks further than ``pad``. A solver whose true reach is
    longer than its halo is not ``exact``. ``buffers`` is about how many it holds at once.
    """

    apply: Callable[["Tile", Buffer, Reach], dict[str, Buffer]]
    halo: Reach
    pad: Reach
    buffers: int = 4
    exact: bool = True


class Tile:
    """Buffers hold ``(value - offset) * gain``; ``origin`` is where they start in the image."""

    def __init__(
        self,
        shape: Reach,
        core: tuple[slice, ...],
        origin: Reach,
        pad: Reach,
        report: Callable[[float], None],
    ) -> None:
        self.shape, self.core, self.origin, self.pad = shape, core, origin, pad
        self.offset, self.gain = 0.0, 1.0
        self._report, self._fraction = report, 0.0
        depth, height, width = (shape + 2 * pad).tolist()
        # An odd number of cache lines keeps rows out of each other's cache sets.
        stride = ((width + 2 * LANES - 2) // LANES | 1) * LANES
        self._box = (depth, height, stride)
        self.size = depth * height * stride
        self.strides = np.array([height * stride, stride, 1], np.int64)
        self._inside = tuple(map(slice, pad.tolist(), (pad + shape).tolist()))
        self._spans: dict[bytes, tuple[Indices, int]] = {}
        self._free: list[Buffer] = _recycled.__dict__.pop("buffers", [])
        self._taken: list[Buffer] = []
        self._spare: Buffer | None = None

    def release(self) -> None:
        """Hand the buffers on to this thread's next tile."""
        kept = self._taken + self._free
        while sum(buffer.nbytes for buffer in kept) > _KEPT_BYTES:
            kept.pop()
        _recycled.buffers = kept

    def halved(self, source: Buffer, reach: Reach) -> tuple["Tile", Buffer]:
        """A tile of 2 x 2 means in each plane, whose core covers this one's grown by ``reach``.

        The pairs are fixed to the image, so a tile that starts on an odd pixel drops it.
        """
        skip, factor = self.origin % 2 * [0, 1, 1], np.array([1, 2, 2])
        shape = -(-(self.shape - skip) // factor)
        core = tuple(
            slice(max(start - odd, 0) // by, -(-(stop - odd) // by))
            for (start, stop), odd, by in zip(self.bounds(reach), skip, factor, strict=True)
        )
        coarse = Tile(shape, core, -(-self.origin // factor), self.pad, lambda _: self.check())
        return coarse, self.halve(source, coarse)

    def _pairs(self, buffer: Buffer, coarse: "Tile") -> list[Buffer]:
        _, top, left = self.pad + self.origin % 2
        planes, (_, height, width) = buffer.reshape(self._box)[self._inside[0]], 2 * coarse.shape
        corners = (top, left), (top, left + 1), (top + 1, left), (top + 1, left + 1)
        return [planes[:, y : y + height - 1 : 2, x : x + width - 1 : 2] for y, x in corners]

    def halve(self, source: Buffer, coarse: "Tile") -> Buffer:
        (a, b, c, d), means = self._pairs(source, coarse), coarse.empty()
        coarse.view(means)[...] = ((a + d) + (b + c)) / 4
        return coarse.mirror(means)

    def double(self, source: Buffer, coarse: "Tile") -> Buffer:
        """Spread each value of a halved tile over its four pixels."""
        target = self.full(0)
        for quarter in self._pairs(target, coarse):
            quarter[...] = coarse.view(source)
        return self.mirror(target)

    def empty(self, count: int = 1) -> Buffer:
        """A buffer, or ``count`` of them end to end."""
        size = self.size * count
        while self._free and len(self._free[-1]) < size + LANES:
            self._free.pop()
        memory = self._free.pop() if self._free else np.empty(size + size // 8 + LANES, np.float32)
        self._taken.append(memory)
        # The first pixel of each row starts a cache line.
        start = (-(memory.ctypes.data // 4) - int(self.pad[2])) % LANES
        return memory[start : start + size]

    def full(self, value: float, count: int = 1) -> Buffer:
        buffer = self.empty(count)
        buffer.fill(value)
        return buffer

    def copy(self, source: Buffer) -> Buffer:
        buffer = self.empty()
        buffer[:] = source
        return buffer

    def padded(self, buffer: NDArray[Any]) -> NDArray[Any]:
        return buffer.reshape(self._box)[:, :, : self.shape[2] + 2 * self.pad[2]]

    def view(self, buffer: NDArray[Any]) -> NDArray[Any]:
        """The tile with its halo, without the padding."""
        return buffer.reshape(self._box)[self._inside]

    def mirror(self, buffer: Buffer, depth: Reach | None = None) -> Buffer:
        """Fill the padding, all of it or to a given depth."""
        sizes = self.shape, self.pad, self.pad if depth is None else depth, self.strides
        tables = mirror_tables(*(tuple(each.tolist()) for each in sizes))
        borders.mirror(*tables, self._box[2], buffer)
        return buffer

    def scaled(self, intensity: float) -> np.float32:
        """A positive difference of intensity in the buffers' units, safe to square and invert."""
        return np.float32(min(max(intensity * self.gain, 1 / borders.LARGEST), borders.LARGEST))

    def level(self, intensity: float) -> np.float32:
        """An intensity in the buffers' units."""
        shifted = (intensity - self.offset) * self.gain
        return np.float32(min(max(shifted, -borders.LARGEST), borders.LARGEST))

    def offsets(self, points: NDArray[np.int64]) -> Indices:
        return np.ascontiguousarray(points @ self.strides)

    def line(self, axis: int, radius: int) -> Indices:
        return np.arange(-radius, radius + 1, dtype=np.int64) * self.strides[axis]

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

    def passes(self, count: int, step: Reach, reach: Reach) -> Iterator[tuple[int, Reach]]:
        """Number the passes, each with how far it must reach for those that follow."""
        for index in range(count):
            self.check(index / count)
            yield index, reach + step * (count - 1 - index)

    def iterate(
        self,
        source: Buffer,
        count: int,
        step: Reach,
        reach: Reach,
        advance: Callable[[Buffer, Buffer, Reach, int], None],
    ) -> Buffer:
        """Feed ``advance(source, target, reach, index)`` its own mirrored output."""
        targets = [self.empty() for _ in range(min(count, 2))]
        for index, far in self.passes(count, step, reach):
            advance(source, targets[index % 2], far, index)
            source = self.mirror(targets[index % 2])
        return source

    def blur(
        self, source: Buffer, taps: Taps, reach: Reach, target: Buffer | None = None
    ) -> Buffer:
        """Correlate a mirrored buffer along each axis in turn. The result is mirrored too."""
        z, y, x = (along.astype(np.float32) for along in taps)
        plane, row, _ = self.strides.tolist()
        if len(z) > 1:
            self._spare = self.empty() if self._spare is None else self._spare
            far = reach + taps_reach(taps) * [0, 1, 1]
            self.run(linear.correlate, far, source, self._spare, plane, z, _ONE, cost=len(z))
            source = self.mirror(self._spare)
        target = self.empty() if target is None else target
        self.run(linear.correlate, reach, source, target, row, y, x, cost=len(y) + len(x))
        return self.mirror(target)
