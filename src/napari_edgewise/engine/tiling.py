"""How a region is cut into tiles, which the threads then filter one at a time.

A tile's "core" is the part that it writes, and its "halo" the border that it must also read. More
cuts save memory and share the work better, but each one has a halo computed twice.

The numbers here are judged by ``scripts/benchmark speed`` and ``scripts/benchmark scale``.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .geometry import Reach
from .tile import Stage

# Larger tiles than this fall out of the cache. In much smaller ones, Python's overhead shows.
TILE_PIXELS = 560_000
# All threads together aim to stay under this (test_tiles_bound_the_working_memory).
WORKING_BYTES = 176 << 20
# The threads may take this much if each then needs only one tile, or if a core would be idle.
MOST_BYTES = 250 << 20
# The preview of one plane of a volume reads the planes beside it too. Within the usual memory, its
# tiles would be mostly halo.
_VIEW_BYTES = 640 << 20
# What a cut along (z, y, x) costs beyond its halo, in pixels. Short rows waste vector lanes.
_CUT_COST = np.array([2, 2, 24])
# A side is cut only while it is over this many times what the cut costs. The more pressing the
# reason, the more waste is accepted: to fit in memory, to occupy all workers, or to fit in cache.
_RATIO_FOR_MEMORY, _RATIO_FOR_BALANCE, _RATIO_FOR_CACHE = 0.8, 2.0, 12.0
# With this many tiles for each worker, an uneven last round leaves them idle only briefly.
_ENOUGH_TILES_EACH = 4
# A tile under TILE_PIXELS / _SMALLEST_DIVISOR is done too soon to be worth sharing between threads.
_SMALLEST_DIVISOR = 30
# A `Stage.roomy` stage uses this divisor, as its wide halo leaves another thread less to gain.
_SMALLEST_ROOMY_DIVISOR = 5
# Each round adds 1 + count // _GROWTH_DIVISOR tiles along an axis, so a huge image takes few.
_GROWTH_DIVISOR = 8
# A filter that is only nearly exact gives slightly different pixels on different tiles. So it is
# always cut as for this many workers, or its result would depend on the machine.
_FIXED_WORKERS = 2
# Rows are rounded up to whole vectors, which adds about this many pixels at most.
_ROW_SLACK = 32
# Room for this many buffers is allowed beyond those that the filter declares.
_EXTRA_BUFFERS = 2


def tile_bytes(core: Reach, shape: Reach, limit: Reach, stage: Stage) -> int:
    """Working memory of one tile of a region of this ``shape``, in an image of shape ``limit``."""
    # Each half of an image has a halo on one side only.
    halos = np.where((shape == limit) & (2 * core >= shape), 1, 2)
    sides = np.minimum(core + halos * stage.halo, limit) + 2 * (stage.pad + stage.margin)
    sides[2] += _ROW_SLACK
    own = math.prod(sides.tolist()) * np.float32().itemsize * (stage.buffers + _EXTRA_BUFFERS)
    return own + sum(tile_bytes(core, shape, limit, inner) for inner in stage.nested)


def for_series(stage: Stage, length: int) -> Stage:
    """The stage with as many buffers of one plane or volume as it needs on a series."""
    return replace(stage, buffers=(stage.buffers + _EXTRA_BUFFERS) * length - _EXTRA_BUFFERS)


def tile_shape(shape: Reach, limit: Reach, stage: Stage, blocks: int, workers: int) -> Reach:
    """Choose tiles that fit in cache and memory and keep all workers busy, with little halo.

    There are ``blocks`` regions of this ``shape`` to filter, in an image of shape ``limit``.
    """
    if not stage.exact:
        blocks, workers = 1, _FIXED_WORKERS
    counts = np.ones(3, np.int64)
    is_view = workers > 1 and bool(np.any((shape == 1) & (limit > 1) & (stage.halo > 0)))
    smallest = TILE_PIXELS // (_SMALLEST_ROOMY_DIVISOR if stage.roomy else _SMALLEST_DIVISOR)
    while True:
        core = -(-shape // counts)
        # The next cut goes across the side that is longest for what a cut there costs.
        ratios = np.where(core > 1, core / (stage.halo + _CUT_COST), 0)
        axis = int(ratios.argmax())
        tasks = int(counts.prod()) * blocks
        pixels = int(core.prod())
        unbalanced = tasks % workers and tasks < _ENOUGH_TILES_EACH * workers
        room = _VIEW_BYTES if is_view else WORKING_BYTES if tasks > workers else MOST_BYTES
        if stage.memory:
            if tile_bytes(core, shape, limit, stage) <= stage.memory:
                return core
            affordable = _RATIO_FOR_MEMORY
        elif tile_bytes(core, shape, limit, stage) * workers > room:
            affordable = _RATIO_FOR_BALANCE if stage.roomy else _RATIO_FOR_MEMORY
        elif unbalanced and pixels > smallest:
            affordable = _RATIO_FOR_BALANCE
        elif pixels > TILE_PIXELS:
            affordable = _RATIO_FOR_CACHE
        else:
            return core
        if ratios[axis] <= affordable:
            return core
        counts[axis] += 1 + counts[axis] // _GROWTH_DIVISOR


def tiles(region: tuple[slice, ...], sides: list[int]) -> Iterator[tuple[slice, ...]]:
    """Cut a region; a side of 0 stands for single planes."""
    cuts = [
        [slice(i, min(i + side, part.stop)) for i in range(part.start, part.stop, side)]
        for part, side in zip(region, (max(side, 1) for side in sides), strict=True)
    ]
    # The last axis changes slowest. Tiles side by side write to the same pages of the new output,
    # and their threads would wait for each other while the system first provides those pages.
    return ((*others, last) for last, *others in itertools.product(cuts[-1], *cuts[:-1]))
