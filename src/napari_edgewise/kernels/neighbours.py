"""The inputs that show a network the planes beside the one that it filters."""

import numpy as np

from .jit import Buffer, kernel


@kernel
def difference_to_blocks(
    other: Buffer, own: Buffer, sigma: Buffer, limit: float, blocks: Buffer, first: int
) -> None:
    """Put ``other - own``, cut at ``limit`` sigmas, in four channels of each 2 x 2 block."""
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            for corner in range(4):
                y, x = np.uint64(2 * row + corner // 2), np.uint64(2 * column + corner % 2)
                most = np.float32(limit) * sigma[y, x]
                blocks[row, column, first + corner] = min(max(other[y, x] - own[y, x], -most), most)
