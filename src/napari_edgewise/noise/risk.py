"""Scoring a filter with no clean reference, so that its settings can be chosen automatically.

Stein's unbiased risk estimate (SURE) gives a filter's mean squared error from two things: how much
it removes, and how much of the noise it lets through. The second is measured by adding a little
known noise (the "probe") to a sample, filtering again, and seeing how much of the probe comes out
(Ramani, Blu and Unser, IEEE Trans. Image Process. 2008).

The numbers here are judged by the table "Given only the image" of ``scripts/benchmark quality``.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..engine.sample import Sample, axis_order
from ..engine.tile import Stage
from .model import NoiseModel, correlation_at, is_correlated
from .statistics import Floats

# The (z, y, x) sides of a patch in a plane and in a volume. With a few large ones, the settings
# depend on which were picked (test_the_choice_is_steady). Smaller ones would be mostly border.
_PATCHES = {2: (1, 32, 64), 3: (12, 32, 48)}
# Pixels this near the seam between two patches do not count, as the filter sees an edge there.
_SEAM = 4
# The patches hold about this many pixels in all. More give a steadier choice, but a slower one.
_SAMPLE_PIXELS = 62_000
# A patch's activity is the sum of the differences between its pixels. So that a hot pixel is not
# taken for detail, they are capped at the quantile _TALLEST of about _ACTIVITY_STEPS of them.
_TALLEST, _ACTIVITY_STEPS = 0.995, 20_000
# The patches are ranked by activity and cut into equal groups. One is taken this far along each.
_PICK_AT = 0.7

# The probe's size in standard deviations: large enough to cross a filter's hard thresholds.
_NUDGE = 0.2
# Real detectors add faint blotches and stripes that the estimate takes for specimen. So the probe
# gets broad noise too, of variance _BROAD, whose correlation falls to 1 / e at _BROAD_REACH pixels.
_BROAD, _BROAD_REACH = 0.045, 4
# No correlation reaches further than this many pixels.
_LONGEST_LAG = 48
# Squared differences between pixels are capped at this many times the noise's, or a few edges would
# dominate.
_LARGEST_STEP = 50
# Squared changes are capped at this many times the largest variance, or a hot pixel would dominate.
_LARGEST_CHANGE = 100
# The probe's variance is the model's times a "trust" of _TRUST_FACTOR * roughness**_TRUST_POWER.
_TRUST_FACTOR, _TRUST_POWER = 1.1, -0.33
# The trust stays between these. More trust picks heavier smoothing, and less picks lighter.
_LEAST_TRUST, _MOST_TRUST = 0.85, 1.05
# Not a seed that a user would pick for simulated noise, which the probe must not repeat.
_SEED = 0x9E3779B97F4A7C15


def _patches(crops: Floats, sides: tuple[int, ...], pixels: int) -> Floats:
    """A few patches that range from flat to busy as the whole sample does, end to end."""
    sides = tuple(np.minimum(sides, crops.shape[1:]))
    windows = np.lib.stride_tricks.sliding_window_view(crops, sides, axis=(1, 2, 3))
    patches = windows[:, :: sides[0], :: sides[1], :: sides[2]]
    grid, thinned = patches.shape[:4], patches[..., ::2, ::2].copy()
    pairs = [np.abs(np.diff(thinned, axis=axis)).reshape(math.prod(grid), -1) for axis in (5, 6)]
    steps = np.concatenate(pairs, 1)
    steps[np.isnan(steps)] = 0
    tallest = (
        np.quantile(steps.flat[:: steps.size // _ACTIVITY_STEPS | 1], _TALLEST) if steps.size else 0
    )
    activity = np.sum(np.minimum(steps, tallest), axis=1)
    # Constant patches are padding, and are left out unless there is nothing else.
    ranked = np.argsort(activity, kind="stable")[np.sum(activity == 0) * int(activity.any()) :]
    count = min(max(pixels // math.prod(sides), 1), len(ranked))
    picked = ranked[((np.arange(count) + _PICK_AT) * len(ranked) / count).astype(int)]
    return np.concatenate(patches[np.unravel_index(picked, grid)], axis=2)[None]


def _inner(shape: tuple[int, ...], width: int) -> Floats:
    """The pixels of patches of that width that lie clear of the false edges between them."""
    column = np.arange(shape[3]) % width
    clear = np.minimum(column, width - 1 - column) >= min(_SEAM, width // 4)
    return np.broadcast_to(clear, shape)


def _trust(patches: Floats, variance: Floats, model: NoiseModel) -> float:
    """The factor on the noise's variance that the probe is drawn with.

    In a detailed image, fine texture passes for noise and inflates the estimate. In a smooth one it
    runs a little low, since the flattest blocks are also the quietest.
    """
    # Roughness is how much more nearby pixels differ than the noise alone would make them.
    lag = 2 if is_correlated(model) else 1
    steps = patches[..., lag:] - patches[..., :-lag]
    expected = variance[..., lag:] + variance[..., :-lag]
    capped = np.minimum(steps**2, _LARGEST_STEP * expected)
    roughness = np.nansum(capped) / (np.nansum(expected) + 1e-300)
    trust = _TRUST_FACTOR * max(roughness, 1) ** _TRUST_POWER
    return float(np.clip(trust, _LEAST_TRUST, _MOST_TRUST))


def _probe(shape: tuple[int, ...], model: NoiseModel, trust: float) -> Floats:
    """Noise of about unit variance with the model's correlation."""
    places = [np.fft.fftfreq(n, 1 / n).round().astype(np.int64) for n in shape[1:]]
    near = [each[np.abs(each) <= _LONGEST_LAG] for each in places]
    lags = np.stack(np.meshgrid(*near, indexing="ij"), -1)
    broad = _BROAD * (lags[..., 0] == 0) * np.exp(-np.sum(lags**2, axis=-1) / _BROAD_REACH**2)
    correlation = np.zeros(shape[1:])
    correlation[np.ix_(*near)] = trust * correlation_at(model, lags) + broad
    spectrum = np.maximum(np.fft.rfftn(correlation).real, 0)
    shaped = _random_phases(shape) * np.sqrt(spectrum * correlation.size)
    return np.fft.irfftn(shaped, shape[1:], axes=(1, 2, 3))


