"""One robust fit of variance = function of level x noise map x per-plane scale.

The three terms are fitted in turn to the blocks' log variances (backfitting: Hastie and Tibshirani,
Generalized Additive Models, 1990), with weights that are renewed on each round. The map and the
scales are shrunk towards 1, and vanish where chance explains them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.mosaic import Mosaic
from ..networks.block_features import BLOCK, MARGIN, without_seams
from .model import NoiseModel, changed
from .readings import LEAST_DOUBT, SHARED_DOUBT, Grids, Reading
from .statistics import Floats, shrinkage, weighted_median
from .variance_function import Curve, Steps, binned, fit_curve, level_bins
from .variation import Variation, interpolation

_ROUNDS = 4
# A block's weight halves where its log variance is _ABOVE over the fit, or _BELOW under it. High
# blocks are trusted less: texture can only add variance, and too high a fit erases the specimen.
_ABOVE, _BELOW = 1.0, 1.6
# The first fit starts with the variance function. If it finds a noise map or per-plane scales, or
# rejects this fraction of the weight as outliers, a second fit starts with the map and the scales.
_MANY_OUTLIERS = 0.04
# The second fit is used if its `_local_misfit` is under this fraction of the first one's.
_CLEARLY_BETTER = 0.8
# The noise map is built from coarse to fine. For each of these widths, in blocks, whatever the map
# does not yet explain is blurred by a Gaussian and added to it.
_WIDTHS = (5.0, 2.0, 0.7)
# A departure of the log variance under _NEGLIGIBLE is not worth modelling. A noise map must also
# exceed _TEXTURE_ERROR at some width, since texture can cause that much error.
_NEGLIGIBLE, _TEXTURE_ERROR = 0.14, 0.25
# The stated noise is that of a typical place in the specimen. A block has weight 1 if its level
# differs from its neighbours' by _STRUCTURED sigmas, and weight _EMPTY on flat background.
_STRUCTURED, _EMPTY = 0.6, 0.05
# The map may rise by this much in log variance from block to block. The high side of a steeper rise
# is lowered, or the strong noise of air would be assumed in the rim of the tissue too.
_STEEPEST = 0.4
# The map is stored as a square table. Its side is the smallest of _NODES from which the log
# variances can be interpolated to within _TABLE_ERROR.
_NODES, _TABLE_ERROR = (5, 9, 17, 33), 0.06
# At most this many per-plane scales are stored. A longer stack's are interpolated between them.
_MOST_SCALES = 1024
# A filter divides by the map, which therefore stays within this factor of the typical place.
_WIDEST = 30


def _blurring(length: int, width: float) -> Floats:
    steps = np.arange(length)
    return np.exp(-0.5 * np.minimum(((steps[:, None] - steps) / width) ** 2, 200))


def _separable(down: Floats, grids: Floats, across: Floats) -> Floats:
    # A matrix product would start BLAS threads, which keep spinning and slow the next filter.
    return np.einsum("...yj,xj->...yx", np.einsum("yi,...ij->...yj", down, grids), across)


def _noise_map(rest: Floats, weight: Floats, doubt: float) -> Floats:
    """The part of (reading, row, column) residuals that depends on the place.

    ``doubt`` is the squared error that the blocks share, which averaging does not reduce.
    """
    weights = weight.sum(0)
    left, found = (rest * weight).sum(0) / (weights + 1e-300), np.zeros(weights.shape)
    for width in _WIDTHS:
        down, across = (_blurring(length, width) for length in weights.shape)
        sums, totals = _separable(down, np.array([(left - found) * weights, weights]), across)
        smooth = sums / (totals + 1e-300)
        least = max(_TEXTURE_ERROR**2 - np.average(found**2, weights=weights), _NEGLIGIBLE**2)
        # The blur's variance is 0.5 / totals, as a 2-D Gaussian's squares add up to half its sum.
        chance = least + doubt + np.average(0.5 / (totals + 1e-300), weights=weights)
        found += smooth * shrinkage(np.average(smooth**2, weights=weights), chance)
    return found


def _plane_scales(rest: Floats, weight: Floats, plane_of: Floats, doubt: float) -> Floats:
    """The part of the residuals that depends on the plane, for each plane that was read."""
    totals, sums = (np.bincount(plane_of, each.sum((1, 2))) for each in (weight, rest * weight))
    means = sums / totals
    means -= np.median(means)
    chance = _NEGLIGIBLE**2 + doubt + 1 / totals
    # A scale is kept if its own plane stands out clearly, or if many planes each differ a little.
    return means * shrinkage(np.maximum(means**2 / 4, np.mean(means**2)), chance)


def _typical(log_map: Floats, data: Grids) -> float:
    """The map's median over the places whose noise is near that of the specimen."""
    steps = (data.level - _around(data.level).mean(0)) ** 2 / np.exp(data.log_variance)
    structure = np.sum(np.clip(steps / _STRUCTURED**2, _EMPTY, 1), 0, where=data.weight > 0)
    is_near = np.abs(log_map - weighted_median(log_map, structure)) < _ABOVE
    return float(np.median(log_map[is_near & (structure > 0)]))


