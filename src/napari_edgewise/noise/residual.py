"""Signs that filtering did not work: structure in what it took, or an input already processed.

The numbers here are judged by tests/plan/test_review.py.
"""

import math

import numpy as np

from ..engine.survey import Survey
from .blocks import FINEST_FREQUENCY, FREQUENCY, SIDE, Floats, cut_blocks
from .model import NoiseModel, is_grainy

# The residual's power is pooled over squares of this side, and noise may reach this many of its
# own deviations there, besides this factor by which the model may be off.
_SQUARE, _DEVIATIONS, _MODEL_ERROR = 8, 3.0, 1.15
# JPEG cuts an image into squares of 8 pixels. Steps across their borders are then this many times
# those inside, along both axes.
_BLOCKY = 1.12
# A detector's noise is everywhere, while a filter leaves it only beside detail. The image is
# processed if a tenth of its blocks have under this share of the fine energy that is usual (noise
# gives over 0.5, and our filters under 0.16)...
_PATCHY = 0.2
# ...or if its noise is grainy, and the fine energy under this share of the coarse.
_SMOOTH = 1e-3
_LEAST_BLOCKS = 200


def judge(residuals: list[Floats], noise: NoiseModel) -> tuple[float, float]:
    """The share of the residuals' power that is beyond the noise, and their size in sigmas."""
    powers = []
    for residual in residuals:
        sides = [min(_SQUARE, length) for length in residual.shape[1:]]
        windows = np.lib.stride_tricks.sliding_window_view(residual**2, sides, axis=(1, 2))
        powers.append(windows[:, :: sides[0], :: sides[1]].mean(axis=(3, 4)).ravel())
    power = np.concatenate(powers)
    if not (power := power[np.isfinite(power)]).size or not power.any():
        return 0.0, float(not power.size)
    # Fewer of a square's pixels are independent under a grainy noise.
    enlargement = noise.variation.enlargement
    grain = math.prod(1 + 3 * rho**2 for rho in noise.correlation[-2:])
    grain *= math.prod(enlargement.factors) if enlargement else 1
    allowed = _MODEL_ERROR * (1 + _DEVIATIONS * math.sqrt(2 * grain) / _SQUARE)
    return float(np.maximum(power - allowed, 0).sum() / power.sum()), math.sqrt(power.mean())


def looks_processed(survey: Survey, noise: NoiseModel) -> bool:
    def look() -> bool:
        planes = survey.crops.reshape(-1, 1, *survey.crops.shape[2:])[:4, :, :256, :256]
        return min(planes.shape[2:]) >= 8 * SIDE and (
            _is_blocky(planes) or _is_smoothed(planes, noise)
        )

    return survey.remember(("processed", noise), look)


def _is_blocky(planes: Floats) -> bool:
    for axis in 2, 3:
        steps = np.moveaxis(np.abs(np.diff(planes, axis=axis)), axis, 0)
        steps = np.minimum(steps, np.nanquantile(steps[:, :, :, ::4], 0.9))
        ranked = np.sort([np.nanmean(steps[phase::SIDE]) for phase in range(SIDE)])
        if not ranked[-1] > _BLOCKY * ranked[-2]:
            return False
    return True


def _is_smoothed(planes: Floats, noise: NoiseModel) -> bool:
    blocks = cut_blocks(planes - np.nanmin(planes))
    if blocks is None or len(blocks.levels) < _LEAST_BLOCKS or noise.variation.enlargement:
        return False
    squares = blocks.coefficients.astype(np.float64) ** 2
    fine = squares[FREQUENCY > FINEST_FREQUENCY].mean(axis=0)
    coarse = squares[(FREQUENCY > 0) & (FREQUENCY < 2)].mean(axis=0)
    even = fine / noise.variance(blocks.levels * blocks.unit + np.nanmin(planes))
    low, usual = np.quantile(even, (0.1, 0.6))
    patchy = low < _PATCHY * usual and not (blocks.sparse or noise.variation.is_uneven)
    return bool(patchy or (is_grainy(noise) and np.median(fine / coarse) < _SMOOTH))
