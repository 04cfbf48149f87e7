"""Noticing that an image's pixels were repeated or interpolated.

The numbers here are judged by ``scripts/benchmark reports`` and tests/noise/uneven.
"""

import numpy as np

from ...engine.layout import Region
from ...engine.resampling import Enlargement, Runs, interpolate
from ...engine.survey import Survey
from ..blocks import Floats
from ..variation import LONGEST_RUN

# A side shorter than this has too few true pixels to tell, or to filter.
_LEAST_SIDE = 48
# So many lines of the sample are looked at, in at most so many planes.
_LINES, _PLANES = 96, 4
# At least this share of the steps between columns, or rows, are repeats if it was enlarged so.
_REPEATED_SHARE = 0.08
# The other steps change at least this share of their pixels. A drawing's change fewer.
_CHANGED_SHARE = 0.25
# The runs are read from strips of this many lines, at these places across the image.
_STRIP, _STRIP_PLACES = 24, (0.25, 0.5, 0.75)

# Interpolation is suspected where second differences are under this share of those at twice the
# distance. For white noise the two are equal.
_SMOOTH = 0.55
_LARGEST_FACTOR = 8
# Errors below are those of giving the other pixels back from the true ones, in their own noise.
# Pixels are thinned out for as long as the error is under this. More would fold detail over.
_HARMLESS = 0.31
# A smooth picture can be thinned out too. An enlarged one then shows noise that is white: its
# second differences are alike, to within this share, at one, two, three and four pixels...
_WHITE, _WHITE_ERROR = 0.81, 0.34
# ...or, as after linear interpolation, nearly white and bent at regular intervals. The intervals'
# frequency then has this many times the usual amplitude.
_NEARLY_WHITE, _BENT_ERROR, _REGULAR = 0.66, 0.55, 6.0
# A wave has this many times the power of the frequencies around it.
_WAVE = 6.0


def find_enlargement(survey: Survey) -> Enlargement | None:
    return survey.remember("enlargement", lambda: _find(survey))


def true_pixels(survey: Survey, enlargement: Enlargement | None) -> Survey:
    """A survey of the true pixels alone, in which no further enlargement is sought."""
    true = survey.shrunk(enlargement)
    if enlargement:
        true.remember("enlargement", lambda: None)
    return true


