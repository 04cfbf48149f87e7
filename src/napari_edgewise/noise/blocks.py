"""The estimator's first step: cut a sample into 8 x 8 blocks, and take their spectra.

Blocks that would mislead (padding, saturation, hot pixels) are left out. The rest go through the
discrete cosine transform (DCT), which gives 64 coefficients each. White noise adds the same
variance to all of them, while a picture adds mostly to those of low frequency.

The numbers here are judged by the table "Estimated / true noise" of ``scripts/benchmark quality``
and by tests/noise/test_estimate.py, whose tests are named beside them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[Any]

# The median absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.6745

SIDE = 8
# The vertical, horizontal and overall frequency of each coefficient. The first is the mean.
ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
FREQUENCY = np.hypot(ROW, COLUMN)
# Above this frequency a picture has so little energy that the coefficients are nearly all noise.
FINEST_FREQUENCY = 7
# From this frequency up a coefficient holds fine detail; below it, coarse shapes.
FINE_FREQUENCY = 4

# A sample of fewer blocks is cut with half overlap, which steadies the estimate but takes longer.
_ENOUGH_BLOCKS = 3000
# Pixels are clipped to this many typical block ranges, so that their squares fit in float32.
_WIDEST = 1e6
# A few bright photons on black skew a block's values beyond this. Gaussian noise has no skew.
_SPARSE_SKEWNESS = 3
# This quantile of the blocks' variances stands for the quietest, as the minimum could be a fluke.
QUIETEST_QUANTILE = 0.03
# Sorting about this many pixels is quick, and enough to find the step between grey values.
_STEP_SAMPLE = 8000

# Noise seldom leaves adjacent pixels equal, so a block with this share of equal pairs is suspect.
_DRAWN_EQUAL_SHARE = 0.6
# It is drawn if adjacent pixels also correlate this well, as scattered photons do not.
_DRAWN_CORRELATION = 0.35
# If no more than this share of the varying blocks is left, the image is a noise-free drawing.
_LEAST_UNDRAWN_SHARE = 0.25

# Hot and dead pixels (test_hot_and_dead_pixels_leave_the_gain_alone). The factors are not round,
# because whole-number pixels would tie with them, and rounding would then decide the outcome.
# A block has lone pixels if leaving out its extreme rows shrinks its range by this factor.
_LONE_FACTOR = 2.51
# This quantile of the shrunken ranges is the height of the picture's own strongest edges.
_EDGE_QUANTILE = 0.99
# Lone pixels in more than this share of the blocks are likelier to be photons than defects.
_COMMON_LONE_SHARE = 0.3
# A spike must be this many times as tall as the edges, where lone pixels are rare or common.
_RARE_SPIKE_HEIGHT, _COMMON_SPIKE_HEIGHT = 0.51, 1.51
# Spikes in up to four rows are caught too, if they stretch the block's range by this factor.
_CLUSTER_FACTOR = 10.01

# A block with more pixels than this at the sample's maximum or minimum has lost noise to clipping.
_MOST_CLIPPED_PIXELS = 4
# Zeros are photon counts, not clipping, if there are at most this many for each count of one...
_ZEROS_PER_ONE = 3
# ...and no pixel of the block is over this many counts (test_counts_of_zero_are_not_clipping).
_MOST_DARK_COUNTS = 9.5
# If fewer blocks than this share look unclipped, the minimum is just the dark between photons.
_LEAST_UNCLIPPED_SHARE = 0.2


def dct_matrix(size: int) -> Floats:
    """The orthonormal DCT, as (frequency, position)."""
    frequency, position = np.indices((size, size))
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True)
class Blocks:
    """The usable blocks. The mask ``usable`` places them on their (crop, z, y, x) grid.

    ``levels`` are the blocks' means, and ``coefficients`` their DCTs as (frequency, block). Both
    count in ``unit``, the range of a typical block. ``overlap`` is 2 if blocks overlap by half,
    else 1. ``skewness`` is that of a typical block's pixels, ``quietest`` the variance within the
    quietest blocks, and ``step`` the least difference between two grey values.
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
        return self.skewness > _SPARSE_SKEWNESS

    def on_grid(self, values: Floats) -> Floats:
        """One value for each block, laid out as in the image, with NaN for the unusable."""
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

    A photon-starved block also has mostly equal neighbours (zeros). But its other pixels are
    scattered at random, while those of a drawing lie side by side.
    """
    equal = _count(pixels[1:] == pixels[:-1]) + _count(pixels[:, 1:] == pixels[:, :-1])
    drawn = equal > _DRAWN_EQUAL_SHARE * 2 * SIDE * (SIDE - 1)
    centred = pixels[..., drawn] - pixels[..., drawn].mean(axis=(0, 1))
    pairs = [
        (centred[1:], centred[:-1]),
        (centred[:, 1:], centred[:, :-1]),
        (centred[1:, 1:], centred[:-1, :-1]),
        (centred[1:, :-1], centred[:-1, 1:]),
    ]
    shared = np.max([np.mean(a * b, axis=(0, 1)) for a, b in pairs], axis=0)
    drawn[drawn] = shared > _DRAWN_CORRELATION * np.mean(centred**2, axis=(0, 1))
    return drawn


def _spiked(pixels: Floats, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Blocks where a few pixels stand out as far as the picture's own edges, or further."""
    tops, bottoms = np.sort(pixels.max(axis=1), axis=0), np.sort(pixels.min(axis=1), axis=0)
    # The block's range, and its range without the two, or four, most extreme rows at each end.
    whole, trimmed, core = (tops[-1 - rows] - bottoms[rows] for rows in (0, 2, 4))
    edges, lone = np.quantile(trimmed[usable], _EDGE_QUANTILE), whole > _LONE_FACTOR * trimmed
    common = lone[usable].mean() > _COMMON_LONE_SHARE
    # An image with no edges at all is single photons on black, so nothing in it is a spike.
    least = edges * (_COMMON_SPIKE_HEIGHT if common else _RARE_SPIKE_HEIGHT) or np.inf
    return (lone & (whole > least)) | (whole > _CLUSTER_FACTOR * np.maximum(core, least))


