"""Fitting the noise's variance as a function of the level.

It is constant for Gaussian noise, a line for photon noise and a parabola for speckle. The level of
darkness is unknown, so each shape is tried at many depths below the darkest block. The kind changes
only where two shapes fit about equally well, and so give about the same variances.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .model import NoiseModel
from .readings import LEAST_DOUBT, SHARED_DOUBT, Grids
from .statistics import Floats

# Blocks are binned by level. The bins' edges lie at these quantiles, and also at these fractions of
# the range, so that a few bright spots get bins of their own.
_CUTS = np.linspace(0, 1, 11)[1:-1]
# However many blocks a bin has, its log variance is uncertain by this much, as their errors
# correlate.
_SHARED_ERROR = 0.06
# How far below the darkest block the variance may reach 0, as multiples of the range of the levels.
# The smallest suits a black background, and the largest a nearly constant variance.
_DEPTHS = np.geomspace(1e-4, 30, 160)
# Penalties for free parameters: a shape is chosen only if its deviance (its misfit) is this much
# lower than a constant's. A photon counter pays least, as its gain is known to be one grey step.
_COUNTING_COST, _PHOTON_COST, _SPECKLE_COST = 3.0, 6.0, 7.0
# The penalty for a line with a knee, which has one more parameter, and the rises that are tried.
_HINGE_COST, _HINGE_RISES = 25.0, np.geomspace(1, 1000, 30)
# Speckle is rarer than photon noise, and must fit this many times as well.
_SPECKLE_FACTOR = 1.5
# Speckle also grows with the specimen's variance within a block. That term is capped at this
# fraction of the squared level, or speckle could be made to fit any data.
_MOST_DETAIL = 0.5
# If the lowest value is a count of 0, that model has no free parameter, so it gets a bonus.
_PURE_COUNTS_COST = -1.0
# A bin's weight halves where (misfit / error)**2 is _ABOVE over the function, or _BELOW under it.
# High bins are trusted less, because texture can only add variance.
_ABOVE, _BELOW = 1.0, 6.0
_REWEIGHTINGS = 3
# Sorting about this many pixels is quick, and enough to find the step between grey values.
_STEP_SAMPLE = 8000
# Single pixels can be darker than the darkest block's mean, so the line of photon noise continues
# for this many standard deviations below that mean. From there down the variance is constant, and
# is reported as read noise.
_DARK_DEVIATIONS = 3
# That read noise has at least this fraction of the darkest block's variance, under photon noise and
# under speckle, so that the model gives no pixel a variance of 0.
_PHOTON_FLOOR, _SPECKLE_FLOOR = 0.1, 0.04


@dataclass(frozen=True)
class Curve:
    """The variance in bins of level. ``errors`` are relative."""

    levels: Floats
    variances: Floats
    errors: Floats
    detail: Floats
    texture: Floats


@dataclass(frozen=True)
class Steps:
    """The lowest value, and the least step between values. A photon counter's is one photon."""

    lowest: float
    size: float

    @classmethod
    def of(cls, planes: Floats) -> "Steps":
        stride = math.isqrt(planes.size // _STEP_SAMPLE) | 1
        some, lowest = planes[:, ::stride, ::stride], float(np.nanmin(planes))
        # On black, so few pixels may differ from the lowest that a sample would miss them.
        values = np.unique(planes[planes > lowest] if np.mean(some > lowest) < 0.1 else some)
        gaps = np.diff(values[values > lowest], prepend=lowest)
        return cls(lowest, float(gaps.min(initial=np.nanmax(planes) - lowest)))


def level_bins(levels: Floats) -> Floats:
    ordered = np.sort(levels)
    quantiles = ordered[(_CUTS * len(levels)).astype(int)]
    steps = ordered[0] + _CUTS * (ordered[-1] - ordered[0])
    # Whole-number images put blocks right on a cut, where rounding would decide their bin.
    cuts = np.sort([*quantiles, *steps]) + 1e-5 * (ordered[-1] - ordered[0])
    return np.searchsorted(cuts, levels)


def binned(bins: Floats, blocks: Grids, variances: Floats, weights: Floats) -> Curve:
    """Weighted means in each bin. Medians would underestimate a skewed noise."""
    totals, is_filled = np.bincount(bins, weights), np.bincount(bins) > 0
    levels, detail, texture, means, usual = (
        np.bincount(bins, weights * each)[is_filled] / totals[is_filled]
        for each in (
            blocks.level,
            blocks.detail,
            blocks.texture,
            variances,
            blocks.weight,
        )
    )
    doubts = np.maximum(1 / usual - LEAST_DOUBT, 0)
    errors = np.sqrt(
        1 / np.bincount(bins, blocks.weight)[is_filled] + _SHARED_ERROR**2 + SHARED_DOUBT * doubts
    )
    return Curve(levels, means, errors, detail, texture)


def _scaled(curve: Curve, shapes: Floats, factor: float | None = None) -> tuple[float, int, float]:
    """The cost, index and factor of the row of ``shapes`` that fits best. A factor may be given."""
    gaps, weights = np.log(curve.variances / shapes), curve.errors**-2
    above = _ABOVE / (1 + curve.texture**2)
    factors = np.full(len(gaps), np.log(factor)) if factor else np.average(gaps, 1, weights)

    def misfit() -> tuple[Floats, Floats]:
        rest = gaps - factors[:, None]
        return rest**2 * weights, np.where(rest > 0, above, _BELOW)

    for _ in range(0 if factor else _REWEIGHTINGS):
        robust = weights / (1 + np.divide(*misfit()))
        factors = np.sum(gaps * robust, axis=1) / robust.sum(axis=1)
    squares, tolerances = misfit()
    costs = np.sum(tolerances * np.log1p(squares / tolerances), axis=1)
    index = int(np.argmin(costs))
    return costs[index], index, float(np.exp(factors[index]))


def _candidates(curve: Curve, darkest: float, steps: Steps) -> list[tuple[float, NoiseModel]]:
    """A constant, and then the rising shapes, each with its penalised deviance."""
    cost, _, variance = _scaled(curve, np.ones((1, len(curve.levels))))
    found = [(cost, NoiseModel(sigma=variance**0.5))]
    if (depth := darkest - steps.lowest) > 0:
        cost = _scaled(curve, curve.levels[None] - steps.lowest, steps.size)[0]
        found.append((cost + _PURE_COUNTS_COST, _photon_noise(steps.size, darkest, depth)))
    if (span := curve.levels.max() - darkest) > 0:
        depths = span * _DEPTHS
        signal = np.maximum(curve.levels - darkest, 0) + depths[:, None]
        for penalty, fixed in (_COUNTING_COST, steps.size), (_PHOTON_COST, None):
            cost, index, gain = _scaled(curve, signal, fixed)
            found.append((cost + penalty, _photon_noise(gain, darkest, depths[index])))
        # Speckle grows with a block's mean square, which is its squared level plus its detail.
        shapes = signal**2 + np.minimum(curve.detail, _MOST_DETAIL * signal**2)
        cost, index, square = _scaled(curve, shapes)
        floor = np.sqrt(_SPECKLE_FLOOR * square) * depths[index]
        speckle = NoiseModel(speckle=square**0.5, offset=darkest - depths[index], read_noise=floor)
        found.append((cost * _SPECKLE_FACTOR + _SPECKLE_COST, speckle))
    return found


def _hinged(curve: Curve) -> tuple[float, NoiseModel]:
    """Fit a variance that is constant and then rises, as after a background was subtracted."""
    knees, slopes = (each.ravel() for each in np.meshgrid(curve.levels[:-1], _HINGE_RISES))
    slopes = slopes / (curve.levels[-1] - knees + 1e-300)
    shapes = 1 + slopes[:, None] * np.maximum(curve.levels - knees[:, None], 0)
    cost, index, floor = _scaled(curve, shapes)
    model = NoiseModel(gain=floor * slopes[index], offset=knees[index], read_noise=floor**0.5)
    return cost + _HINGE_COST, model


def fit_curve(curve: Curve, darkest: float, steps: Steps) -> NoiseModel:
    """The shape of least penalised deviance."""
    # Texture raises the variance of bright blocks, and so does photon noise. So the choice between
    # a constant and a rising shape ignores texture, or few images would show their photon noise.
    # The choice among the rising shapes allows for it.
    blind = replace(curve, texture=0 * curve.texture)
    constant, *rising = _candidates(blind, darkest, steps)
    least = min(cost for cost, _ in (constant, *rising))
    if least > _HINGE_COST and len(curve.levels) > 2 and (hinged := _hinged(blind))[0] < least:
        return hinged[1]
    if constant[0] == least:
        return constant[1]
    excused = _candidates(curve, darkest, steps)[1:]
    return rising[int(np.argmin([cost for cost, _ in excused]))][1]


def _photon_noise(gain: float, darkest: float, depth: float) -> NoiseModel:
    """The line that would reach zero ``depth`` below ``darkest``, but levels off before it does."""
    dark = max(depth - _DARK_DEVIATIONS * np.sqrt(gain * depth), _PHOTON_FLOOR * depth)
    return NoiseModel(gain=gain, offset=darkest - depth + dark, read_noise=np.sqrt(gain * dark))
