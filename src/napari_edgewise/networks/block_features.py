"""The noise estimator's inputs for each 8 x 8 block. Training uses this same code.

Every feature is a ratio or a fraction, so neither the image's unit nor its offset matters.
"""

from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..engine.mosaic import WINDOW
from ..kernels.convolution import PIXELS, convolve
from ..kernels.jit import Buffer, floats
from ..kernels.simd import LANES
from .runtime import packed

Scalar = TypeVar("Scalar", bound=np.generic)

# The side of a block, and how far beyond it the features look.
BLOCK, MARGIN = 8, 2
COUNT = 68

# The first DCT frequency of each band, along either axis.
_BANDS = np.array([0, 1, 2, 3, 5, 7])
# The features that hold bands 1 and 2 along both axes. The band of the block's mean is left out.
_COARSE = [6, 7, 12, 13]
# Trimmed ranges drop this many of a block's 64 sorted values at each end. The narrow
# ranges ignore edges and outliers, and the wide ones show them.
_TRIMS = np.array([25, 16, 6, 0])
# The plane is divided by a unit: the range from the 1st to the 99th percentile of about
# _UNIT_SAMPLE pixels. Values are clipped at _WIDEST units, so that squares fit in float32.
_UNIT_SAMPLE, _WIDEST = 4000, 1e6
# Both are added to each energy so that its logarithm is finite. _BLOCK_FLOOR is a fraction of the
# block's mean energy, and _PLANE_FLOOR of the squared unit.
_BLOCK_FLOOR, _PLANE_FLOOR = 1e-7, 1e-13
# A block's level leaves out this many pixels at each end, which may be hot or dead.
_OUTLIERS = 3
# The count of blocks is capped at the largest in training, or the network would be too sure.
_MOST_BLOCKS = 400


