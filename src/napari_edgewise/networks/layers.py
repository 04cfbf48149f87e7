"""Feature maps and weights, laid out as the convolution kernels read them."""

from importlib import resources

import numpy as np

from ..kernels import winograd
from ..kernels.convolution import PIXELS, convolve
from ..kernels.jit import Buffer, Indices
from ..kernels.simd import LANES

Box = tuple[slice, slice]


def aligned(size: int) -> Buffer:
    """Zeros that start a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-(memory.ctypes.data // 4) % LANES :][:size]


def aligned_copy(values: Buffer) -> Buffer:
    copy = aligned(values.size).reshape(values.shape)
    copy[...] = values
    return copy


def read_weights(package: str, name: str) -> dict[str, Buffer]:
    """In PyTorch's order of axes. The file holds plain arrays, and nothing in it is executed."""
    path = resources.files(package) / name
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}


def grouped(by_output: Buffer) -> Buffer:
    """Weights by (output, input) as (group, input, lane)."""
    return by_output.reshape(-1, LANES, by_output.shape[1]).transpose(0, 2, 1)


class FeatureMap:
    """``channels`` values for each block of ``block`` pixels a side, in a frame of zeros."""

    def __init__(self, shape: tuple[int, int], block: int, channels: int) -> None:
        self.block, self.channels = block, channels
        height, width = (side // block + 2 for side in shape)
        self.stride = width * channels
        # The kernels read a little past the end.
        self.values = aligned((height + winograd.SIDE) * self.stride + 2 * PIXELS * channels)
        self.inside = self.values[: height * self.stride].reshape(height, width, -1)[1:-1, 1:-1]

    def starts(self, rows: Indices, column: Indices | int) -> Indices:
        """The index of the blocks at these pixels."""
        return (rows // self.block + 1) * self.stride + (column // self.block + 1) * self.channels


def squares(source: FeatureMap, target: FeatureMap, box: Box) -> Indices:
    """The box as the squares of a 3 x 3 layer."""
    block, side = source.block, winograd.SIDE
    rows, columns = (np.arange(part.start, part.stop, side * block) for part in box)
    found = np.empty((len(rows), len(columns), 4), np.int64)
    found[..., 0] = source.starts(rows[:, None] - block, columns - block)
    found[..., 1] = target.starts(rows[:, None], columns)
    found[..., 2] = np.minimum((box[0].stop - rows[:, None]) // block, side)
    found[..., 3] = np.minimum((box[1].stop - columns) // block, side)
    return found.reshape(-1, 4)


def pointwise(source: FeatureMap, weights: Buffer, target: FeatureMap, add: bool = False) -> None:
    """A 1 x 1 layer between two maps of single pixels, with `grouped` weights."""
    height, width = source.inside.shape[:2]
    lines = np.arange(height)
    rows = np.stack([source.starts(lines, 0), target.starts(lines, 0)], axis=1)
    reading = source.values, source.channels, np.zeros(1, np.int64), source.channels
    writing = target.values, target.channels, np.arange(0, target.channels, LANES), add
    convolve(rows, width, *reading, weights.ravel(), *writing)
