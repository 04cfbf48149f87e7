"""The 8 x 8 blocks of a sample that can tell about the noise, and their spectra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[Any]

SIDE = 8
_ENOUGH_BLOCKS = 3000


def dct_matrix(size: int) -> Floats:
    frequency, position = np.indices((size, size))
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Blocks:
    """Usable blocks. ``usable`` places them on their (crop, z, y, x) grid.

    ``quietest`` is a low quantile of the variance within blocks.
    """

    levels: Floats
    coefficients: Floats
    usable: NDArray[np.bool_]
    overlap: int
    skewness: float
    quietest: float

    def on_grid(self, values: Floats) -> Floats:
        grid = np.full(self.usable.shape + values.shape[1:], np.nan)
        grid[self.usable] = values
        return grid

    def around(self, values: Floats) -> Floats:
        """The mean of each block's four neighbours, or its own value where it has none."""
        step = self.overlap
        grid = np.pad(
            self.on_grid(values), [(0, 0)] * 2 + [(step, step)] * 2, constant_values=np.nan
        )
        ahead, behind, here = slice(2 * step, None), slice(-2 * step), slice(step, -step)
        sides = [(ahead, here), (behind, here), (here, ahead), (here, behind)]
        others = np.stack([grid[..., y, x][self.usable] for y, x in sides])
        counts = np.sum(~np.isnan(others), axis=0)
        return np.where(counts, np.nansum(others, axis=0) / np.maximum(counts, 1), values)


def _drawn(pixels: Floats) -> NDArray[np.bool_]:
    """Blocks of flat patches with a border between them: padding, saturation or a drawing.

    Sparse photons also leave most neighbours equal, but the rest do not hang together.
    """
    equal = np.sum(pixels[:, 1:] == pixels[:, :-1], axis=(1, 2))
    equal += np.sum(pixels[:, :, 1:] == pixels[:, :, :-1], axis=(1, 2))
    drawn = equal > 0.6 * 2 * SIDE * (SIDE - 1)
    centred = pixels[drawn] - pixels[drawn].mean(axis=(1, 2), keepdims=True)
    pairs = [
        (centred[:, 1:], centred[:, :-1]),
        (centred[:, :, 1:], centred[:, :, :-1]),
        (centred[:, 1:, 1:], centred[:, :-1, :-1]),
        (centred[:, 1:, :-1], centred[:, :-1, 1:]),
    ]
    shared = np.max([np.mean(a * b, axis=(1, 2)) for a, b in pairs], axis=0)
    drawn[drawn] = shared > 0.35 * np.mean(centred**2, axis=(1, 2))
    return drawn


def cut_blocks(crops: Floats) -> Blocks | None:
    """Leave out missing, constant and clipped blocks. ``None`` if what remains shows no noise."""
    overlap = 1 if crops.size >= _ENOUGH_BLOCKS * SIDE**2 else 2
    step = SIDE // overlap
    windows = sliding_window_view(crops, (SIDE, SIDE), axis=(2, 3))[:, :, ::step, ::step]
    pixels = windows.reshape(-1, SIDE, SIDE)
    flat = pixels.reshape(len(pixels), -1)
    varied = flat.max(axis=1) > flat.min(axis=1)  # false with a NaN too
    usable = varied & ~_drawn(pixels)
    if usable.sum() <= 0.25 * varied.sum():
        return None
    for limit in flat[varied].max(), flat[varied].min():
        unclipped = usable & (np.sum(flat == limit, axis=1) <= 4)
        # If nearly all blocks touch the minimum, it is the darkness between photons.
        if unclipped.sum() >= 0.2 * usable.sum():
            usable = unclipped
    levels = flat[usable].mean(axis=1)
    centred = flat[usable] - levels[:, None]
    squares = centred * centred
    skewness = np.median(
        np.mean(squares * centred, axis=1) / (squares.mean(axis=1) ** 1.5 + 1e-300)
    )
    transform = dct_matrix(SIDE)
    coefficients = transform @ centred.reshape(-1, SIDE, SIDE) @ transform.T
    grid = usable.reshape(windows.shape[:4])
    return Blocks(
        levels,
        coefficients.reshape(-1, SIDE**2),
        grid,
        overlap,
        float(skewness),
        float(np.quantile(squares.mean(axis=1), 0.03)),
    )