def _around(grids: Floats) -> Floats:
    """The 3 x 3 neighbours of each cell, along a new first axis."""
    wide = np.pad(grids, [(0, 0)] * (grids.ndim - 2) + [(1, 1)] * 2, "edge")
    height, width = grids.shape[-2:]
    return np.array([wide[..., y : y + height, x : x + width] for y in range(3) for x in range(3)])


def _scales_of_all_planes(planes: Floats, scales: Floats, count: int) -> Floats:
    """The scales between the planes that were read. Beyond those, their trend goes on a little."""
    nodes = np.linspace(0, count - 1, min(count, _MOST_SCALES))
    gap, slope = np.ptp(planes) / len(planes), np.polyfit(planes, scales, 1)[0]
    beyond = np.clip(nodes - np.clip(nodes, planes[0], planes[-1]), -gap, gap)
    return np.interp(nodes, planes, scales) + slope * beyond


def _centres(mosaic: Mosaic, side: int) -> Floats:
    """Where the blocks lie along one axis, from 0 at the plane's first pixel to 1 at its last."""
    pixels = np.r_[tuple(mosaic.windows[side])]
    centres = pixels[MARGIN : len(pixels) - MARGIN - BLOCK + 1 : BLOCK] + (BLOCK - 1) / 2
    length = mosaic.layout.shape[mosaic.axes[side]]
    return without_seams(centres, (mosaic.has_seams[side], False)) / (length - 1)


def _table(log_map: Floats, mosaic: Mosaic) -> Floats:
    """The map on nodes that span the plane evenly."""
    centres = [_centres(mosaic, side) for side in (0, 1)]
    for nodes in _NODES:
        places = np.linspace(0, 1, nodes)
        down, across = (interpolation(places, each) for each in centres)
        table = _separable(down, log_map, across)
        down, across = (interpolation(each, places) for each in centres)
        if np.std(_separable(down, table, across) - log_map) < _TABLE_ERROR:
            break
    rise = _STEEPEST * max(max(log_map.shape) / (nodes - 1), 1)
    return np.minimum(table, _around(table).min(0) + rise)


def _rounded(log_variances: Floats) -> list[float]:
    """Log variances as factors on the standard deviation, rounded to three digits for storing."""
    scales = np.exp(log_variances / 2)
    digits = 10.0 ** (2 - np.floor(np.log10(scales)))
    return (np.round(scales * digits) / digits).tolist()


@dataclass(frozen=True)
class _Terms:
    """One fit. ``by_place`` and ``by_plane`` are log variances; ``weight`` is low on outliers."""

    model: NoiseModel
    curve: Curve
    by_place: Floats
    by_plane: Floats
    weight: Floats


