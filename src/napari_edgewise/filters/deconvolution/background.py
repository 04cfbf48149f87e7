"""The background of an image: a uniform level such as a camera's offset, or scatter around 0.

After a background was subtracted, the empty regions scatter around 0. A result that is never
negative would follow their rises but not their dips, and so gain flux. They are therefore given one
level, their mean.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...engine.geometry import Geometry, Taps
from ...engine.sample import Sample
from ...noise.model import NoiseModel
from .solver import correlation_area

EmptyLevel = float | Literal["none", "negative"]

# A uniform background is read from the means of _BLOCKS, at the quantiles _DARKEST and _DARK.
_BLOCKS, _DARKEST, _DARK = {2: (1, 8, 8), 3: (4, 4, 4)}, 0.01, 0.15
# Noise alone separates those quantiles by up to _UNIFORM_SIGMAS. If they lie further apart the
# background is not uniform, and the estimate is lowered by _UNEVEN_FACTOR times the excess.
_UNIFORM_SIGMAS, _UNEVEN_FACTOR = 2.0, 3.0
# A fine pattern has uniform means too, but dips under them. So if the dark blocks have over
# _PATTERN_VARIANCE times the noise's variance, it is lowered by _PATTERN_DEPTH * sqrt(excess).
_PATTERN_VARIANCE, _PATTERN_DEPTH = 1.6, 25.0
# With fewer blocks the quantiles are unreliable, and the background is taken to be 0.
_LEAST_BLOCKS = 16
# In pixels, in a plane and in a volume: the Gaussian blurs under which objects are looked for.
_BLURS = {2: (1.0, 2.5, 6.0), 3: (1.0, 2.5)}
# An object stands _SIGMAS of the blurred noise above 0. To include its faint rim, it is grown by
# that blur's width plus _RIM pixels.
_SIGMAS, _RIM = 4.0, 1.0
# Dips under 0 that hold less than this fraction of the flux do no harm.
_HARMLESS = 0.003


def dark_scatter(noise: NoiseModel, geometry: Geometry) -> float:
    """The sigma of the white noise whose local means scatter as this one's do in the dark."""
    return float(np.sqrt(noise.variance(0) * correlation_area(noise, geometry)))


def uniform_background(sample: Sample, noise: NoiseModel) -> float:
    """A level that the image does not go under, such as a camera's offset; or 0."""
    crops, sides = sample.crops, np.array(_BLOCKS[sample.geometry.ndim])
    sides = np.minimum(sides, crops.shape[1:])
    counts = crops.shape[1:] // sides
    whole = crops[(slice(None), *map(slice, counts * sides))]
    blocks = whole.reshape(-1, *np.stack([counts, sides], axis=1).ravel())
    means = blocks.mean(axis=(2, 4, 6))
    if np.isfinite(means).sum() < _LEAST_BLOCKS:
        return 0.0
    darkest, dark = np.quantile(means[np.isfinite(means)], [_DARKEST, _DARK])
    variance = noise.variance(dark)
    scatter = np.sqrt(variance * correlation_area(noise, sample.geometry) / sides.prod())
    uneven = _UNEVEN_FACTOR * max(dark - darkest - _UNIFORM_SIGMAS * scatter, 0)
    inside = np.median(blocks.transpose(0, 1, 3, 5, 2, 4, 6)[means <= dark].var(axis=(1, 2, 3)))
    pattern = _PATTERN_DEPTH * np.sqrt(max(inside - _PATTERN_VARIANCE * variance, 0))
    level = darkest - uneven - pattern
    if sample.geometry.ndim == 3 and noise.gain:
        # Haze can leave no uniform place. The offset is at least where the variance would reach 0.
        level = max(level, min(noise.offset - noise.read_noise**2 / noise.gain, darkest))
    return max(float(level), 0.0)


def _blurred(values: NDArray[np.floating], taps: Taps) -> NDArray[np.floating]:
    """A blur with zeros beyond the border, where a mirror would double the noise's variance."""
    from scipy import ndimage

    for axis, along in enumerate(taps, -3):
        values = ndimage.correlate1d(values, along, axis, mode="constant")
    return values


def is_empty(image: NDArray[np.floating], dark: float, geometry: Geometry) -> NDArray[np.bool_]:
    """Where nothing stands out from white noise of sigma ``dark``. The last axes are (z, y, x)."""
    from scipy import ndimage

    taken = np.zeros(image.shape, bool)
    for width in _BLURS[geometry.ndim]:
        taps = geometry.gaussian(width)
        scatter = dark * np.prod([np.linalg.norm(along) for along in taps])
        sides = 2 * geometry.radii(round(_RIM + width)) + 1
        # Without what is found already, or a wide blur would spread it over the empty regions.
        found = _blurred(np.where(taken, 0, image), taps) > _SIGMAS * scatter
        taken |= ndimage.maximum_filter(found, (*[1] * (image.ndim - 3), *sides))
    return ~taken


def empty_level(sample: Sample, dark: float) -> EmptyLevel:
    """The empty regions' mean; "negative" if well under 0; "none" if the image hardly dips."""
    image, geometry = np.nan_to_num(sample.crops), sample.geometry
    means = _blurred(image, geometry.gaussian(_BLURS[geometry.ndim][-1]))
    if -means[means < 0].sum() <= _HARMLESS * image.sum():
        return "none"
    empty = is_empty(image, dark, geometry) & ~np.isnan(sample.crops)
    if not empty.any():
        return "none"
    if -image[empty].sum() > _HARMLESS * max(image.sum(), 0):
        return "negative"
    return max(float(image[empty].mean()), 0.0)
