"""Periodic pickup: one plane wave that lies evenly over the whole image.

Only its frequency is stored. Its height and phase are measured where it is removed, so they may
change from frame to frame.

The numbers here are judged by ``scripts/benchmark reports`` and tests/defects.
"""

import numpy as np

from ..engine.geometry import Geometry, Reach, Taps, taps_reach
from ..engine.tile import Tile
from ..engine.windows import blur, tent
from ..kernels.jit import Buffer, floats
from ..noise.statistics import Floats

Frequency = tuple[float, float]

# Height and phase are averaged over this radius. A narrower window would take in more noise.
_RADII = np.array([0, 48, 48])
# In cycles per pixel. A slower wave cannot be told from the specimen.
_SLOWEST = 1 / 32
# Nor can one that has fewer cycles than this across the image.
_LEAST_CYCLES = 7
# A pickup seldom keeps step with the lines. So a wave within this many radians of level or upright
# is taken for layers in the specimen, if it is slower than the second number.
_ALIGNED, _SLOWEST_ALIGNED = 0.05, 1 / 16
# So many planes are searched, within a square of this side.
_PLANES, _SIDE, _LEAST_SIDE = 4, 256, 64
# A peak is this many times the power around it, which chance gives one frequency in a billion.
_PEAK = 30.0
# Where the specimen has more than this many sigmas near the peak, its own striations can be as
# regular as that by chance, and the peak must be the second number of times as strong.
_CLUTTERED, _PEAK_IN_CLUTTER = 1.5, 200.0
# Another peak with this share of its power makes it a lattice, or lines with harmonics.
_SECOND_PEAK = 0.02
# In cells of this side, this share of the heights lie within this share of the usual one.
_CELL, _MOST_CELLS, _SAME_HEIGHT = 64, 0.8, 0.35
# A wave of less than this many sigmas does no harm. One of more than the second number is the
# specimen itself, unless a picture of more contrast lies under it.
_LEAST_HEIGHT, _TALL = 0.1, 1.1


def _detail_taps(frequency: Frequency) -> Taps:
    """A blur that leaves under 1% of the wave."""
    return Geometry((1.0, 1.0)).gaussian(0.5 / max(float(np.hypot(*frequency)), _SLOWEST))


def ripple_reach(frequency: Frequency) -> tuple[Reach, Reach]:
    """The halo and the padding that `ripple` needs."""
    detail = taps_reach(_detail_taps(frequency))
    return _RADII + detail, np.maximum(_RADII, detail)


def ripple(tile: Tile, source: Buffer, frequency: Frequency, reach: Reach) -> Buffer:
    """The wave of that (y, x) frequency in the source."""
    detail = source - blur(tile, source, _detail_taps(frequency), reach + _RADII)
    y, x = (
        np.exp(2j * np.pi * rate * (start + np.arange(count))).astype(np.complex64)
        for rate, start, count in zip(frequency, tile.origin[1:], tile.shape[1:], strict=True)
    )
    # A wave of alternate pixels is its own mirror image, so it is found whole, and not by half.
    alternating = np.all(np.abs(2 * np.array(frequency) - np.round(2 * np.array(frequency))) < 0.01)
    total, wave, turns = tile.full(0), tile.full(0), np.outer(y, x)
    for part in turns.real, turns.imag:
        tile.view(wave)[...] = part
        total += wave * blur(tile, tile.mirror(detail * wave), tent(_RADII), reach)
    return floats(total * (1 if alternating else 2))


