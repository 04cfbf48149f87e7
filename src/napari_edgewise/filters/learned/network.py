"""The network, run on one plane. training/model.py is the same one in PyTorch.

A U-Net: it works on blocks of 2, 4 and 8 pixels and back, and adds the finer maps on the way up.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...kernels import winograd
from ...kernels.convolution import convolve
from ...kernels.jit import Buffer
from ...kernels.simd import LANES
from ...networks.layers import (
    Box,
    FeatureMap,
    aligned,
    aligned_copy,
    grouped,
    read_weights,
    squares,
)

# The weights that ship, oldest first. Stored results name theirs, so none is changed or removed.
VERSIONS = ("v1",)
# The side of the coarsest blocks, and how far beyond its own block an output looks, in pixels.
GRID, REACH = 8, 62
# Rows of a layer between two looks at the cancel flag: some tens of milliseconds.
_BATCH_ROWS = 256


def stored_weights(version: str) -> dict[str, Buffer]:
    return read_weights(__package__, f"weights-{version}.npz")


@cache
def _weights(version: str) -> dict[str, Buffer]:
    """Each layer's weights, as its kernel reads them. The last axes are group, input and lane."""
    layers = {}
    for name, weight in stored_weights(version).items():
        if name.startswith("up"):
            laid_out = grouped(weight.transpose(2, 3, 1, 0).reshape(-1, len(weight)))
        elif name.startswith("down"):
            laid_out = grouped(weight.transpose(0, 2, 3, 1).reshape(len(weight), -1))
        else:
            laid_out = winograd.at_points(weight)
        layers[name] = aligned_copy(laid_out)
    return layers


class _Run:
    """Computes each layer only as far around the wanted box as the later layers will look."""

    def __init__(
        self, version: str, shape: tuple[int, int], box: Box, check: Callable[[], None]
    ) -> None:
        self.weights, self.shape, self.box, self.check = _weights(version), shape, box, check
        widest = max(weight.shape[-2] for weight in self.weights.values() if weight.ndim == 4)
        self.scratch = aligned(winograd.scratch_size(widest))

    def layer(self, name: str, source: FeatureMap, block: int, far: int) -> FeatureMap:
        target = FeatureMap(self.shape, block, self.weights[name].shape[-3] * LANES)
        self.into(target, name, source, far)
        return target

    def residual(self, name: str, x: FeatureMap, inner: FeatureMap, far: int) -> None:
        self.into(inner, name + "a", x, far + x.block, rectify=True)
        self.into(x, name + "b", inner, far, add=True)

    def into(
        self,
        target: FeatureMap,
        name: str,
        source: FeatureMap,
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
                    squares(source, target, box), *maps, *writing, self.scratch
                )
            else:
                _rescale(source, target, box, weights, add)


def _rescale(source: FeatureMap, target: FeatureMap, box: Box, weights: Buffer, add: bool) -> None:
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
    run, inputs = _Run(version, shape, box, check), FeatureMap(shape, 2, blocks.shape[2])
    near = tuple(slice(max(part.start - REACH, 0) // 2, (part.stop + REACH) // 2) for part in box)
    inputs.inside[near] = blocks[near]
    del blocks
    fine = run.layer("head", inputs, 2, REACH - 2)
    fine_inner = FeatureMap(shape, 2, fine.channels)
    run.residual("in0", fine, fine_inner, 56)
    middle = run.layer("down0", fine, 4, 56)
    middle_inner = FeatureMap(shape, 4, middle.channels)
    run.residual("in1", middle, middle_inner, 48)
    coarse = run.layer("down1", middle, 8, 48)
    coarse_inner = FeatureMap(shape, 8, coarse.channels)
    run.residual("in2", coarse, coarse_inner, 32)
    run.residual("out2", coarse, coarse_inner, 16)
    run.into(middle, "up1", coarse, 16, add=True)
    run.residual("out1", middle, middle_inner, 8)
    run.into(fine, "up0", middle, 8, add=True)
    run.residual("out0", fine, fine_inner, 2)
    # The outputs take the memory of the inputs, if they are as many.
    last = inputs if inputs.channels == LANES else FeatureMap(shape, 2, LANES)
    run.into(last, "tail", fine, 0)
    del fine, fine_inner
    rows, columns = (slice(part.start // 2, part.stop // 2) for part in box)
    outputs = last.inside[rows, columns]
    height, width = outputs.shape[:2]
    # A block's two pixels in a row move as one number, which halves the time.
    pairs = outputs.view(np.int64).reshape(height, width, 4, 2).transpose(2, 0, 3, 1)
    return np.ascontiguousarray(pairs).view(np.float32).reshape(4, 2 * height, 2 * width)