def _backfit(data: Grids, plane_of: Floats, steps: Steps, map_first: bool) -> _Terms:
    """Fit the three terms in turn. The arrays of ``data`` are by (reading, row, column)."""
    level, observed, trust = data.level, data.log_variance, data.weight
    seen = trust > 0
    levels, doubt = level[seen], SHARED_DOUBT * max(seen.sum() / trust.sum() - LEAST_DOUBT, 0)
    bins, inside = level_bins(levels), data.each(lambda grid: grid[seen])
    by_place, by_plane = np.zeros(level.shape[1:]), np.zeros(max(plane_of) + 1)
    if map_first:
        rest = observed - np.average(observed, weights=trust)
        by_plane = _plane_scales(rest, trust, plane_of, doubt)
        by_place = _noise_map(rest - by_plane[plane_of, None, None], trust, doubt)
    # The first weights come from each block's distance to the mean of its bin.
    rest, by_level = (
        np.zeros(level.shape),
        (observed - by_place - by_plane[plane_of, None, None])[seen],
    )
    rest[seen] = by_level - (np.bincount(bins, by_level) / np.maximum(np.bincount(bins), 1))[bins]
    for _ in range(_ROUNDS):
        weight = trust / (1 + (rest / np.where(rest > 0, _ABOVE, _BELOW)) ** 4)
        by_level = (observed - by_place - by_plane[plane_of, None, None])[seen]
        curve = binned(bins, inside, np.exp(by_level), weight[seen])
        model = fit_curve(curve, levels.min(), steps)
        rest = observed - np.log(model.variance(level))
        by_plane = _plane_scales(rest - by_place, weight, plane_of, doubt)
        rest -= by_plane[plane_of, None, None]
        by_place = _noise_map(rest, weight, doubt)
        rest -= by_place
        if not (by_place.any() or by_plane.any()):
            break
    return _Terms(model, curve, by_place, by_plane, weight)


def _local_misfit(model: NoiseModel, data: Grids) -> float:
    """How badly the variance function explains the differences between nearby blocks."""
    rest = np.where(data.weight > 0, data.log_variance - np.log(model.variance(data.level)), np.nan)
    # Outliers count little, since a step in the noise map may lie between the two.
    steps = [
        np.take(rest, range(2, rest.shape[a]), a) - np.take(rest, range(rest.shape[a] - 2), a)
        for a in (1, 2)
    ]
    return float(sum(np.nansum(each**2 / (each**2 + _ABOVE**2 / 4)) for each in steps))


def fit(
    readings: Sequence[Reading], mosaic: Mosaic, steps: Steps
) -> tuple[NoiseModel, Curve, Floats]:
    """The model, with no correlation yet, and how much each reading counted."""
    data = Grids.stacked([each.blocks for each in readings])
    planes, plane_of = np.unique([each.plane for each in readings], return_inverse=True)
    terms = _backfit(data, plane_of, steps, map_first=False)
    has_outliers = terms.weight.sum() < (1 - _MANY_OUTLIERS) * data.weight.sum()
    if terms.by_place.any() or terms.by_plane.any() or has_outliers:
        # If the noisier region is also darker or brighter, as air is in CT, either the variance
        # function or the noise map could explain it. So both orders are tried.
        other = _backfit(data, plane_of, steps, map_first=True)
        usual, cost = (_local_misfit(each.model, data) for each in (terms, other))
        # A constant variance cannot be confused with per-plane scales, and the second fit has spent
        # longer on those.
        is_settled = terms.by_plane.any() and other.model.kind == terms.model.kind == "gaussian"
        terms = other if is_settled or cost < _CLEARLY_BETTER * usual else terms
    model, curve, by_place, by_plane = terms.model, terms.curve, terms.by_place, terms.by_plane
    typical = _typical(by_place, data) if by_place.any() else 0
    log_map = np.clip(by_place - typical, -2 * np.log(_WIDEST), 2 * np.log(_WIDEST))
    # The noise map is stored as "field", and the per-plane scales as "course".
    variation = Variation.of(
        {
            "field": _rounded(_table(log_map, mosaic)) if by_place.any() else (),
            "course": _rounded(_scales_of_all_planes(planes, by_plane, mosaic.count))
            if by_plane.any()
            else (),
        }
    )
    if variation.is_uneven and mosaic.depth:
        variation = replace(variation, depth=mosaic.depth)
    factor = np.exp(typical)
    model = changed(
        model,
        sigma=np.sqrt(factor * model.variance(data.level[data.weight > 0]).mean()),
        gain=model.gain * factor,
        speckle=model.speckle * np.sqrt(factor),
        read_noise=model.read_noise * np.sqrt(factor),
        variation=variation,
    )
    return model, replace(curve, variances=curve.variances * factor), terms.weight.sum((1, 2))
