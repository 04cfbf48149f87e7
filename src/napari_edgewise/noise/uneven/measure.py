"""Measuring how the noise varies by plane and by place: whether it does, and where to look.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/uneven.
"""

from collections.abc import Callable

import numpy as np

from ...engine.layout import Region, extent, is_lazy
from ...engine.survey import Survey
from ..blocks import Floats
from ..model import NoiseModel
from ..variation import Variation
from .fit import Fit
from .readings import Readings, plane_count

Look = Callable[[list[Region]], Readings | None]

# All spreads are of the logarithm of the variance: 0.2 is 10% of the standard deviation.
# The quick test pools cells of this many pixels a side, and asks for this spread beyond chance.
_CELL, _SUSPICIOUS = 32, 0.14
_LEVEL_BINS, _FEW_BLOCKS = 20, 1200
# Neighbouring blocks are not quite independent, so chance is taken as this much larger.
_CHANCE_MARGIN = 1.2
# Fewer blocks than this cannot show a field or a course.
_LEAST_BLOCKS = 150
# A closer look reads windows of this side: a grid of so many a side, or one in each plane.
_WINDOW, _GRID = 64, 10
# So many planes are read first. If the course jumps by this much between them, every plane is, up
# to the last number.
_FIRST_PLANES, _JUMP, _MOST_PLANES = 16, 0.15, 2048
# A plane is odd if the logarithm of its roughness differs by this much from the next one's.
_ODD = 0.3


def find_variation(survey: Survey, readings: Readings, look: Look, model: NoiseModel) -> Variation:
    """From the sample's ``readings``. Only if they seem uneven does it ``look`` at more.

    ``model`` is a first estimate, made as if the noise did not vary.
    """
    layout = survey.layout
    if readings.share.sum() < _LEAST_BLOCKS:
        return Variation()
    if not (odd := _has_odd_plane(survey)):
        if not _seems_uneven(readings):
            return Variation()
        # Texture can seem so too. A fit to a few of the blocks tells, before more is read.
        few = readings.thinned(max(len(readings.energy) // _FEW_BLOCKS, 1) | 1)
        if not Fit(few, layout, model).variation().is_uneven:
            return Variation()
    count = plane_count(layout)

    def with_more(regions: list[Region]) -> Readings:
        more = look(regions) if regions else None
        return readings + more if more else readings

    first = np.linspace(0, count - 1, min(count, _FIRST_PLANES)).round()
    readings = with_more(_across_plane(survey) + _in_planes(survey, first, readings))
    fit = Fit(readings, layout, model)
    if len(fit.planes) < count <= _MOST_PLANES and (odd or fit.jumps(_JUMP)):
        readings = with_more(_in_planes(survey, np.arange(count), readings))
        fit = Fit(readings, layout, model)
    return fit.variation()


def _means(groups: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    totals = np.bincount(groups, weights)
    return np.bincount(groups, weights * values) / np.maximum(totals, 1e-12), totals


def _seems_uneven(readings: Readings) -> bool:
    """Whether cells, or planes, differ by more than their levels and chance explain."""
    weights, order = readings.weights(), np.argsort(readings.levels)
    bins = np.empty(len(order), np.int64)
    bins[order] = np.arange(len(order)) * _LEVEL_BINS // len(order)
    rest = readings.energy - _means(bins, readings.energy, weights)[0][bins]
    # A short axis, such as a depth that was stored last, still gets a few cells.
    sides = np.clip(readings.places[1:].max(axis=1, keepdims=True) / 2 + 1, 1, _CELL)
    plane, (y, x) = readings.places[0], (readings.places[1:] / sides).astype(np.int64)
    for keys in plane, y * (x.max() + 1) + x:
        groups = np.unique(keys, return_inverse=True)[1]
        means, totals = _means(groups, rest, weights)
        within = np.average((rest - means[groups]) ** 2, weights=weights)
        between = (
            np.average(means**2, weights=totals)
            - _CHANCE_MARGIN * within * len(means) / totals.sum()
        )
        if between > _SUSPICIOUS**2:
            return True
    return False


def _has_odd_plane(survey: Survey) -> bool:
    """A glance at every plane of a stack in memory, since the sample would miss a single one."""
    layout, count = survey.layout, plane_count(survey.layout)
    if is_lazy(survey.image) or not 3 <= count <= _MOST_PLANES:
        return False
    region, plane = list(survey.regions[0]), layout.axes[-2:]
    for axis in layout.stack_axes:
        region[axis] = layout.whole[axis]
    for axis in plane:
        start = max(layout.shape[axis] - _CELL, 0) // 2
        region[axis] = slice(start, start + _CELL)
    windows = np.ma.filled(survey.image[tuple(region)].astype(np.float64), np.nan)
    order = [*layout.stack_axes, *plane]
    windows = np.moveaxis(windows, order, range(len(order))).reshape(
        count, *(windows.shape[a] for a in plane)
    )
    with np.errstate(all="ignore"):  # a blank window is no sign either way
        roughness = np.log(np.abs(np.diff(np.diff(windows), axis=1)).mean(axis=(1, 2)))
        jumps = np.abs(np.diff(roughness))
    return bool(np.any(jumps[np.isfinite(jumps)] > _ODD))


def _window(survey: Survey, plane: int, down: float, along: float) -> Region:
    """A window in a plane, at those shares of the way across it."""
    layout, region = survey.layout, list(survey.regions[0])
    indices = np.unravel_index(plane, [layout.shape[axis] for axis in layout.stack_axes])
    for axis, index in zip(layout.stack_axes, indices, strict=True):
        region[axis] = slice(int(index), int(index) + 1)
    for axis, share in zip(layout.axes[-2:], (down, along), strict=True):
        side = min(_WINDOW, layout.shape[axis])
        start = int(share * (layout.shape[axis] - side))
        region[axis] = slice(start, start + side)
    return tuple(region)


def _across_plane(survey: Survey) -> list[Region]:
    """Windows all over the middle plane, unless the sample holds whole planes."""
    layout, sides = survey.layout, extent(survey.regions[0])
    if all(sides[axis] == layout.shape[axis] for axis in layout.axes[-2:]):
        return []
    down, along = (
        np.linspace(0, 1, min(_GRID, -(-layout.shape[axis] // _WINDOW)))
        for axis in layout.axes[-2:]
    )
    return [_window(survey, plane_count(layout) // 2, y, x) for y in down for x in along]


def _in_planes(survey: Survey, planes: Floats, seen: Readings) -> list[Region]:
    """Windows in those of the planes that have not been seen: two each, if they are few."""
    new = np.setdiff1d(planes, seen.places[0]).astype(int).tolist()
    places = (0.3, 0.7) if len(new) <= _MOST_PLANES // 16 else (0.5,)
    return [_window(survey, plane, place, place) for plane in new for place in places]
