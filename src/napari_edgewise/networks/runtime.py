"""Runs the layers of any of our networks on one plane, with the convolution kernels."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..kernels import winograd
from ..kernels.convolution import PIXELS, convolve
from ..kernels.jit import Buffer, Indices
from ..kernels.simd import LANES
from .architecture import MAX_SCORE, Layer, architecture_of, read_weights

# Rows and columns of a plane.
Rectangle = tuple[slice, slice]

# Rows of a layer between two checks for cancellation. They take some tens of milliseconds.
_BATCH_ROWS = 256


def _aligned(size: int) -> Buffer:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-(memory.ctypes.data // 4) % LANES :][:size]


def _aligned_copy(values: Buffer) -> Buffer:
    copy = _aligned(values.size)
    copy.reshape(values.shape)[...] = values
    return copy


def packed(matrix: Buffer) -> Buffer:
    """Weights by (output, input), in the order that `convolve` reads: (group, input, lane)."""
    return _aligned_copy(matrix.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1))


@cache
def _packed_weights(network: str, inputs: int) -> dict[str, Buffer]:
    weights = read_weights(network)
    for layer in architecture_of(network).layers:
        weight = weights[layer.weights]
        if layer.source == "input":  # the last inputs may be left out, and then count as 0
            weight = weight[:, :inputs]
        if layer.kind == "3x3":
            weight = _aligned_copy(winograd.at_points(weight))
        elif layer.kind == "1x1":
            weight = packed(weight)
        elif layer.kind == "down":
            weight = packed(weight.transpose(0, 2, 3, 1).reshape(len(weight), -1))
        elif layer.kind == "up":
            weight = packed(weight.transpose(2, 3, 1, 0).reshape(-1, len(weight)))
        weights[layer.weights] = weight
    return weights


class _FeatureMap:
    """``channels`` values for each block of ``block`` pixels a side, in a border of zeros."""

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


def _convolve_3x3(
    layer: Layer, weights: Buffer, source: _FeatureMap, target: _FeatureMap, area: Rectangle
) -> None:
    block, side = source.block, winograd.SIDE
    rows, columns = (np.arange(part.start, part.stop, side * block) for part in area)
    squares = np.empty((len(rows), len(columns), 4), np.int64)
    squares[..., 0] = source.starts(rows[:, None] - block, columns - block)
    squares[..., 1] = target.starts(rows[:, None], columns)
    squares[..., 2] = np.minimum((area[0].stop - rows[:, None]) // block, side)
    squares[..., 3] = np.minimum((area[1].stop - columns) // block, side)
    reading = source.values, source.channels, source.stride, weights
    writing = target.values, target.channels, target.stride, layer.add, layer.relu
    scratch = _aligned(winograd.scratch_size(source.channels))
    winograd.convolve_squares(squares.reshape(-1, 4), *reading, *writing, scratch)


def _convolve_blocks(
    layer: Layer, weights: Buffer, source: _FeatureMap, target: _FeatureMap, area: Rectangle
) -> None:
    """One block gives one ("1x1"), 2 x 2 blocks give one ("down"), or one gives 2 x 2 ("up")."""
    block, side = max(source.block, target.block), 2 if layer.kind == "down" else 1
    groups = np.arange(0, target.channels, LANES)
    if layer.kind == "up":
        corners = np.add.outer([0, target.stride], [0, target.channels])
        groups = np.add.outer(corners, groups).ravel()
    lines, left = np.arange(area[0].start, area[0].stop, block), area[1].start
    rows = np.stack([source.starts(lines, left), target.starts(lines, left)], axis=1)
    step, target_step = (each.channels * block // each.block for each in (source, target))
    reading = source.values, step, np.arange(side) * source.stride, step, weights
    writing = target.values, target_step, groups, layer.add
    convolve(rows, (area[1].stop - left) // block, *reading, *writing)


def attention(scores: Buffer, valid: NDArray[np.bool_] | bool) -> Buffer:
    """A softmax of scores by (row, column, head), over the places that are ``valid``."""
    weights = np.exp(MAX_SCORE * np.tanh(scores / MAX_SCORE)) * np.expand_dims(valid, -1)
    return weights / weights.sum(0).sum(0)


def run(
    network: str,
    inputs: Buffer,
    area: Rectangle | None = None,
    check: Callable[[], None] = lambda: None,
    valid: NDArray[np.bool_] | bool = True,
) -> Buffer:
    """The output over ``area``, or everywhere. It and ``inputs`` are by (row, column, channel).

    The plane and the area, in pixels, end on multiples of the architecture's ``grid``. ``check``
    is called often, and may raise to cancel. Pooling layers need the whole plane, and count only
    its ``valid`` places.
    """
    architecture, weights = architecture_of(network), _packed_weights(network, inputs.shape[2])
    unit = architecture.maps["input"].block
    shape = unit * inputs.shape[0], unit * inputs.shape[1]
    wanted = area or (slice(0, shape[0]), slice(0, shape[1]))

    def around(margin: int, block: int = 1) -> list[slice]:
        return [
            slice(max(part.start - margin, 0) // block, min(part.stop + margin, side) // block)
            for part, side in zip(wanted, shape, strict=True)
        ]

    maps = {"input": _FeatureMap(shape, unit, inputs.shape[2])}
    near = tuple(around(architecture.reach, unit))
    maps["input"].inside[near] = inputs[near]
    del inputs
    last_reader = {layer.source: layer for layer in architecture.layers}
    for layer, margin in zip(architecture.layers, architecture.margins, strict=True):
        if layer.target not in maps:
            maps[layer.target] = _FeatureMap(shape, **vars(architecture.maps[layer.target]))
        # A map's memory is freed after the last layer that reads it.
        source = (
            maps.pop(layer.source) if layer is last_reader[layer.source] else maps[layer.source]
        )
        target, weight = maps[layer.target], weights[layer.weights]
        if layer.kind == "pool":
            heads = attention(maps["scores"].inside, valid)
            by_head = source.inside.reshape(*heads.shape[:2], -1, heads.shape[2])
            pooled = np.einsum("yxch,yxh->ch", by_head, heads).ravel()
            target.inside[...] = np.einsum("oi,i->o", weight, pooled) + weights[layer.bias]
            continue
        convolution = _convolve_3x3 if layer.kind == "3x3" else _convolve_blocks
        (rows, columns), batch = around(margin), _BATCH_ROWS * max(source.block, target.block)
        for top in range(rows.start, rows.stop, batch):
            check()
            band = slice(top, min(top + batch, rows.stop)), columns
            convolution(layer, weight, source, target, band)
    return maps["output"].inside[*around(0, maps["output"].block)]
