"""How a region is cut into tiles."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .geometry import Reach
from .tile import Stage

# Tiles of this many pixels stay in cache, and are long enough to hide Python's share.
TILE_PIXELS = 560_000
# All threads together aim to stay under this.
WORKING_BYTES = 176 << 20
# What a cut costs beyond its halo, in pixels. Short rows waste vector lanes and prefetching.
_CUT_COST = np.array([2, 2, 24])


def tile_bytes(core: Reach, limit: Reach, stage: Stage) -> int:
    """Working memory of one tile in an image of shape ``limit``."""
    sides = np.minimum(core + 2 * stage.halo, limit) + 2 * stage.pad + [0, 0, 32]
    return math.prod(sides.tolist()) * 4 * (stage.buffers + 2)


def tile_shape(shape: Reach, limit: Reach, stage: Stage, blocks: int, workers: int) -> Reach:
    """Choose tiles that fit in cache and memory and keep all workers busy, at little halo."""
    if not stage.exact:  # its result must not depend on the machine
        blocks, workers = 1, 2
    counts = np.ones(3, np.int64)
    while True:
        core = -(-shape // counts)
        ratios = np.where(core > 1, core / (stage.halo + _CUT_COST), 0)
        axis = int(ratios.argmax())
        tasks = int(counts.prod()) * blocks
        pixels = int(core.prod())
        if tile_bytes(core, limit, stage) * workers > WORKING_BYTES:
            affordable = 0.8
        elif tasks % workers and tasks < 4 * workers and pixels > TILE_PIXELS // 30:
            affordable = 2.0
        elif pixels > TILE_PIXELS:
            affordable = 12.0
        else:
            return core
        if ratios[axis] <= affordable:
            return core
        counts[axis] += 1 + counts[axis] // 8


def tiles(region: tuple[slice, ...], sides: list[int]) -> Iterator[tuple[slice, ...]]:
    """Cut a region; a side of 0 stands for single planes."""
    cuts = [
        [slice(i, min(i + side, part.stop)) for i in range(part.start, part.stop, side)]
        for part, side in zip(region, (max(side, 1) for side in sides), strict=True)
    ]
    # The last axis runs slowest: tiles side by side would wait on the same fresh pages of output.
    return ((*others, last) for last, *others in itertools.product(cuts[-1], *cuts[:-1]))
