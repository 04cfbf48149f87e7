"""Finding the value with which an image is padded, if it is.

The numbers here are judged by tests/noise/test_padding.py.
"""

import numpy as np
from numpy.typing import NDArray

from ..engine.sample import Sample, axis_order
from .statistics import Floats

Mask = NDArray[np.bool_]

# A value is tried if some row or column has this many pixels of it in succession.
_LONG_RUN = 16
# Only the few commonest such values are tried, as a drawing has many.
_MOST_TRIED = 3
# Padding is 0, or has at most this share of the pixels beyond it, or fills the second share of the
# image. Any other flat patch is a quiet part of the picture, rounded to one value.
_EXTREME, _LARGE = 0.005, 0.1
# Padding ends abruptly: at least this share of its rim lies against solid measured ground. The
# zeros between sparse photons, and a clipped background, end in scattered pixels instead.
_SOLID_RIM = 0.75
# Bright spots on true black end in so few counts, and are this many times higher a pixel inwards.
_FEW_STEPS, _STEEP = 4, 2
# Beside a flat region, the image must be noisy: at most this share of adjacent pixels are equal.
_MOST_EQUAL = 0.6


def find_padding(sample: Sample) -> float | None:
    return sample.remember("padding", lambda: _find(sample))


def _find(sample: Sample) -> float | None:
    corners = sample.corners.reshape(-1, *sample.corners.shape[2:])
    runs = [_long_runs(each.swapaxes(1, to)) for each in (sample.planes, corners) for to in (1, 2)]
    values, counts = np.unique(np.concatenate(runs), return_counts=True)
    if not (commonest := values[np.argsort(-counts, kind="stable")[:_MOST_TRIED]].tolist()):
        return None
    order = axis_order(sample.crops, sample.geometry)
    crops = np.concatenate([sample.crops, sample.corners]).transpose(0, *(order + 1))
    planes = crops.reshape(-1, *crops.shape[2:])
    # The top value is tried last, as it may be mere saturation beside the true padding.
    ranked = sorted(commonest, key=lambda value: value == sample.values.max())
    return next((value for value in ranked if _is_padding(planes, value)), None)


def _long_runs(planes: Floats) -> Floats:
    """The value of each stretch of equal pixels, in every eighth row and those on the border."""
    rows = planes[:, sorted({*range(0, planes.shape[1], 8), planes.shape[1] - 1})]
    stretches = rows[..., : rows.shape[2] // _LONG_RUN * _LONG_RUN].reshape(-1, _LONG_RUN)
    stretches = stretches[stretches[:, 0] == stretches[:, -1]]
    return stretches[(stretches == stretches[:, :1]).all(axis=1), 0]


def _grown(mask: Mask) -> Mask:
    """By one pixel within each plane."""
    for axis in 1, 2:
        before, after = np.moveaxis(mask, axis, 0), np.moveaxis(mask := mask.copy(), axis, 0)
        after[1:] |= before[:-1]
        after[:-1] |= before[1:]
    return mask


def _is_padding(planes: Floats, value: float) -> bool:
    equal = planes == value
    others = planes[~equal & ~np.isnan(planes)]
    extreme = (
        min(np.mean(others < value), np.mean(others > value)) < _EXTREME if others.size else True
    )
    if not (extreme or value == 0 or equal.mean() > _LARGE):
        return False
    # Each is what lies in a square of 3 x 3 pixels that are all of its own kind.
    flat, ground = _grown(~_grown(~equal)), _grown(~_grown(equal))
    rim = _grown(flat if flat.any() else equal) & ~equal & ~np.isnan(planes)
    if rim.any() and ground[rim].mean() < _SOLID_RIM:
        return False
    if rim.any() and _fades(np.abs(planes - value), rim, equal):
        return False
    pairs = ground[..., 1:] & ~np.isnan(planes[..., 1:])
    return bool(pairs.any() and (planes[..., 1:] == planes[..., :-1])[pairs].mean() < _MOST_EQUAL)


def _fades(heights: Floats, rim: Mask, equal: Mask) -> bool:
    """Whether the picture comes down to the value by itself, given its ``heights`` above that."""
    step, at_rim = np.nanmin(heights[~equal]), np.median(heights[rim])
    # A quiet part of the picture that was rounded to one value ends in the next value up or down.
    if not at_rim > step:
        return True
    inside = heights[_grown(rim) & ~rim & ~equal & ~np.isnan(heights)]
    return bool(at_rim <= _FEW_STEPS * step and inside.size and np.median(inside) > _STEEP * at_rim)
