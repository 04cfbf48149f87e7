"""The 8 x 8 blocks of a sample that can tell about the noise, and their spectra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[Any]

SIDE = 8
ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
FREQUENCY = np.hypot(ROW, COLUMN)
_ENOUGH_BLOCKS = 3000
# In typical block ranges. It keeps the energy of a wild pixel's block within float32.
_WIDEST = 1e6


def dct_matrix(size: int) -> Floats:
    frequency, position = np.indices((size, size))
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Blocks:
    """Usable blocks. ``usable`` places them on their (crop, z, y, x) grid.

    ``levels`` and the (frequency, block) ``coefficients`` count in ``unit``, the range of a
    typical block. ``quietest`` is a low quantile of the variance within blocks, and ``step`` the
    least difference between two values.
    """

    levels: Floats
    coefficients: Floats
    unit: float
    usable: NDArray[np.bool_]
    overlap: int
    skewness: float
    quietest: float
    step: float

    @property
    def sparse(self) -> bool:
        """Whether a typical block holds only a few photons."""
        return self.skewness > 3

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
    equal = _count(pixels[1:] == pixels[:-1]) + _count(pixels[:, 1:] == pixels[:, :-1])
    drawn = equal > 0.6 * 2 * SIDE * (SIDE - 1)
    centred = pixels[..., drawn] - pixels[..., drawn].mean(axis=(0, 1))
    pairs = [
        (centred[1:], centred[:-1]),
        (centred[:, 1:], centred[:, :-1]),
        (centred[1:, 1:], centred[:-1, :-1]),
        (centred[1:, :-1], centred[:-1, 1:]),
    ]
    shared = np.max([np.mean(a * b, axis=(0, 1)) for a, b in pairs], axis=0)
    drawn[drawn] = shared > 0.35 * np.mean(centred**2, axis=(0, 1))
    return drawn


def _spiked(pixels: Floats, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Blocks where a few pixels stand out as far as the picture's own edges, or further."""
    tops, bottoms = np.sort(pixels.max(axis=1), axis=0), np.sort(pixels.min(axis=1), axis=0)
    # No factor is round: whole numbers would tie with it, and their units would decide.
    whole, trimmed = tops[-1] - bottoms[0], tops[-3] - bottoms[2]
    edges, lone = np.quantile(trimmed[usable], 0.99), whole > 2.51 * trimmed
    # Where they are common, or there are no edges, such pixels are photons in the dark.
    least = edges * (1.51 if lone[usable].mean() > 0.3 else 0.51) or np.inf
    return (lone & (whole > least)) | (whole > 10.01 * np.maximum(tops[-5] - bottoms[4], least))


def _clipped_dark(pixels: Floats, bottom: float, highest: Floats) -> NDArray[np.bool_]:
    """Blocks that lie on the minimum, unless they count photons from it in a few whole steps."""
    zeros = _count(pixels == bottom)
    if not (clipped := zeros > 4).any():
        return clipped
    one = pixels.min(where=pixels > bottom, initial=np.inf)
    counted = (_count(pixels == one) >= zeros / 3) & (highest - bottom < 9.5 * (one - bottom))
    return clipped & ~counted


def _count(flags: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return flags.view(np.uint8).sum(axis=(0, 1), dtype=np.uint8)


def cut_blocks(crops: Floats) -> Blocks | None:
    """Leave out missing, constant, spiked and clipped blocks. ``None`` if no noise shows."""
    overlap = 1 if crops.size >= _ENOUGH_BLOCKS * SIDE**2 else 2
    step = SIDE // overlap
    windows = sliding_window_view(crops, (SIDE, SIDE), axis=(2, 3))[:, :, ::step, ::step]
    # Blocks run along the last axis, where NumPy is quickest.
    pixels = np.ascontiguousarray(np.moveaxis(windows, (4, 5), (0, 1))).reshape(SIDE, SIDE, -1)
    highest, lowest = pixels.max(axis=(0, 1)), pixels.min(axis=(0, 1))
    varied = highest > lowest  # false with a NaN too
    usable = varied & ~_drawn(pixels)
    if usable.sum() <= 0.25 * varied.sum():
        return None
    if (calm := usable & ~_spiked(pixels, usable)).any():
        usable = calm
    top, bottom = highest[varied].max(), lowest[varied].min()
    for clipped in _count(pixels == top) > 4, _clipped_dark(pixels, bottom, highest):
        unclipped = usable & ~clipped
        # If nearly all blocks touch the minimum, it is the darkness between photons.
        if unclipped.sum() >= 0.2 * usable.sum():
            usable = unclipped
    levels = pixels.mean(axis=(0, 1))
    pixels -= levels
    unit = float(np.median((highest - lowest)[usable]))
    pixels *= 1 / unit
    centred = pixels.astype(np.float32).compress(usable, axis=2).clip(-_WIDEST, _WIDEST)
    squares = centred * centred
    variances = squares.mean(axis=(0, 1))
    skewness = np.median(np.mean(squares * centred, axis=(0, 1)) / (variances**1.5 + 1e-30))
    # Not matrix products: BLAS threads would go on spinning under the filter's own.
    transform = dct_matrix(SIDE).astype(np.float32)
    coefficients = np.einsum("vx,uxb->uvb", transform, np.einsum("uy,yxb->uxb", transform, centred))
    gaps = np.diff(np.sort(crops.flat[:: crops.size // 8000 | 1]))
    return Blocks(
        levels[usable] / unit,
        coefficients.reshape(SIDE**2, -1),
        unit,
        usable.reshape(windows.shape[:4]),
        overlap,
        float(skewness),
        float(np.quantile(variances, 0.03)),
        float(np.fmin.reduce(gaps, initial=1, where=gaps > 0)) / unit,
    )
