"""The network, run on one plane. training/model.py is the same one in PyTorch.

A U-Net: it works on blocks of 2, 4 and 8 pixels and back, and adds the finer maps on the way up.
"""

from collections.abc import Callable
from functools import cache
from importlib import resources

import numpy as np

from ...kernels import winograd
from ...kernels.convolution import PIXELS, convolve
from ...kernels.jit import Buffer, Indices
from ...kernels.simd import LANES

# The weights that ship, oldest first. Stored results name theirs, so none is changed or removed.
VERSIONS = ("v1",)
# The side of the coarsest blocks, and how far beyond its own block an output looks, in pixels.
GRID, REACH = 8, 62
# Rows of a layer between two looks at the cancel flag: some tens of milliseconds.
_BATCH_ROWS = 256

Box = tuple[slice, slice]


def _aligned(size: int) -> Buffer:
    """Zeros that start a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-(memory.ctypes.data // 4) % LANES :][:size]


def stored_weights(version: str) -> dict[str, Buffer]:
    """In PyTorch's order of axes. The file holds plain arrays, and nothing in it is executed."""
    path = resources.files(__package__) / f"weights-{version}.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays}


def _grouped(by_output: Buffer) -> Buffer:
    return by_output.reshape(-1, LANES, by_output.shape[1]).transpose(0, 2, 1)


@cache
def _weights(version: str) -> dict[str, Buffer]:
    """Each layer's weights, as its kernel reads them. The last axes are group, input and lane."""
    layers = {}
    for name, weight in stored_weights(version).items():
        if name.startswith("up"):
            grouped = _grouped(weight.transpose(2, 3, 1, 0).reshape(-1, len(weight)))
        elif name.startswith("down"):
            grouped = _grouped(weight.transpose(0, 2, 3, 1).reshape(len(weight), -1))
        else:
            grouped = winograd.at_points(weight)
        layers[name] = _aligned(grouped.size).reshape(grouped.shape)
        layers[name][...] = grouped
    return layers


