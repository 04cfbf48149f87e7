"""A second opinion on the noise of a series, from what its entries do not have in common.

The estimator reads a few planes one by one, and texture can mislead it on any of them. In a series,
the noise of each entry is at most the fine detail that a regression on the other entries cannot
explain. That tells channels with their own gains from volumes that are all equally noisy.
"""

import math
from dataclasses import replace

import numpy as np

from ..engine.layout import Region, extent
from ..engine.mosaic import spread
from ..engine.sample import Sample
from .model import NoiseModel, changed, times
from .statistics import Floats

# The series is read in _PLACES windows, each of side _SIDE in one plane.
_PLACES, _SIDE = 4, 48
# Entries are regressed in groups of at most _GROUP, with at least _SAMPLES_EACH samples per entry.
_GROUP, _SAMPLES_EACH = 32, 8
# Entries count as equally noisy within a log ratio of _NEGLIGIBLE plus _ERRORS standard errors.
_NEGLIGIBLE, _ERRORS = 0.1, 3
# No log ratio goes beyond this, which keeps the scales within what a model can store.
_WIDEST = 9
# Detail that no other entry has looks like correlated noise to the regression, so the estimator
# must also see a correlation over _CONFIRMED. Along depth there is no regression, and anatomy can
# look like correlated noise, so a correlation under _CERTAIN_IN_DEPTH is dropped.
_CONFIRMED, _CERTAIN_IN_DEPTH = 0.08, 0.55
# The regression brings some noise from bright entries into dark ones: about this much of the mean.
_LEAK = 0.1
# Added to the diagonal of a correlation matrix, so that a repeated entry leaves it invertible.
_RIDGE = 1e-6


def checked_on_series(model: NoiseModel, sample: Sample) -> NoiseModel:
    """The estimator's model, with the scales and correlations that the series bears out."""
    axis = sample.layout.series_axis
    assert axis is not None
    a, b, c, d = _cell_corners(sample, axis)
    # The three detail bands of a Haar transform. White noise is equally strong in each.
    bands = a - b - c + d, a - b + c - d, a + b - c - d
    diagonal, *others = (_unexplained(band / 2) for band in bands)
    levels = (a + b + c + d) / 4
    if model.kind != "gaussian" and _constant_fits_better(diagonal, model.variance(levels)):
        model = changed(model, kind=None, gain=0.0, speckle=0.0, offset=0.0)
    expected = np.nansum(model.variance(levels), axis=1)
    model = _with_scales(model, sample, axis, _log_scales(diagonal, expected), expected)
    if not (varies := diagonal.any(axis=1) & (expected > 0)).any():
        return model
    # Texture that all entries share can pass for noise in a single plane, but not here.
    bound = np.median(
        np.max([band.sum(axis=1) for band in (diagonal, *others)], 0)[varies] / expected[varies]
    )
    if np.log(bound) / 2 < -2 * _NEGLIGIBLE:
        model = times(model, float(bound) ** 0.5)
    # Next to each other, two pixels' sum has (1 + r) / (1 - r) times their difference's variance.
    ratios = [band[varies].sum(axis=1) / diagonal[varies].sum(axis=1) for band in others]
    ratio = np.median(ratios, axis=1)
    return _with_correlation(model, sample, (ratio - 1) / (ratio + 1))


def _constant_fits_better(squares: Floats, variances: Floats) -> bool:
    """Whether a constant variance has a higher Gaussian likelihood than ``variances``.

    Texture grows with the level, so the estimator can mistake it for photon noise.
    """
    is_known = (squares > 0) & ~np.isnan(variances)
    if not is_known.any():
        return False
    squares, variances = squares[is_known], variances[is_known]
    variances += _LEAK * variances.mean()
    rising = np.log(np.mean(squares / variances)) + np.mean(np.log(variances))
    return bool(np.log(squares.mean()) < rising)


def _with_correlation(model: NoiseModel, sample: Sample, regressed: Floats) -> NoiseModel:
    """Use the regression's more exact in-plane correlations, if the estimator sees some too.

    They replace the estimator's table, and its per-plane correlations (``grains``).
    """
    correlation, grains = np.array(model.correlation), model.variation.grains
    in_plane = np.isin(sample.layout.axes, sample.mosaic.axes)
    seen = max(*correlation[in_plane], *np.mean(grains or [(0, 0)], axis=0))
    correlation[correlation < _CERTAIN_IN_DEPTH] = 0
    correlation[in_plane] = regressed.clip(0, 1).round(2) * (seen > _CONFIRMED)
    variation = replace(model.variation, grains=())
    return changed(model, correlation=correlation.tolist(), autocorrelation=(), variation=variation)


