"""The values that are no measurements: that of the padding, and that at which pixels saturate.

engine/unmeasured.py turns the padding's value into a mask.
"""

import numpy as np

from ..engine.geometry import Reach
from ..engine.sample import Sample, axis_order
from ..engine.steps import SAVE_IMAGE, Step, Work
from ..engine.unmeasured import dilated, opened, padded
from ..noise.statistics import Floats

# A value may be padding if some row or column has this many pixels of it in succession.
_LONG_RUN = 16
# Only the few commonest such values are tried, as a drawing has many.
_MOST_TRIED = 3
# At least this fraction of the pixels around padding must be solid data. The zeros between sparse
# photons, and a clipped background, end in scattered pixels instead.
_SOLID_OUTLINE = 0.75
# Padding ends in a jump, while a clipped image nears the value gradually. So a pixel beside it must
# typically be _ABRUPT times as far from the value as its furthest neighbour is. Where interpolation
# softened the jump, the next pixel inwards must reach _LEVEL.
_ABRUPT, _LEVEL = 0.5, 0.85
# With the fraction _BEYOND of the data both above and below it, a value is no clipping limit. It is
# then padding if it is 0 or fills the fraction _LARGE of the image, and else a flat patch.
_BEYOND, _LARGE = 0.02, 0.1
# If more than this fraction of adjacent data pixels are equal, it is a drawing, with no padding.
_MOST_EQUAL = 0.6
# The top value is saturation if _LEAST_SATURATED pixels have it, and more than have the
# _NEXT_VALUES values below it together.
_LEAST_SATURATED, _NEXT_VALUES = 16, 3


def find_saturation(sample: Sample) -> float | None:
    def find() -> float | None:
        values = sample.values
        count = np.count_nonzero(values == (top := values.max()))
        if not _LEAST_SATURATED <= count < values.size / 2:
            return None
        counts = np.unique(values, return_counts=True)[1][:-1]
        is_piled = len(counts) > _NEXT_VALUES and count > counts[-_NEXT_VALUES:].sum()
        return float(top) if is_piled else None

    return sample.remember("saturation", find)


def keeping_saturation(level: float | None, steps: list[Step]) -> list[Step]:
    """The steps, and one that restores saturated regions so that they can still be recognised."""

    def restore(work: Work, reach: Reach) -> None:
        tile, top = work.tile, work.tile.units.level(level or 0)
        work.image = tile.copy(work.image)
        tile.view(work.image)[opened(tile.view(work.saved.pop()) == top, 2, 2)] = top

    last = Step("keep saturated regions", restore, np.array([0, 4, 4]), buffers=1)
    return [SAVE_IMAGE, *steps, last] if steps and level is not None else steps


def find_padding(sample: Sample) -> float | None:
    return sample.remember("padding", lambda: _find(sample))


def without_padding(sample: Sample) -> Sample:
    """The sample with its padding, if it has any, marked as missing pixels."""
    return sample.ignoring(find_padding(sample))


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


def _is_padding(planes: Floats, value: float) -> bool:
    from scipy.ndimage import maximum_filter

    regions, known = padded(planes, value), ~np.isnan(planes)
    solid = opened(planes != value) & known
    pairs = solid[..., 1:] & solid[..., :-1]
    if not (regions.any() and pairs.any()):
        return False
    if (planes[..., 1:] == planes[..., :-1])[pairs].mean() > _MOST_EQUAL:
        return False
    outline = dilated(regions) & known & (planes != value)
    if not outline.any():  # whole planes
        return True
    if solid[outline].mean() < _SOLID_OUTLINE:
        return False
    heights = np.abs(np.nan_to_num(planes - value))
    # Reject a quiet region that was merely rounded to one value: it ends in the next value.
    if np.median(heights[outline]) <= heights[heights > 0].min():
        return False
    if min(np.mean(planes[solid] < value), np.mean(planes[solid] > value)) > _BEYOND:
        return bool(value == 0 or regions.mean() > _LARGE)
    ratios = heights / maximum_filter(heights, (1, 3, 3))
    if np.median(ratios[outline]) > _ABRUPT:
        return True
    # Where a frame was rotated or shifted, interpolation may have softened the outermost pixel.
    second = dilated(outline) & solid & ~outline
    is_frame = regions[:, :: planes.shape[1] - 1 or 1, :: planes.shape[2] - 1 or 1].any()
    return bool(is_frame and value == 0 and second.any() and np.median(ratios[second]) > _LEVEL)
