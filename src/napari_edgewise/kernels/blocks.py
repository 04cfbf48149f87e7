"""The denoising network's inputs, gathered from planes into blocks of 2 x 2 pixels.

A ``window`` describes a rectangle of a flat buffer with seven numbers: its first index, the steps
to the next row and column, its height and width, and the rows and columns of zeros before it.
"""

import numpy as np

from .jit import Buffer, Indices, helper, kernel


@helper
def _index(window: Indices, row: int, column: int, corner: int) -> int:
    """The buffer index of a block's ``corner`` pixel (0 to 3), or -1 if outside the window."""
    y, x = 2 * row + corner // 2 - window[5], 2 * column + corner % 2 - window[6]
    is_inside = 0 <= y < window[3] and 0 <= x < window[4]
    return window[0] + y * window[1] + x * window[2] if is_inside else -1


@kernel
def plane_to_blocks(
    window: Indices,
    detail: Buffer,
    fine: Buffer,
    sigma: Buffer,
    variance_slope: Buffer,
    noise_left: Buffer,
    noise: Buffer,
    blocks: Buffer,
) -> None:
    """Fill the first 16 channels of ``blocks``, which is (row, column, channel) and starts as 0.

    ``noise_left`` is the fraction of sigma that a merge left at each pixel, or is empty.
    """
    is_merged, one = len(noise_left) > 0, np.float32(1)
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            mean = slope = np.float32(0)
            for corner in range(4):
                i = _index(window, row, column, corner)
                if i >= 0:
                    left = noise_left[i] if is_merged else one
                    blocks[row, column, corner] = detail[i]
                    blocks[row, column, 4 + corner] = fine[i]
                    mean, slope = mean + sigma[i] * left, slope + variance_slope[i] * left * left
            mean *= np.float32(0.25)
            blocks[row, column, 8], blocks[row, column, 9] = mean, slope * np.float32(0.25)
            for number in range(6):
                blocks[row, column, 10 + number] = mean * noise[number]


@kernel
def volume_to_blocks(
    window: Indices,
    planes: Buffer,
    channels: Indices,
    merged: Buffer,
    sigma: Buffer,
    limit: float,
    numbers: Buffer,
    blocks: Buffer,
) -> None:
    """Write each plane's difference from ``merged``, clipped at ``limit`` sigmas, into ``blocks``.

    Plane ``k`` fills four channels from ``channels[k]`` on. The last channels get the block's mean
    sigma times each of the ``numbers``.
    """
    last = blocks.shape[2] - len(numbers)
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            mean = np.float32(0)
            for corner in range(4):
                i = _index(window, row, column, corner)
                if i >= 0:
                    most, mean = np.float32(limit) * sigma[i], mean + sigma[i]
                    for k in range(len(channels)):
                        difference = min(max(planes[k, i] - merged[i], -most), most)
                        blocks[row, column, channels[k] + corner] = difference
            for k in range(len(numbers)):
                blocks[row, column, last + k] = np.float32(0.25) * mean * numbers[k]