@lru_cache(2)
def _random_phases(shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """A spectrum of amplitude 1 and random phases. Random amplitudes would make scores noisier."""
    spectrum = np.fft.rfftn(np.random.default_rng(_SEED).standard_normal(shape), axes=(1, 2, 3))
    return spectrum / np.abs(spectrum)


def estimated_error(
    run: Callable[[Floats], Floats], noisy: Floats, model: NoiseModel, scales: Floats
) -> float:
    """A filter's mean squared error on one (z, y, x) block, as a fraction of the noise's variance.

    ``scales`` is the noise map there. See `RiskEstimate` for the method.
    """
    variance = model.variance(noisy) * scales**2
    trust = _trust(noisy, variance, model)
    probe = np.sqrt(variance) * _probe((1, *noisy.shape), model, trust)[0]
    nudged = run(noisy + _NUDGE * probe)
    largest = _LARGEST_CHANGE * np.nanmax(variance, initial=0)
    excess = _excess(noisy + _NUDGE * probe, run(noisy), nudged, probe, variance, largest)
    return float(np.nansum(excess) / (np.nansum(variance) + 1e-300))


def _excess(
    source: Floats, filtered: Floats, nudged: Floats, probe: Floats, variance: Floats, cap: float
) -> Floats:
    """Each pixel's estimated squared error: removed**2 + 2 * noise let through - variance (SURE).

    ``source`` is the noisy image plus ``_NUDGE * probe``. ``nudged`` is the filter's result with
    that addition, and ``filtered`` without it. The error is that of ``nudged``, whose input has
    ``1 + _NUDGE**2`` times the variance.
    """
    kept = probe * (nudged - filtered) / _NUDGE
    return np.minimum((nudged - source) ** 2, cap) + (1 + _NUDGE**2) * (2 * kept - variance)


class RiskEstimate:
    """Stein's unbiased risk estimate on a sample, by Monte Carlo.

    The probe is drawn like the noise itself, so the estimate holds for noise that is correlated
    or grows with the level. Scores that predict a hidden pixel from its neighbours do not: they
    reward a filter for keeping correlated noise.
    """

    def __init__(self, sample: Sample, model: NoiseModel, pixels: int = _SAMPLE_PIXELS) -> None:
        self._sample = sample
        crops, geometry = sample.crops, sample.geometry
        order = axis_order(crops, geometry)
        sides = np.array(_PATCHES[geometry.ndim])
        # If neither voxels nor noise have a direction, turn the sample; otherwise turn the patch.
        self.is_turned = len(set(geometry.sizes)) == 1 and not any(model.correlation)
        if self.is_turned:
            crops = crops.transpose(0, *(order + 1))
        else:
            sides = sides[np.argsort(order)]
        self._noisy = _patches(crops, tuple(sides), pixels)
        self._variance = model.variance(self._noisy)
        self._counted = _inner(self._noisy.shape, min(sides[2], crops.shape[3]))
        self._largest = _LARGEST_CHANGE * np.nanmax(self._variance, initial=0)
        trust = _trust(self._noisy, self._variance, model)
        self._probe = np.sqrt(self._variance) * _probe(self._noisy.shape, model, trust)
        self.pair = np.concatenate([self._noisy, self._noisy + _NUDGE * self._probe])

    def run(self, stage: Stage | None, earlier: Floats | None = None) -> Floats:
        """Filter the sample and its nudged copy, or what an ``earlier`` run made of them."""
        return self._sample.run(stage, self.pair if earlier is None else earlier)

    def risk(self, outcome: Floats) -> float:
        """The mean squared error of a run's outcome, as a fraction of the noise's."""
        filtered, nudged = np.split(outcome, 2)
        source = np.split(self.pair, 2)[1]
        excess = _excess(source, filtered, nudged, self._probe, self._variance, self._largest)
        return float(
            np.nansum(excess[self._counted]) / (np.nansum(self._variance[self._counted]) + 1e-300)
        )