def _clipped_dark(pixels: Floats, bottom: float, highest: Floats) -> NDArray[np.bool_]:
    """Blocks clipped at the sample's minimum, but not those that hold small photon counts."""
    zeros = _count(pixels == bottom)
    if not (clipped := zeros > _MOST_CLIPPED_PIXELS).any():
        return clipped
    one = pixels.min(where=pixels > bottom, initial=np.inf)
    dim = highest - bottom < _MOST_DARK_COUNTS * (one - bottom)
    counted = dim & (_count(pixels == one) >= zeros / _ZEROS_PER_ONE)
    return clipped & ~counted


def _count(flags: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return flags.view(np.uint8).sum(axis=(0, 1), dtype=np.uint8)


def _usable(pixels: Floats, highest: Floats, lowest: Floats) -> NDArray[np.bool_] | None:
    """Which blocks are not missing, constant, drawn, spiked or clipped. ``None`` for a drawing."""
    varied = highest > lowest  # This is false for a block with a NaN, too.
    usable = varied & ~_drawn(pixels)
    if usable.sum() <= _LEAST_UNDRAWN_SHARE * varied.sum():
        return None
    if (calm := usable & ~_spiked(pixels, usable)).any():
        usable = calm
    top, bottom = highest[varied].max(), lowest[varied].min()
    saturated = _count(pixels == top) > _MOST_CLIPPED_PIXELS
    for clipped in saturated, _clipped_dark(pixels, bottom, highest):
        unclipped = usable & ~clipped
        if unclipped.sum() >= _LEAST_UNCLIPPED_SHARE * usable.sum():
            usable = unclipped
    return usable


def cut_blocks(crops: Floats) -> Blocks | None:
    """The usable blocks of (crop, z, y, x) ``crops``, or ``None`` if no noise shows."""
    overlap = 1 if crops.size >= _ENOUGH_BLOCKS * SIDE**2 else 2
    step = SIDE // overlap
    windows = sliding_window_view(crops, (SIDE, SIDE), axis=(2, 3))[:, :, ::step, ::step]
    # Blocks run along the last axis, where NumPy is quickest.
    pixels = np.ascontiguousarray(np.moveaxis(windows, (4, 5), (0, 1))).reshape(SIDE, SIDE, -1)
    highest, lowest = pixels.max(axis=(0, 1)), pixels.min(axis=(0, 1))
    if (usable := _usable(pixels, highest, lowest)) is None:
        return None
    levels = pixels.mean(axis=(0, 1))
    pixels -= levels
    unit = float(np.median((highest - lowest)[usable]))
    pixels *= 1 / unit
    centred = pixels.astype(np.float32).compress(usable, axis=2).clip(-_WIDEST, _WIDEST)
    squares = centred * centred
    variances = squares.mean(axis=(0, 1))
    skewness = np.median(np.mean(squares * centred, axis=(0, 1)) / (variances**1.5 + 1e-30))
    # A matrix product would start BLAS threads, which keep spinning and slow the next filter.
    transform = dct_matrix(SIDE).astype(np.float32)
    coefficients = np.einsum("vx,uxb->uvb", transform, np.einsum("uy,yxb->uxb", transform, centred))
    gaps = np.diff(np.sort(crops.flat[:: crops.size // _STEP_SAMPLE | 1]))
    return Blocks(
        levels[usable] / unit,
        coefficients.reshape(SIDE**2, -1),
        unit,
        usable.reshape(windows.shape[:4]),
        overlap,
        float(skewness),
        float(np.quantile(variances, QUIETEST_QUANTILE)),
        float(np.fmin.reduce(gaps, initial=1, where=gaps > 0)) / unit,
    )