def _find(survey: Survey) -> Enlargement | None:
    planes = survey.crops.reshape(-1, *survey.crops.shape[2:])
    if min(planes.shape[1:]) < _LEAST_SIDE:
        return None
    picked = np.linspace(0, len(planes) - 1, min(len(planes), _PLANES)).astype(int)
    turned = planes[picked].swapaxes(1, 2), planes[picked]
    lines = [each[:, :: max(each.shape[1] * len(picked) // _LINES, 1)] for each in turned]
    if any(repeated := [_is_repeated(each) for each in lines]):
        rows, columns = (_runs(survey, side) if repeated[side] else (1,) for side in (0, 1))
        return Enlargement(rows, columns)
    lines = [each.reshape(-1, each.shape[2]) for each in lines]
    factors = [_interpolation(each[~np.isnan(each).all(axis=1)]) for each in lines]
    return Enlargement((factors[0],), (factors[1],), True) if max(factors) > 1 else None


def _changed(lines: Floats) -> Floats:
    """The share of (..., line, pixel) that differ from the next pixel; NaN if too few are known."""
    steps = np.diff(lines)
    known = np.sum(~np.isnan(steps), axis=-2)
    return np.sum(np.abs(steps) > 0, axis=-2) / np.where(known >= _STRIP // 3, known, np.nan)


def _is_repeated(lines: Floats) -> bool:
    changed = _changed(lines)
    # A repeat lies within a run's length of a step that changes many pixels, on both sides.
    lively = changed > _CHANGED_SHARE
    index = np.arange(changed.shape[1])
    before = np.maximum.accumulate(np.where(lively, index, -LONGEST_RUN), axis=1)
    after = np.minimum.accumulate(np.where(lively, index, 2 * len(index))[:, ::-1], axis=1)[:, ::-1]
    repeats = np.sum((changed == 0) & (after - before <= LONGEST_RUN // 2))
    faint = np.sum((changed > 0) & ~lively)
    return bool(repeats > _REPEATED_SHARE * np.sum(changed >= 0) and repeats > 2 * faint)


def _runs(survey: Survey, side: int) -> Runs:
    """The length of each run of equal rows (``side`` 0) or columns, right across the image."""
    layout, middle = survey.layout, survey.regions[len(survey.regions) // 2]
    along, across = layout.axes[-2:][:: 1 - 2 * side]
    strips: list[Region] = []
    for place in _STRIP_PLACES:
        region = [slice((p.start + p.stop) // 2, (p.start + p.stop) // 2 + 1) for p in middle]
        start = int(place * (layout.shape[across] - _STRIP))
        region[along], region[across] = layout.whole[along], slice(start, start + _STRIP)
        strips.append(tuple(region))
    lines = survey.read(strips)[:, 0].swapaxes(1, 2 - side)
    changed = _changed(lines.reshape(-1, lines.shape[2]))
    runs = np.diff(np.flatnonzero(changed != 0), prepend=-1, append=len(changed))
    # A much longer run is a flat stretch of the strips, where other lines may hold detail.
    longest = min(int(np.median(runs)) + 1, LONGEST_RUN)
    sizes = [size for run in runs.tolist() for size in ([run] if run <= longest else [1] * run)]
    if len(sizes) > 1 and sizes[-1] < sizes[-2]:  # the border cut the last one short
        sizes.pop()
    while len(sizes) > 1 and sizes[-1] == sizes[-2]:
        sizes.pop()
    return tuple(sizes)


def _roughness(lines: Floats, lag: int) -> float:
    """The noise's standard deviation, were it white at this distance. Edges hardly count."""
    bends = np.abs(lines[:, 2 * lag :] - 2 * lines[:, lag:-lag] + lines[:, : -2 * lag])
    bends = bends[bends >= 0]
    if not bends.size:
        return 0.0
    # The smaller four fifths of a normal variable's sizes have a mean of 0.56 of its deviation.
    # Unlike a median, that is not caught on the steps of whole numbers.
    kept = np.partition(bends, cut := bends.size * 4 // 5)[: cut + 1]
    return float(kept.mean() / 0.56 / np.sqrt(6))


def _bends_regularly(lines: Floats, factor: int) -> bool:
    """Whether the lines bend more at intervals of about ``factor`` pixels."""
    size = 4 * lines.shape[1]
    frequencies = np.fft.rfftfreq(size)
    near = (frequencies > 1 / (factor + 1)) & (frequencies < 1 / (factor - 0.5))
    # Where the true pixels lie midway between two of the new, only the third differences tell.
    for order in 2, 3:
        bends = np.nan_to_num(np.abs(np.diff(lines, order))).mean(axis=0)
        amplitudes = np.abs(np.fft.rfft(bends - bends.mean(), size))
        if amplitudes[near].max() > _REGULAR * np.median(amplitudes[frequencies > 0.1]):
            return True
    return False


def _has_wave(lines: Floats) -> bool:
    steps = np.nan_to_num(np.diff(lines))
    power = np.mean(np.abs(np.fft.rfft(steps * np.hanning(steps.shape[1]))) ** 2, axis=0)
    peak = int(power.argmax())
    return bool(power[peak] > _WAVE * np.median(power[max(peak - 6, 0) : peak + 7]))


def _interpolation(lines: Floats) -> int:
    """The factor by which interpolated lines can be thinned out without loss; else 1."""
    if not lines.size or _roughness(lines, 1) >= _SMOOTH * _roughness(lines, 2):
        return 1
    if _has_wave(lines):  # which would pass for the true pixels' noise
        return 1
    harmless = 1
    for factor in range(2, min(_LARGEST_FACTOR, lines.shape[1] // (_LEAST_SIDE // 2)) + 1):
        again = interpolate(lines[:, ::factor], 1, np.arange(lines.shape[1]) / factor)
        gaps = (again - lines)[:, 3 * factor : -3 * factor]
        noises = np.array([_roughness(lines, factor * lag) for lag in (1, 2, 3, 4)])
        if np.isnan(gaps).all() or not noises.all():
            break
        error, ratios = np.sqrt(np.nanmean(gaps**2)) / noises[0], noises[:-1] / noises[1:]
        harmless = factor if error < _HARMLESS else harmless
        # The ratios rise well over 1 only on a regular pattern.
        whiteness = ratios[0] * (ratios.max() < 1 / _NEARLY_WHITE and ratios.min() > _NEARLY_WHITE)
        if whiteness > _WHITE and error < _WHITE_ERROR:
            return harmless
        if whiteness and error < _BENT_ERROR and _bends_regularly(lines, factor):
            return harmless
    return 1
