"""Running a stage on a part of a tile, or on the true pixels of an enlarged image."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Buffer, Indices
from .geometry import Reach
from .layout import Layout, Region
from .tile import NOWHERE, Stage, Tile

Runs = tuple[int, ...]

# Lanczos interpolation reads this many samples on each side. Fewer would blur fine detail.
LOBES = 3


def cropped(stage: Stage) -> Stage:
    """The same stage on a tile of its own, so that a wider halo around it costs it no memory."""

    def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
        outer, inner = (np.array(tile.bounds(far)).T for far in (reach + stage.halo, reach))
        part = tuple(map(slice, *outer))
        core = tuple(map(slice, *inner - outer[0]))
        small = tile.child(outer[1] - outer[0], core, tile.origin + outer[0], stage.pad)
        small.view(values := small.empty())[...] = tile.view(source)[part]
        results = {}
        for name, buffer in stage.apply(small, small.mirror(values), NOWHERE).items():
            if len(buffer):
                results[name] = tile.empty()
                tile.view(results[name])[part] = small.view(buffer)
        return results

    return replace(stage, apply=apply, buffers=4)


@lru_cache(maxsize=16)
def _starts(runs: Runs, length: int) -> Indices:
    sizes = np.pad(runs, (0, length // runs[-1] + 1), "edge")
    starts = np.cumsum(sizes) - sizes
    return starts[starts < length]


def interpolate(samples: NDArray[Any], axis: int, places: NDArray[Any]) -> NDArray[Any]:
    """The samples along one axis, read at fractional indices."""
    taps = np.floor(places).astype(np.int64) + np.arange(1 - LOBES, LOBES + 1)[:, None]
    weights = np.sinc(places - taps) * np.sinc((places - taps) / LOBES)
    weights = (weights / weights.sum(axis=0)).astype(samples.dtype)
    spread = [-1 if other == axis else 1 for other in range(samples.ndim)]
    parts = zip(taps, weights, strict=True)
    return reduce(
        np.add, (samples.take(at, axis, mode="clip") * w.reshape(spread) for at, w in parts)
    )


@dataclass(frozen=True)
class Enlargement:
    """How many rows, and columns, each true pixel became. The last number goes on to the end.

    The pixels between the true ones were ``interpolated``, or else repeat them.
    """

    rows: Runs = (1,)
    columns: Runs = (1,)
    interpolated: bool = False

    @property
    def factors(self) -> tuple[float, ...]:
        """The usual enlargement along y and x. The first run may be cut short."""
        return tuple(float(np.mean(runs[1:] or runs)) for runs in (self.rows, self.columns))

    def starts(self, height: int, width: int) -> tuple[Indices, Indices]:
        """The rows and columns that hold the true pixels."""
        return _starts(self.rows, int(height)), _starts(self.columns, int(width))

    def sizes(self, sizes: tuple[float, ...]) -> tuple[float, ...]:
        """The true pixels' spacing, the finest being 1."""
        true = np.array(sizes) * (1, *np.round(self.factors, 1))[-len(sizes) :]
        return tuple((true / true.min()).tolist())

    def layout(self, layout: Layout) -> Layout:
        shape, plane = list(layout.shape), layout.axes[-2:]
        for axis, starts in zip(plane, self.starts(*(shape[a] for a in plane)), strict=True):
            shape[axis] = len(starts)
        return replace(layout, shape=tuple(shape), spacing=self.sizes(layout.spacing))

    def around(self, stage: Stage, tolerance: float) -> Stage:
        """Run a stage on the true pixels alone, and enlarge its results again.

        What the true pixels do not explain, such as a caption added later, is kept. Among
        interpolated pixels, those are the ones over ``tolerance`` from what was expected.
        """

        def apply(tile: Tile, source: Buffer, reach: Reach) -> dict[str, Buffer]:
            grid = _Grid(self, tile, reach, stage.pad)
            true = grid.shrink(source)
            results = stage.apply(grid.coarse, true, NOWHERE)
            rest = tile.view(source) - grid.enlarge(true, self.interpolated)
            enlarged = {name: tile.empty() for name, buffer in results.items() if len(buffer)}
            for name, target in enlarged.items():
                smoothly = self.interpolated and name == "image"
                tile.view(target)[...] = grid.enlarge(results[name], smoothly)
            image = tile.view(enlarged["image"])
            if self.interpolated:
                np.copyto(image, tile.view(source), where=abs(rest) > tile.units.scaled(tolerance))
            else:
                image += rest
            return enlarged

        longest = np.array([1, max(self.rows), max(self.columns)])
        halo = (stage.halo + np.array([0, LOBES + 1, LOBES + 1])) * longest
        return replace(stage, apply=apply, halo=halo, pad=np.minimum(stage.pad, 1))


