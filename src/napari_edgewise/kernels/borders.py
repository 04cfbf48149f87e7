"""Mirrored borders and missing pixels."""

import numpy as np

from .jit import Buffer, Indices, kernel
from .simd import LANES, absolute, bits, load, store

# Larger magnitudes overflow float32 when squared and summed.
LARGEST = 1e16


@kernel
def mirror(rows: Indices, columns: Indices, lines: Indices, length: int, values: Buffer) -> None:
    """Copy ``columns`` within each row, then whole ``lines``. Both list (target, source) pairs."""
    for row in rows:
        for k in range(0, len(columns), 2):
            values[np.uint64(row + columns[k])] = values[np.uint64(row + columns[k + 1])]
    for k in range(0, len(lines), 2):
        target, source = lines[k], lines[k + 1]
        for x in range(0, length, LANES):
            store(values, target + x, load(values, source + x))


@kernel
def all_valid(rows: Indices, width: int, values: Buffer) -> bool:
    """Whether every value is a number of a size that the kernels can square."""
    everything = (1 << LANES) - 1
    for row in rows:
        for x in range(0, width, LANES):
            # A bit for each lane beyond the row's end, whose value does not matter.
            past_the_end = everything << width - x & everything if width - x < LANES else 0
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
