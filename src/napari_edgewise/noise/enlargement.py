"""Noticing that an image's pixels were repeated or interpolated.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/test_variation.py.
"""

from collections.abc import Callable

import numpy as np

from ..engine.resampling import LOBES, Enlargement, Runs, interpolate
from ..engine.sample import Sample
from .model import NoiseModel
from .statistics import Floats
from .variation import LONGEST_RUN

# A side shorter than this has too few pixels at native resolution to tell, or to filter.
_LEAST_SIDE = 48
# About _LINES lines of the sample are looked at, in at most _PLANES planes.
_LINES, _PLANES = 96, 4
# Pixels count as repeated if over this fraction of the columns, or rows, equal the next one.
_REPEATED_FRACTION = 0.08
# Between repeats, over this fraction of a column's pixels change. In a drawing, fewer do.
_CHANGED_FRACTION = 0.25
# A repeat may change this fraction of its pixels, at the edge of a mask or a caption added later.
_STRAY = 0.06
# The runs are read from strips of _STRIP lines, at these fractions of the way across the image.
_STRIP, _STRIP_PLACES = 24, (0.25, 0.5, 0.75)
# A coarser subsampling, up to _LARGEST_FACTOR, is tried while the noise's correlation is over
# _SMOOTH. Some correlation is left, since subsampling until the noise is white aliases fine detail.
_SMOOTH, _LARGEST_FACTOR = 0.6, 4
# Subsampling does not change the noise's variance. So it stops if the estimated sigma rises by the
# factor _MOST_RAISED, as sharp detail is then being taken for noise. That limit is waived if the
# earlier estimate had a probability of at least _UNSURE of being far too low.
_MOST_RAISED, _UNSURE = 1.25, 0.05
# Subsampling is allowed if interpolation restores the dropped pixels to within this many sigmas.
_HARMLESS = 0.31


def _lines(pixels: Floats, side: int) -> Floats:
    """Some columns (``side`` 0) or rows, as (plane, line, pixel)."""
    planes = pixels[:: -(-len(pixels) // _PLANES)].swapaxes(1, 2 - side)
    return planes[:, :: max(planes.shape[1] * len(planes) // _LINES, 1)]


def repeated_pixels(sample: Sample) -> Enlargement | None:
    pixels = sample.planes
    if min(pixels.shape[1:]) < _LEAST_SIDE:
        return None
    if not any(repeated := [_is_repeated(_lines(pixels, side)) for side in (0, 1)]):
        return None
    return Enlargement(*(_runs(sample, side) if repeated[side] else (1,) for side in (0, 1)))  # type: ignore[arg-type]


def interpolated_pixels(
    sample: Sample, noise_at: Callable[[Enlargement | None], tuple[NoiseModel, float]]
) -> Enlargement | None:
    """Lower the resolution for as long as the noise is very smooth and nothing is lost.

    ``noise_at`` measures the noise at a resolution, and how likely it is to be far too low.
    """
    found, (noise, too_low), windows = None, noise_at(None), sample.mosaic.windows
    most = min(_LARGEST_FACTOR, 2 * min(sample.planes.shape[1:]) // _LEAST_SIDE)
    for factor in range(2, most + 1):
        if min(noise.correlation[-2:]) < _SMOOTH:
            break
        parts = (np.split(_lines(sample.planes, side), len(windows[side]), 2) for side in (0, 1))
        loss = max(_loss(np.concatenate(lines), factor) for lines in parts)
        highest = _MOST_RAISED * noise.sigma if too_low < _UNSURE else np.inf
        if loss > _HARMLESS * highest:
            break
        noise, too_low = noise_at(trial := Enlargement((factor,), (factor,), True))
        if not loss / _HARMLESS < noise.sigma < highest:
            break
        found = trial
    return found


def _loss(lines: Floats, factor: int) -> float:
    again = interpolate(lines[..., ::factor], 2, np.arange(lines.shape[2]) / factor)
    gaps = (again - lines)[..., LOBES * factor : -LOBES * factor]
    gaps = gaps[~np.isnan(gaps)]
    return float(np.sqrt(np.mean(gaps**2))) if gaps.size else np.inf


def _changed(lines: Floats) -> Floats:
    """The fraction of (..., line, pixel) that differ from the next; NaN if too few are known."""
    steps = np.diff(lines)
    known = np.sum(~np.isnan(steps), axis=-2)
    return np.sum(np.abs(steps) > 0, axis=-2) / np.where(known >= _STRIP // 3, known, np.nan)


def _is_repeated(lines: Floats) -> bool:
    changed = _changed(lines)
    # A repeat lies within a run's length of a step that changes many pixels, on both sides.
    lively = changed > _CHANGED_FRACTION
    index = np.arange(changed.shape[1])
    before = np.maximum.accumulate(np.where(lively, index, -LONGEST_RUN), axis=1)
    after = np.minimum.accumulate(np.where(lively, index, 2 * len(index))[:, ::-1], axis=1)[:, ::-1]
    repeats = np.sum((changed < _STRAY) & (after - before <= LONGEST_RUN // 2))
    faint = np.sum((changed >= _STRAY) & ~lively)
    return bool(repeats > _REPEATED_FRACTION * np.sum(changed >= 0) and repeats > 2 * faint)


def _runs(sample: Sample, side: int) -> Runs:
    """The length of each run of equal rows (``side`` 0) or columns, right across the image."""
    mosaic, across = sample.mosaic, sample.box[sample.mosaic.axes[1 - side]]
    starts = np.interp(_STRIP_PLACES, (0, 1), (across.start, across.stop - _STRIP)).astype(int)
    whole = [sample.layout.whole[mosaic.axes[side]]]
    windows = [whole, [slice(start, start + _STRIP) for start in starts]][:: 1 - 2 * side]
    lines = sample.read_planes([mosaic.planes[len(mosaic.planes) // 2]], windows).swapaxes(
        1, 2 - side
    )
    changed = _changed(lines.reshape(-1, lines.shape[2]))
    runs = np.diff(np.flatnonzero(~(changed < _STRAY)), prepend=-1, append=len(changed))
    # A much longer run is a flat stretch of the strips, where other lines may hold detail.
    longest = min(int(np.median(runs)) + 1, LONGEST_RUN)
    sizes = [size for run in runs.tolist() for size in ([run] if run <= longest else [1] * run)]
    if len(sizes) > 1 and sizes[-1] < sizes[-2]:  # the border cut the last one short
        sizes.pop()
    while len(sizes) > 1 and sizes[-1] == sizes[-2]:
        sizes.pop()
    return tuple(sizes)