class _Grid:
    """The true pixels within a tile, as a tile of their own."""

    def __init__(self, enlargement: Enlargement, fine: Tile, reach: Reach, pad: Reach) -> None:
        self.fine, (depth, *bounds) = fine, fine.bounds(reach)
        self.picks: list[Indices] = []
        self.places: list[NDArray[np.float64]] = []
        core, origin, extent = [slice(*depth)], [fine.origin[0]], [fine.extent[0]]
        every = enlargement.starts(*fine.extent[1:])
        for axis, starts, (start, stop) in zip((1, 2), every, bounds, strict=True):
            pixels = fine.origin[axis] + np.arange(fine.shape[axis])
            first, last = np.searchsorted(starts, [pixels[0], pixels[-1] + 1])
            first = min(first, last - 1)  # a tile may lie within one run
            self.picks.append(np.maximum(starts[first:last] - pixels[0], 0))
            places = np.interp(pixels, starts, np.arange(len(starts))) - first
            self.places.append(places)
            near = int(places[start]) - LOBES, int(places[stop - 1]) + LOBES + 1
            core.append(slice(max(near[0], 0), min(near[1], last - first)))
            origin.append(first)
            extent.append(len(starts))
        shape = np.array([fine.shape[0], *map(len, self.picks)])
        self.coarse = fine.child(shape, tuple(core), np.array(origin), pad, np.array(extent))
        if (shares := fine.own_noise_left()) is not None:
            self.coarse.shares = self.coarse.origin, shares[:, self.picks[0]][..., self.picks[1]]

    def shrink(self, source: Buffer) -> Buffer:
        rows, columns = self.picks
        self.coarse.view(true := self.coarse.empty())[...] = self.fine.view(source)[:, rows][
            ..., columns
        ]
        return self.coarse.mirror(true)

    def enlarge(self, buffer: Buffer, smoothly: bool) -> NDArray[np.float32]:
        values = self.coarse.view(buffer)
        for axis, places in enumerate(self.places, 1):
            if smoothly:
                values = interpolate(values, axis, places)
            else:
                values = values.take(np.floor(places).astype(np.int64), axis, mode="clip")
        return values


class TruePixels:
    """An enlarged image, read as if it were not."""

    chunks = None  # so that nothing tries to read it whole

    def __init__(self, image: Any, layout: Layout, enlargement: Enlargement) -> None:
        self.image, self.dtype, plane = image, image.dtype, layout.axes[-2:]
        starts = enlargement.starts(*(layout.shape[axis] for axis in plane))
        self._starts = dict(zip(plane, starts, strict=True))

    def covering(self, region: Region) -> Region:
        """Where a region of the enlarged image lies in this one."""
        box = list(region)
        for axis, starts in self._starts.items():
            first, last = np.searchsorted(starts, [box[axis].start, box[axis].stop - 1], "right")
            box[axis] = slice(int(first) - 1, int(last))
        return tuple(box)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        picks = {axis: starts[region[axis]] for axis, starts in self._starts.items()}
        wide = [
            slice(int(picks[axis][0]), int(picks[axis][-1]) + 1) if axis in picks else part
            for axis, part in enumerate(region)
        ]
        part = np.asanyarray(self.image[tuple(wide)])
        for axis, picked in picks.items():
            part = part.take(picked - picked[0], axis)
        return part
