"""Leaving out captions, scale bars and other parts that never had any noise.

They would be the flattest blocks of all, and make the noise seem next to nothing.
The numbers here are judged by tests/noise/uneven/test_measure.py.
"""

from dataclasses import replace

import numpy as np

from .blocks import FINE_FREQUENCY, FREQUENCY, QUIETEST_QUANTILE, Blocks

# A block is silent if its fine energy is under this share of its plane's usual one, which is the
# second number's quantile. So at most about half of the plane can be.
_SILENT, _USUAL = 1 / 150, 0.6
# Fewer silent blocks than this share do no harm.
_FEW = 0.01
# Unless they are this much quieter, silent blocks may be the dark of a photon-limited image, or the
# true noise beside a texture.
_SURELY_SILENT, _TOO_QUIET_FOR_DARK = 1e-6, 1e-3
# The rest is noise, and no texture, if its middle frequencies are at most this many times the fine.
_WHITE = 1.5


def without_silence(blocks: Blocks) -> Blocks:
    squares = blocks.coefficients**2
    is_fine = FREQUENCY > 1.5 * FINE_FREQUENCY
    fine = squares[is_fine].mean(axis=0)
    if np.mean(fine < _SILENT * np.quantile(fine, _USUAL)) < _FEW:
        return blocks
    grid = np.nan_to_num(blocks.on_grid(fine), nan=np.inf).reshape(-1, blocks.usable[0, 0].size)
    ranks = (np.isfinite(grid).sum(axis=1, keepdims=True) * _USUAL).astype(int)
    usual = np.take_along_axis(np.sort(grid), ranks.clip(max=grid.shape[1] - 1), axis=1)
    usual = np.broadcast_to(usual, grid.shape)[blocks.usable.reshape(grid.shape)]
    silent = fine < _SILENT * usual
    if silent.mean() < _FEW:
        return blocks
    quietness = np.median(fine[silent] / usual[silent])
    dark = np.median(blocks.levels[silent]) < np.quantile(blocks.levels[~silent], 0.1)
    middle = squares[(FREQUENCY >= FINE_FREQUENCY - 1) & ~is_fine].mean(axis=0)
    white = np.median(middle[~silent] / fine[~silent]) < _WHITE
    if quietness > _SURELY_SILENT and (not white or (dark and quietness > _TOO_QUIET_FOR_DARK)):
        return blocks
    usable = blocks.usable.copy()
    usable[blocks.usable] = ~silent
    return replace(
        blocks,
        levels=blocks.levels[~silent],
        coefficients=blocks.coefficients[:, ~silent],
        usable=usable,
        quietest=float(np.quantile(squares[:, ~silent].mean(axis=0), QUIETEST_QUANTILE)),
    )
