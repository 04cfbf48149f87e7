"""Mirrored borders and missing pixels."""

import numpy as np

from .jit import Buffer, Indices, helper, kernel
from .simd import LANES, absolute, bits, load

# Larger magnitudes overflow float32 when squared and summed.
LARGEST = 1e16


@helper
def _mirrored(position: int, length: int) -> int:
    position %= 2 * length
    return position if position < length else 2 * length - 1 - position


@kernel
def mirror(box: Buffer, shape: Indices, pad: Indices, reach: Indices) -> None:
    """Fill the padding of a 3-D buffer as far as ``reach``, repeating the edge pixel."""
    depth, height, width = shape[0], shape[1], shape[2]
    columns = np.empty((2 * reach[2], 2), np.uint64)
    for k in range(len(columns)):
        x = k - reach[2] if k < reach[2] else k - reach[2] + width
        columns[k, 0], columns[k, 1] = pad[2] + x, pad[2] + _mirrored(x, width)
    for z in range(pad[0], pad[0] + depth):
        for y in range(pad[1], pad[1] + height):
            row = box[z, y]
            for k in range(len(columns)):
                row[columns[k, 0]] = row[columns[k, 1]]
    for z in range(-reach[0], depth + reach[0]):
        for y in range(-reach[1], height + reach[1]):
            if not (0 <= z < depth and 0 <= y < height):
                row = box[pad[0] + z, pad[1] + y]
                source = box[pad[0] + _mirrored(z, depth), pad[1] + _mirrored(y, height)]
                for x in range(width + 2 * pad[2]):
                    row[x] = source[x]


@kernel
def all_valid(rows: Indices, width: int, values: Buffer) -> bool:
    """Whether every value is a number of a size that the kernels can square."""
    everything = (1 << LANES) - 1
    for row in rows:
        for x in range(0, width, LANES):
            past_the_end = everything << min(width - x, LANES) & everything
            if bits(absolute(load(values, row + x)) <= LARGEST) | past_the_end != everything:
                return False
    return True


@kernel
def fill_inwards(values: Buffer, depth: Indices, order: Indices, neighbours: Indices) -> None:
    """Give each pixel of ``order`` the median of its neighbours that lie less deep in a hole."""
    known = np.empty(len(neighbours), np.float32)
    for pixel in order:
        count = 0
        for offset in neighbours:
            if depth[pixel + offset] < depth[pixel]:
                value, slot = values[pixel + offset], count
                while slot > 0 and known[slot - 1] > value:
                    known[slot] = known[slot - 1]
                    slot -= 1
                known[slot] = value
                count += 1
        values[pixel] = (known[(count - 1) // 2] + known[count // 2]) / 2
