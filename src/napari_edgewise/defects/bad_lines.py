"""Bad columns and rows: outliers, one or two pixels wide, that cross the whole image."""

from collections.abc import Sequence

import numpy as np

from ..engine.geometry import Reach
from ..engine.layout import is_lazy
from ..engine.sample import Sample
from ..engine.steps import Step, Work
from ..noise.statistics import NORMAL_MEDIAN, Floats
from .fitting import valid_median

# A line is sought in this many strips across it, each this many pixels wide.
_STRIPS, _STRIP = 4, 12
# In sigmas: how far a bad line, and one stuck at one value, must stand out from both neighbours.
_HIGH, _HIGH_IF_STUCK = 6.0, 2.0
# The lines beside it must rise by under this fraction of its height. A real fibre lifts them more.
_SHOULDER = 0.15
# It must be _ABOVE_SPECIMEN times as high as the specimen's own thin lines, which cross only some
# strips. Their height is the quantile _THIN_LINES of all the other lines' heights.
_ABOVE_SPECIMEN, _THIN_LINES = 2.0, 0.99
# More than _FEW lines, and than one in _ONE_IN, are taken for a grid in the specimen, and stay.
_FEW, _ONE_IN = 5, 100


def find_bad_lines(sample: Sample, axis: int, noise: float) -> tuple[int, ...]:
    """The bad columns if ``axis`` is 1, along which they run, or the bad rows if it is 2."""
    extent = sample.layout.zyx(sample.layout.shape, 1)
    if min(extent[1:]) < _STRIPS * _STRIP or noise == 0:
        return ()

    def upright(planes: Floats) -> Floats:
        return planes.swapaxes(1, axis).reshape(-1, planes.shape[3 - axis])

    # Strips cross many chunks of a lazy image, so they are read only if its sample shows a line.
    if is_lazy(sample.image) and not any(_bad([upright(crop)], noise) for crop in sample.crops):
        return ()
    starts = np.linspace(0, extent[axis] - _STRIP, _STRIPS).astype(int).tolist()
    windows = [(slice(at, at + _STRIP), slice(0, extent[3 - axis])) for at in starts]
    lines = _bad([upright(sample.window(*each[:: 3 - 2 * axis])) for each in windows], noise)
    return lines if len(lines) <= max(_FEW, extent[3 - axis] / _ONE_IN) else ()


def _bad(strips: Sequence[Floats], noise: float) -> tuple[int, ...]:
    """The columns that are bad in each of the (row, column) strips in which they are valid."""
    values = np.swapaxes(strips, 1, 2)
    known = ~np.isnan(values)
    profiles = valid_median(values, known & (known.sum(axis=2, keepdims=True) >= _STRIP))[..., 0]
    is_stuck = np.fmin.reduce(values, (0, 2)) == np.fmax.reduce(values, (0, 2))
    steps = np.abs(np.diff(profiles))
    if profiles.shape[1] < _STRIP or not (steps >= 0).any():
        return ()
    scatter = np.nanmedian(steps) / NORMAL_MEDIAN / np.sqrt(2)  # of stripes, or of the specimen
    found: set[int] = set()
    for width in 1, 2:
        lines = np.lib.stride_tricks.sliding_window_view(profiles, width + 4, axis=1)
        own, near, far = lines[..., 2:-2], lines[..., [1, -2]], lines[..., [0, -1]]
        rise = np.maximum(own.min(-1) - near.max(-1), near.min(-1) - own.max(-1))
        seen = np.sum(~np.isnan(rise), axis=0)
        height, shoulder = (
            np.nansum(x, 0) / np.maximum(seen, 1) for x in (rise, (near - far).mean(-1))
        )
        stuck = is_stuck[2 : 2 + len(height)]
        least = np.where(stuck, _HIGH_IF_STUCK, _HIGH) * max(noise, scatter)
        is_bad = (height > least) & (np.fmin.reduce(rise) > least / 4) & (2 * seen >= len(strips))
        is_bad &= np.abs(shoulder) < _SHOULDER * height + scatter
        others = np.nan_to_num(rise[:, ~is_bad])
        is_bad &= stuck | (height > _ABOVE_SPECIMEN * np.quantile(others, _THIN_LINES))
        found.update(at + 2 + i for at in np.flatnonzero(is_bad).tolist() for i in range(width))
    return tuple(sorted(found))


def replace_bad_lines(lines: Sequence[int], axis: int) -> Step:
    """A step that interpolates linearly between the nearest good lines."""

    def apply(work: Work, _: Reach) -> None:
        work.image = work.tile.copy(work.image)
        values = work.tile.view(work.image).swapaxes(1, axis)
        is_bad = np.isin(work.tile.origin[3 - axis] + np.arange(values.shape[2]), lines)
        good, bad = np.flatnonzero(~is_bad), np.flatnonzero(is_bad)
        if len(good):
            index, part = np.divmod(np.interp(bad, good, np.arange(len(good))), 1)
            before, after = (
                values[..., good.take(index.astype(int) + i, mode="clip")] for i in (0, 1)
            )
            values[..., bad] = before + part * (after - before)

    halo = np.array([0, axis - 1, 2 - axis]) * 2
    return Step(f"replace bad {('columns', 'rows')[axis - 1]}", apply, halo, buffers=1)
