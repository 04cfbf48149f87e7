"""Signs that filtering did not work: structure in the residual, or an input already processed.

The residual is the input less the result. The numbers here are judged by ``scripts/benchmark
random_images`` and tests/plan/test_review.py.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..engine.sample import Sample
from ..networks.block_features import BLOCK
from ..noise.model import NoiseModel
from ..noise.statistics import Floats, block_means, mixed_differences
from ..noise.variation import Variation

# By chance, a block's power may exceed the model's by _DEVIATIONS standard deviations. The model
# itself may be off by the factor _MODEL_ERROR.
_DEVIATIONS, _MODEL_ERROR = 3.0, 1.15
# In pixels: the window of the residual's local power, and the width of the structure tensor.
_WINDOW, _TENSOR_WIDTH = 7, 2.0
# Chance gives an alignment of up to this number over the square root of the pixels counted.
_CHANCE_ALIGNMENT = 2.0
# Slopes of the result under this many sigmas a pixel count little, as they are left-over noise.
_FAINTEST_EDGE = 0.008
# JPEG cuts an image into squares of 8 pixels. An image counts as compressed if steps across their
# borders are over this many times those inside, along both axes.
_BLOCKY = 1.12
# A detector's noise is everywhere, while a filter leaves it only beside detail. So an image counts
# as smoothed if its blocks' fine energy at the lower of _QUANTILES is under _PATCHY times that at
# the upper one.
_QUANTILES, _PATCHY = (0.2, 0.7), 0.06
_LEAST_BLOCKS = 200


@dataclass(frozen=True)
class Piece:
    """Planes of the residual (NaN where nothing was filtered), the result, and the variance."""

    residual: Floats
    result: Floats
    variance: Floats


def against_model(pieces: list[Piece], noise: NoiseModel) -> tuple[float, float]:
    """The fraction of the residual's power that is beyond the noise, and its size in sigmas."""
    side = min(BLOCK, *pieces[0].residual.shape[1:])
    pairs = [
        block_means(np.array([p.residual**2, p.variance]), side).reshape(2, -1) for p in pieces
    ]
    power, variance = (both := np.hstack(pairs))[:, np.isfinite(both).all(axis=0)]
    if not power.any() or not variance.any():
        return 0.0, float(not power.size)
    # Fewer of a block's pixels are independent under correlated noise.
    enlargement = noise.variation.enlargement
    area = math.prod(1 + 3 * rho**2 for rho in noise.correlation[-2:])
    area *= math.prod(enlargement.factors) if enlargement else 1
    allowed = _MODEL_ERROR * (1 + _DEVIATIONS * math.sqrt(2 * area) / side) * variance
    excess = np.maximum(power - allowed, 0).sum() / power.sum()
    return float(excess), math.sqrt(power.sum() / variance.sum())


def alignment(pieces: list[Piece]) -> float:
    """How far the residual runs along the result's edges, beyond chance. It uses no noise model.

    Noise is independent of the specimen's directions, and gives 0. Erased detail follows them. The
    directions come from the structure tensor (Bigün and Granlund, ICCV 1987).
    """
    from scipy.ndimage import gaussian_filter, uniform_filter

    def doubled_angles(planes: Floats) -> Floats:
        down, across = np.gradient(planes, axis=(1, 2))
        return np.nan_to_num((across + 1j * down) ** 2)

    if min(pieces[0].residual.shape[1:]) < BLOCK:
        return 0.0
    residual, result = (
        np.concatenate([getattr(p, n) for p in pieces]) for n in ("residual", "result")
    )
    power = np.maximum(uniform_filter(np.nan_to_num(residual) ** 2, _WINDOW, axes=(1, 2)), 0)
    if not power.any():
        return 0.0
    taken, edges = (
        doubled_angles(residual / np.sqrt(power + 1e-3 * power.mean())),
        doubled_angles(result),
    )
    tensor, energy = (gaussian_filter(x, _TENSOR_WIDTH, axes=(1, 2)) for x in (edges, abs(edges)))
    # Subtract the mean direction, since streaks that run one way throughout belong to the noise.
    taken_size = abs(taken)
    taken -= taken_size * taken.sum() / (taken_size.sum() + 1e-300)
    # A place is weighted by the residual's power there, as far as the result has edges.
    weight = power / (energy + power + 1e-300)
    counts = weight * taken_size * abs(tensor)
    if not counts.any():
        return 0.0
    faint = _FAINTEST_EDGE**2 * np.sum(weight * taken_size)
    found = np.sum(weight * (taken * tensor.conj()).real) / (counts.sum() + faint)
    return float(found - _CHANCE_ALIGNMENT * np.sqrt(np.sum((counts / counts.sum()) ** 2)))


def looks_processed(sample: Sample, noise: NoiseModel) -> bool:
    def look() -> bool:
        planes = sample.crops.reshape(-1, *sample.crops.shape[2:])[:4, :256, :256]
        return min(planes.shape[1:]) >= 8 * BLOCK and (
            _is_blocky(planes) or _is_smoothed(planes, noise)
        )

    return sample.remember(("processed", noise), look)


def _is_blocky(planes: Floats) -> bool:
    for axis in 1, 2:
        steps = np.moveaxis(np.abs(np.diff(planes, axis=axis)), axis, 0)
        steps = np.minimum(steps, np.nanquantile(steps[:, :, ::4], 0.9))
        ranked = np.sort([np.nanmean(steps[phase::BLOCK]) for phase in range(BLOCK)])
        if not ranked[-1] > _BLOCKY * ranked[-2]:
            return False
    return True


def _is_smoothed(planes: Floats, noise: NoiseModel) -> bool:
    inner = planes[:, 1:-1, 1:-1]
    # Blocks that touch an end of the range may be clipped, or empty between photons.
    is_end = (inner == np.nanmin(inner)) | (inner == np.nanmax(inner))
    fine, level, ends = block_means(
        np.array([mixed_differences(planes, 2) ** 2, inner, is_end]), BLOCK
    )
    if (usable := (fine > 0) & (ends == 0)).sum() < _LEAST_BLOCKS or noise.variation != Variation():
        return False
    low, usual = np.quantile((fine / noise.variance(level))[usable], _QUANTILES)
    return bool(low < _PATCHY * usual)