class _Map:
    """``channels`` values for each block of ``block`` pixels a side, in a frame of zeros."""

    def __init__(self, shape: tuple[int, int], block: int, channels: int) -> None:
        self.block, self.channels = block, channels
        height, width = (side // block + 2 for side in shape)
        self.stride = width * channels
        # The kernels read a little past the end.
        self.values = _aligned((height + winograd.SIDE) * self.stride + 2 * PIXELS * channels)
        self.inside = self.values[: height * self.stride].reshape(height, width, -1)[1:-1, 1:-1]

    def starts(self, rows: Indices, column: Indices | int) -> Indices:
        """The index of the blocks at these pixels."""
        return (rows // self.block + 1) * self.stride + (column // self.block + 1) * self.channels


class _Run:
    """Computes each layer only as far around the wanted box as the later layers will look."""

    def __init__(
        self, version: str, shape: tuple[int, int], box: Box, check: Callable[[], None]
    ) -> None:
        self.weights, self.shape, self.box, self.check = _weights(version), shape, box, check
        widest = max(weight.shape[-2] for weight in self.weights.values() if weight.ndim == 4)
        self.scratch = _aligned(winograd.scratch_size(widest))

    def layer(self, name: str, source: _Map, block: int, far: int) -> _Map:
        target = _Map(self.shape, block, self.weights[name].shape[-3] * LANES)
        self.into(target, name, source, far)
        return target

    def residual(self, name: str, x: _Map, inner: _Map, far: int) -> None:
        self.into(inner, name + "a", x, far + x.block, rectify=True)
        self.into(x, name + "b", inner, far, add=True)

    def into(
        self,
        target: _Map,
        name: str,
        source: _Map,
        far: int,
        add: bool = False,
        rectify: bool = False,
    ) -> None:
        block, weights = max(source.block, target.block), self.weights[name].ravel()
        (top, bottom), (left, right) = (
            (max(part.start - far, 0), min(part.stop + far, length))
            for part, length in zip(self.box, self.shape, strict=True)
        )
        for start in range(top, bottom, _BATCH_ROWS * block):
            self.check()
            box = slice(start, min(start + _BATCH_ROWS * block, bottom)), slice(left, right)
            if source.block == target.block:
                maps = source.values, source.channels, source.stride, weights
                writing = target.values, target.channels, target.stride, add, rectify
                winograd.convolve_squares(
                    _squares(source, target, box), *maps, *writing, self.scratch
                )
            else:
                _rescale(source, target, box, weights, add)


def _squares(source: _Map, target: _Map, box: Box) -> Indices:
    """The box as the squares of a 3 x 3 layer."""
    block, side = source.block, winograd.SIDE
    rows, columns = (np.arange(part.start, part.stop, side * block) for part in box)
    squares = np.empty((len(rows), len(columns), 4), np.int64)
    squares[..., 0] = source.starts(rows[:, None] - block, columns - block)
    squares[..., 1] = target.starts(rows[:, None], columns)
    squares[..., 2] = np.minimum((box[0].stop - rows[:, None]) // block, side)
    squares[..., 3] = np.minimum((box[1].stop - columns) // block, side)
    return squares.reshape(-1, 4)


def _rescale(source: _Map, target: _Map, box: Box, weights: Buffer, add: bool) -> None:
    """A layer in which 2 x 2 blocks give one, or one gives 2 x 2."""
    block, groups = max(source.block, target.block), np.arange(0, target.channels, LANES)
    if source.block < target.block:
        runs, side = np.arange(2) * source.stride, 2
    else:
        runs, side = np.array([0]), 1
        corners = np.add.outer([0, target.stride], [0, target.channels])
        groups = np.add.outer(corners, groups).ravel()
    lines, left = np.arange(box[0].start, box[0].stop, block), box[1].start
    rows = np.stack([source.starts(lines, left), target.starts(lines, left)], axis=1)
    step, target_step = (each.channels * block // each.block for each in (source, target))
    reading = source.values, step, runs, side * source.channels, weights
    convolve(rows, (box[1].stop - left) // block, *reading, target.values, target_step, groups, add)


def predict(version: str, blocks: Buffer, box: Box, check: Callable[[], None]) -> Buffer:
    """Four planes over ``box``: the change, and three whose squares add up to its variance.

    ``blocks`` comes from ``features.stacked``. Its plane and the box end on multiples of ``GRID``.
    """
    shape = 2 * blocks.shape[0], 2 * blocks.shape[1]
    run, inputs = _Run(version, shape, box, check), _Map(shape, 2, blocks.shape[2])
    near = tuple(slice(max(part.start - REACH, 0) // 2, (part.stop + REACH) // 2) for part in box)
    inputs.inside[near] = blocks[near]
    del blocks
    fine = run.layer("head", inputs, 2, REACH - 2)
    fine_inner = _Map(shape, 2, fine.channels)
    run.residual("in0", fine, fine_inner, 56)
    middle = run.layer("down0", fine, 4, 56)
    middle_inner = _Map(shape, 4, middle.channels)
    run.residual("in1", middle, middle_inner, 48)
    coarse = run.layer("down1", middle, 8, 48)
    coarse_inner = _Map(shape, 8, coarse.channels)
    run.residual("in2", coarse, coarse_inner, 32)
    run.residual("out2", coarse, coarse_inner, 16)
    run.into(middle, "up1", coarse, 16, add=True)
    run.residual("out1", middle, middle_inner, 8)
    run.into(fine, "up0", middle, 8, add=True)
    run.residual("out0", fine, fine_inner, 2)
    # The outputs take the memory of the inputs, if they are as many.
    last = inputs if inputs.channels == LANES else _Map(shape, 2, LANES)
    run.into(last, "tail", fine, 0)
    del fine, fine_inner
    rows, columns = (slice(part.start // 2, part.stop // 2) for part in box)
    outputs = last.inside[rows, columns]
    height, width = outputs.shape[:2]
    # A block's two pixels in a row move as one number, which halves the time.
    pairs = outputs.view(np.int64).reshape(height, width, 4, 2).transpose(2, 0, 3, 1)
    return np.ascontiguousarray(pairs).view(np.float32).reshape(4, 2 * height, 2 * width)