def _with_scales(
    model: NoiseModel, sample: Sample, axis: int, regressed: Floats, expected: Floats
) -> NoiseModel:
    """Set the per-plane scales (``course``): an entry's factor times one for the other axes."""
    stack, variation = sample.mosaic.stack, model.variation
    lengths, along = [sample.layout.shape[each] for each in stack], stack.index(axis)
    count = math.prod(lengths)
    logs = np.log(variation.of_planes(np.arange(count), count)).reshape(lengths)
    logs = np.moveaxis(logs, along, -1)
    common = np.median(logs, axis=-1, keepdims=True)
    estimated = np.median((logs - common).reshape(-1, lengths[along]), axis=0)
    # Detail that only one entry has looks like noise to the regression, so an entry counts as
    # noisier than most only as far as the estimator agrees.
    own = np.minimum(regressed, np.maximum(estimated, 0))
    # Both can be wrong about an entry that is like no other, such as a diffusion scan's one
    # unweighted volume. So the noisiest entry counts as hardly noisier than the next.
    total = own + np.log(expected) / 2
    second, first = np.argsort(total)[-2:]
    if np.isfinite(total[second]):
        own[first] -= np.clip(total[first] - total[second] - _NEGLIGIBLE, 0, _WIDEST / 2)
    scales = np.exp(common + own)
    course = np.moveaxis(scales, -1, along).ravel() if np.ptp(scales) > _NEGLIGIBLE else []
    variation = replace(variation, course=tuple(float(f"{scale:.3g}") for scale in course))
    if variation.is_uneven:
        variation = replace(variation, depth=sample.mosaic.depth or None)
    return changed(model, variation=variation)


def _windows(sample: Sample, series_axis: int) -> list[Region]:
    """Windows in planes of the first entry, spread through the sample."""
    regions, windows = sample.regions, list[Region]()
    picks = spread(len(regions), _PLACES)
    for place in range(_PLACES):
        region, window = regions[picks[place % len(picks)]], []
        for axis, (part, length) in enumerate(zip(region, extent(region), strict=True)):
            side = min(_SIDE, length) if axis in sample.mosaic.axes else 1
            start = part.start + int((length - side) * (place + 0.5) / _PLACES)
            window.append(slice(start, start + side))
        window[series_axis] = slice(0, 1)
        if tuple(window) not in windows:
            windows.append(tuple(window))
    return windows


def _cell_corners(sample: Sample, axis: int) -> list[Floats]:
    """The four pixels of each cell of 2 x 2 in those windows, each as (entry, cell)."""
    length, windows = sample.layout.series_length, _windows(sample, axis)
    regions = [
        (*window[:axis], slice(entry, entry + 1), *window[axis + 1 :])
        for entry in range(length)
        for window in windows
    ]
    height, width = (extent(windows[0])[each] for each in sample.mosaic.axes)
    planes = sample.read(regions).reshape(length, -1, height, width)
    cells = planes[..., : height // 2 * 2, : width // 2 * 2]
    return [cells[..., y::2, x::2].reshape(length, -1) for y in (0, 1) for x in (0, 1)]


def _unexplained(detail: Floats) -> Floats:
    """The squared residuals of each row's regression on other rows. They are 0 where it is NaN."""
    detail, squares = np.nan_to_num(detail), np.zeros(detail.shape)
    varying = np.flatnonzero(detail.any(axis=1))
    size = min(_GROUP, int(detail.any(axis=0).sum()) // _SAMPLES_EACH)
    groups = math.ceil(len(varying) / size) if size > 1 else 0
    for group in (varying[first::groups] for first in range(groups)):
        norms = np.linalg.norm(detail[group], axis=1, keepdims=True)
        unit = detail[group] / norms
        inverse = np.linalg.inv(np.einsum("in,jn->ij", unit, unit) + _RIDGE * np.eye(len(group)))
        residuals = np.einsum("ij,jn->in", inverse / np.diag(inverse)[:, None], unit)
        squares[group] = (residuals * norms) ** 2
    return squares


def _log_scales(squares: Floats, expected: Floats) -> Floats:
    """Each entry's noise over what the model expects at its level, relative to the median entry."""
    sums = squares.sum(axis=1)
    logs, errors = np.log(sums / expected) / 2, np.linalg.norm(squares, axis=1) / sums / 2
    if not (is_known := np.isfinite(logs)).any():
        return np.zeros(len(logs))
    logs -= np.median(logs[is_known])
    return np.where(np.abs(logs) > _NEGLIGIBLE + _ERRORS * errors, logs.clip(-_WIDEST, _WIDEST), 0)