@dataclass(frozen=True)
class Blocks:
    """What was measured in each block of a plane. Arrays are indexed by the block's row and column.

    ``scale`` is the block's mean log energy over the DCT bands, in the image's units. The energy
    features, and the variance that the network predicts from them, are relative to it.
    """

    features: Buffer
    scale: NDArray[np.float64]
    # The fraction of pixels that are not missing, or 0 in a block that holds a single value.
    valid: Buffer
    # Each block's sorted pixels, normalised as (value - zero) / unit.
    pixels: Buffer
    zero: float
    unit: float

    @property
    def log_coarse_energy(self) -> NDArray[np.float64]:
        """The log energy of the lowest oblique frequencies, which stripes and ramps lack."""
        return self.scale + 2 * self.features[..., _COARSE].mean(-1)

    def moments(self, log_variance: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """Each block's mean and variance, after clipping outliers that noise cannot explain."""
        reach = (BLOCK * np.exp(log_variance / 2) / self.unit).astype(np.float32)[..., None]
        low, high = self.pixels[..., _OUTLIERS, None], self.pixels[..., -1 - _OUTLIERS, None]
        kept = np.clip(self.pixels, low - reach, high + reach) - low
        mean = np.einsum("yxk->yx", kept).astype(np.float64) / BLOCK**2
        variance = np.einsum("yxk,yxk->yx", kept, kept) / BLOCK**2 - mean**2
        return self.zero + self.unit * (low[..., 0] + mean), self.unit**2 * variance


def by_block(inner: NDArray[Scalar]) -> NDArray[Scalar]:
    """Regroup the pixels of whole blocks as (row, column, pixel of the block)."""
    rows, columns = (side // BLOCK for side in inner.shape)
    # Each block's row of 8 pixels is viewed as one array element. NumPy copies those several times
    # as fast as it copies single pixels.
    items = np.ascontiguousarray(inner).view(f"V{BLOCK * inner.itemsize}")
    return items.reshape(rows, BLOCK, columns).swapaxes(1, 2).copy().view(inner.dtype)


def _block_means(inner: NDArray[np.generic]) -> Buffer:
    rows = inner.reshape(-1, BLOCK, inner.shape[1]).sum(1, np.float32)
    return np.einsum("yxk->yx", rows.reshape(len(rows), -1, BLOCK)) / np.float32(BLOCK**2)


def _shifted(plane: NDArray[Scalar], down: int = 0, right: int = 0) -> NDArray[Scalar]:
    """The pixels of whole blocks, or their neighbours at some lag."""
    height, width = ((side - 2 * MARGIN) // BLOCK * BLOCK for side in plane.shape)
    return plane[MARGIN + down :, MARGIN + right :][:height, :width]


def without_seams(
    blocks: NDArray[Scalar], has_seams: tuple[bool, bool], first: int = 0
) -> NDArray[Scalar]:
    """Drop the blocks that straddle two windows of a mosaic, along axis ``first`` and the next."""
    pitch = WINDOW // BLOCK
    for axis in np.flatnonzero(has_seams):
        kept = np.arange(blocks.shape[first + axis]) % pitch < pitch - 1
        blocks = blocks.compress(kept, first + axis)
    return blocks


def dct_matrix(size: int) -> NDArray[np.float64]:
    """The orthonormal DCT, as (frequency, position)."""
    frequency, position = np.indices((size, size))
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@cache
def _dct_weights() -> Buffer:
    matrix = dct_matrix(BLOCK)
    return packed(np.kron(matrix, matrix))


def _band_energies(plane: Buffer, rows: int, columns: int) -> Buffer:
    """(band, row, column): the mean squared DCT coefficient of four overlapping squares."""
    size, step, width = BLOCK**2, BLOCK // 2, plane.shape[1]
    source = np.concatenate([plane.ravel(), np.zeros(PIXELS * step, np.float32)])
    spectra = np.empty((rows, 2, columns, 2, size), np.float32)
    starts = np.arange(2 * rows)[:, None] * np.array([step * width, 2 * columns * size])
    reading = source, step, np.arange(BLOCK) * width, BLOCK, _dct_weights()
    convolve(starts, 2 * columns, *reading, spectra.ravel(), size, np.arange(0, size, LANES), False)
    energies = np.einsum("yaxbk,yaxbk->yxk", spectra, spectra).reshape(-1, size).T.copy()
    ends = [*_BANDS[1:], BLOCK]
    for _ in range(2):
        energies = energies.reshape(BLOCK, -1, rows * columns)
        bands = [energies[start:end].mean(0) for start, end in zip(_BANDS, ends, strict=True)]
        energies = np.stack(bands, axis=1)
    return energies.reshape(-1, rows, columns)[1:] / 4


def _filled(plane: Buffer, missing: NDArray[np.bool_]) -> Buffer:
    """Each missing pixel takes the mean of the smallest square that holds a value."""
    if not missing.any():
        return plane
    halves = [(side + 1) // 2 for side in plane.shape]
    both = np.zeros((2, 2 * halves[0], 2 * halves[1]), np.float32)
    both[:, : len(plane), : plane.shape[1]] = np.where(missing, 0, plane), ~missing
    sums, counts = both[:, ::2, ::2] + both[:, 1::2, ::2] + both[:, ::2, 1::2] + both[:, 1::2, 1::2]
    coarse = _filled(sums / np.maximum(counts, 1), counts == 0).repeat(2, 0).repeat(2, 1)
    return np.where(missing, coarse[: len(plane), : plane.shape[1]], plane)


def _local_statistics(plane: Buffer) -> tuple[Buffer, Buffer]:
    """By (statistic, row, column): energies, and then numbers that lie between -1 and 1."""
    centre = _shifted(plane)
    down, right = (_shifted(plane, *lag) - centre for lag in ((1, 0), (0, 1)))
    second = np.diff(plane, 2, axis=0)[MARGIN - 1 :][: len(centre)]
    finest = np.diff(second, 2, axis=1)[:, MARGIN - 1 :][:, : centre.shape[1]] / 6
    wide = centre - sum(_shifted(plane, *lag) for lag in ((2, 0), (-2, 0), (0, 2), (0, -2))) / 4
    energies, shapes = [*_band_energies(plane, *(side // BLOCK for side in centre.shape))], []
    for filtered in down, right, finest, wide:
        ordered = np.moveaxis(np.sort(by_block(filtered)), -1, 0)
        lows, highs = ordered[_TRIMS], ordered[-1 - _TRIMS]
        energies.extend((highs - lows) ** 2 / 4)
        if filtered is finest or filtered is wide:
            skew = highs + lows - highs[0] - lows[0]
            shapes.extend((skew / (highs - lows + _PLANE_FLOOR))[2:])
    diagonal = np.abs(_block_means(down * right))
    shapes.append(diagonal / (_block_means(down**2 + right**2) / 2 + _PLANE_FLOOR))
    shapes.extend(_block_means(each == 0) for each in (down, right))
    shapes.extend(_block_means(centre == end) for end in (plane.min(), plane.max()))
    return np.array(energies), np.array(shapes)


def _coarse_energy(level: Buffer) -> Buffer:
    """How far each block's mean is from that of its neighbours, squared."""
    wide = np.pad(level, 1, "edge")
    around = wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]
    return floats((level - around / 4) ** 2)


def block_features(
    image: NDArray[np.float64], has_seams: tuple[bool, bool] = (False, False)
) -> Blocks | None:
    """The features of a plane of at least 12 x 12 pixels, NaN where missing. None if it is flat."""
    missing = np.isnan(image)
    present = image[~missing] if missing.any() else image
    if not present.size:
        return None
    some = np.sort(present.ravel()[:: present.size // _UNIT_SAMPLE | 1])
    zero, cut = float(some[len(some) // 2]), len(some) // 100
    if not (unit := float(some[-1 - cut] - some[cut] or np.ptp(present))):
        return None
    plane = np.divide(image - zero, unit, out=np.empty(image.shape, np.float32), casting="unsafe")
    plane = _filled(plane.clip(-_WIDEST, _WIDEST, out=plane), missing)
    energies, shapes = _local_statistics(plane)
    valid = 1 - (_block_means(_shifted(missing)) if missing.any() else 0 * shapes[0])
    pixels = np.sort(by_block(_shifted(plane)))
    level = np.einsum("yxk->yx", pixels[..., _OUTLIERS:-_OUTLIERS]) / (BLOCK**2 - 2 * _OUTLIERS)
    # The widest ranges of the two first differences are both 0 only on a flat block.
    bands = len(_BANDS) ** 2 - 1
    valid *= energies[bands + len(_TRIMS) - 1] + energies[bands + 2 * len(_TRIMS) - 1] > 0
    energies, shapes, valid, level = (
        without_seams(each, has_seams, each.ndim - 2) for each in (energies, shapes, valid, level)
    )
    if not (is_valid := valid > 0).any():
        return None
    floor = _BLOCK_FLOOR * energies[:bands].mean(0) + _PLANE_FLOOR
    logs = np.log(np.concatenate([energies, [BLOCK**2 * _coarse_energy(level)]]) + floor)
    scale = logs[:bands].mean(0)
    typical = np.median(scale[is_valid])
    spread = level[is_valid].std() + np.exp(typical / 2) / BLOCK**2
    above = np.maximum(level - level[is_valid].min(), 0) / spread
    context = np.broadcast_arrays(
        valid,
        np.clip((scale - typical) / 2, -5, 5),
        np.minimum(above / 2, 4),
        np.log(above + 0.02) / 2,
        np.clip((2 * np.log(spread) - typical) / 5, -3, 3),
        np.log(min(is_valid.sum(), _MOST_BLOCKS) / _MOST_BLOCKS) / 2,
        1,
    )
    features = np.concatenate([np.clip((logs - scale) / 2, -6, 6), 2 * shapes, context], dtype="f4")
    features = np.moveaxis(features * is_valid, 0, -1)
    scale = scale.astype(np.float64) + 2 * np.log(unit)
    return Blocks(features, scale, valid, without_seams(pixels, has_seams), zero, unit)