def find_ripple(planes: Floats, noise: float) -> Frequency | None:
    """The frequency of a pickup in (plane, y, x) values, if the evidence is clear."""
    if min(planes.shape[1:]) < _LEAST_SIDE or noise == 0:
        return None
    from scipy import fft, ndimage

    planes = planes[:: -(-len(planes) // _PLANES), :_SIDE, :_SIDE]
    known = ~np.isnan(planes)
    if not known.any():
        return None
    # In sigmas, without the hot pixels that would flood the spectrum.
    centred = np.where(known, planes - np.nanmean(planes), 0) / noise
    values = floats(centred.clip(*np.quantile(centred[:, ::3, ::3], (0.001, 0.999))))
    window = floats(np.outer(*map(np.hanning, planes.shape[1:])))
    power = np.mean(np.abs(fft.fft2(values * window)) ** 2, axis=0) + 1e-20
    rates = np.array(np.meshgrid(*map(fft.fftfreq, power.shape), indexing="ij"))
    # An upright or level edge fills a line of the spectrum, so a peak must top its lines too.
    around = [
        ndimage.uniform_filter(np.log(power), size, mode="wrap") for size in (15, (1, 25), (25, 1))
    ]
    standing = (power > _PEAK * np.exp(np.max(around, axis=0))) & (np.hypot(*rates) >= _SLOWEST)
    standing &= np.hypot(*(rates.T * power.shape).T) >= _LEAST_CYCLES
    if not standing.any():
        return None
    peak = np.unravel_index(np.argmax(power * standing), power.shape)
    frequency = _refined(np.log(power), peak)
    if min(map(abs, frequency)) < _ALIGNED * np.hypot(*frequency) < _ALIGNED * _SLOWEST_ALIGNED:
        return None
    for sign in 1, -1:
        gaps = (rates - sign * np.reshape(frequency, (2, 1, 1)) + 0.5) % 1 - 0.5
        standing &= np.hypot(*(gaps.T * power.shape).T) > 4
    if np.any(power[standing] > _SECOND_PEAK * power[peak]):
        return None
    # What else the image has near that frequency, in sigmas. A mean of logarithms reads 0.56 of it.
    clutter = np.sqrt(max(np.exp(around[0][peak]) / 0.56 / np.sum(window**2), 1))
    if clutter > _CLUTTERED and power[peak] < _PEAK_IN_CLUTTER * np.exp(around[0][peak]):
        return None
    return frequency if _lies_evenly(values, known, frequency, clutter) else None


def _refined(power: Floats, peak: tuple[np.intp, ...]) -> Frequency:
    """Between the frequencies of the transform, by a parabola through the log ``power``."""
    rates = []
    for axis, (at, count) in enumerate(zip(peak, power.shape, strict=True)):
        before, here, after = (np.roll(power, shift, axis)[peak] for shift in (1, 0, -1))
        shift = np.clip((before - after) / (2 * min(before - 2 * here + after, -1e-9)), -0.5, 0.5)
        rates.append(((at + shift) / count + 0.5) % 1 - 0.5)
    sign = -1 if (round(rates[1], 4), rates[0]) < (0, 0) else 1
    return round(sign * float(rates[0]), 6), round(sign * float(rates[1]), 6)


def _lies_evenly(values: Floats, known: Floats, frequency: Frequency, clutter: float) -> bool:
    """A pickup is as tall everywhere, while a striated specimen has an outline."""
    _, height, width = values.shape
    side = _CELL if min(height, width) >= 2 * _CELL else _CELL // 2
    rows, columns = height // side, width // side

    def cells(each: Floats) -> Floats:
        cut = each[:, : rows * side, : columns * side].reshape(-1, rows, side, columns, side)
        return cut.swapaxes(2, 3).reshape(-1, side, side)

    pieces = cells(values)[cells(known).mean(axis=(1, 2)) > 0.9]
    if len(pieces) < 3:
        return False
    pieces = pieces - pieces.mean(axis=(1, 2), keepdims=True)
    taper = np.hanning(side + 2)[1:-1] / (side + 1) * 2
    y, x = (taper * np.exp(2j * np.pi * rate * np.arange(side)) for rate in frequency)
    heights = 2 * np.abs(np.einsum("cyx,y,x->c", pieces, y, x))
    usual, chance = np.median(heights), 3 * clutter / side
    alike = np.abs(heights - usual) < _SAME_HEIGHT * usual + 1.5 * chance
    picture = np.sqrt(max(values[known].var() - 1 - usual**2 / 2, 0))
    return bool(alike.mean() >= _MOST_CELLS and _LEAST_HEIGHT < usual < max(_TALL, 1.4 * picture))
