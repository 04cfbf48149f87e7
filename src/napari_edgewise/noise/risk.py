"""Scoring a filter with no reference."""

import math

import numpy as np

from ..engine.survey import Survey, axis_order
from ..engine.tile import Stage
from .blocks import Floats
from .model import NoiseModel, correlation_at, is_grainy

_PATCHES = {2: (1, 48, 256), 3: (12, 32, 48)}
# The probe's size in standard deviations: large enough to cross a filter's hard thresholds.
_NUDGE = 0.2
# Real detectors add faint blotches and stripes that cannot be told from the picture.
_BROAD = 0.03
# Not a seed that a user would pick for simulated noise, which the probe must not repeat.
_SEED = 0x9E3779B97F4A7C15


def _patches(crops: Floats, sides: tuple[int, ...], pixels: int) -> Floats:
    """A few patches that range from flat to busy as the whole sample does, end to end."""
    sides = tuple(np.minimum(sides, crops.shape[1:]))
    windows = np.lib.stride_tricks.sliding_window_view(crops, sides, axis=(1, 2, 3))
    patches = windows[:, :: sides[0], :: sides[1], :: sides[2]].reshape(-1, *sides)
    values = patches.reshape(len(patches), -1)
    values = np.nan_to_num(values[:, :: values.shape[1] // 1000 | 1], nan=np.nanmin(crops))
    # Quantiles keep a hot pixel from passing for detail.
    activity = np.subtract(*np.quantile(values, [0.99, 0.01], axis=1))
    ranked = np.argsort(activity, kind="stable")[np.sum(activity == 0) * int(activity.any()) :]
    count = min(max(pixels // math.prod(sides), 1), len(ranked))
    picked = patches[ranked[((np.arange(count) + 0.7) * len(ranked) / count).astype(int)]]
    return np.concatenate(picked, axis=2)[None]


def _trust(patches: Floats, variance: Floats, model: NoiseModel) -> float:
    """The share of the noise's variance to count on.

    In a detailed image, fine texture passes for noise and inflates the estimate. In a smooth one
    it runs a little low, since the flattest blocks are also the quietest.
    """
    lag = 2 if is_grainy(model) else 1
    steps = patches[..., lag:] - patches[..., :-lag]
    expected = variance[..., lag:] + variance[..., :-lag]
    roughness = np.nansum(np.minimum(steps**2, 50 * expected)) / (np.nansum(expected) + 1e-300)
    return float(np.clip(1.1 * max(roughness, 1) ** -0.33, 0.85, 1.05))


def _probe(shape: tuple[int, ...], model: NoiseModel, trust: float) -> Floats:
    """Noise of about unit variance with the model's correlation."""
    lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape[1:]), indexing="ij"), -1)
    correlation = trust * correlation_at(model, np.rint(lags).astype(np.int64))
    correlation += _BROAD * (lags[..., 0] == 0) * np.exp(-np.sum(lags**2, axis=-1) / 16)
    spectrum = np.maximum(np.fft.rfftn(correlation).real, 0)
    # Random phases alone: a probe of exact amplitude makes the estimate steadier.
    phases = np.fft.rfftn(np.random.default_rng(_SEED).standard_normal(shape), axes=(1, 2, 3))
    shaped = phases / np.abs(phases) * np.sqrt(spectrum * correlation.size)
    return np.fft.irfftn(shaped, shape[1:], axes=(1, 2, 3))


class Trial:
    """Stein's unbiased risk estimate on a sample, by Monte Carlo.

    The probe is drawn like the noise itself, so the estimate holds for noise that is correlated
    or grows with the level, which misleads blind-spot scores.
    """

    def __init__(self, survey: Survey, model: NoiseModel, pixels: int = 62_000) -> None:
        self._survey = survey
        crops, geometry = survey.crops, survey.geometry
        order = axis_order(crops, geometry)
        sides = np.array(_PATCHES[geometry.ndim])
        if len(set(geometry.sizes)) == 1 and not any(model.correlation):
            crops = crops.transpose(0, *(order + 1))
        else:
            sides = sides[np.argsort(order)]
        self._noisy = _patches(crops, tuple(sides), pixels)
        self._variance = model.variance(self._noisy)
        self._largest = 100 * np.nanmax(self._variance, initial=0)
        trust = _trust(self._noisy, self._variance, model)
        self._probe = np.sqrt(self._variance) * _probe(self._noisy.shape, model, trust)
        self._pair = np.concatenate([self._noisy, self._noisy + _NUDGE * self._probe])

    def run(self, stage: Stage | None, earlier: Floats | None = None) -> Floats:
        """Filter the sample and its nudged copy, or what an ``earlier`` run made of them."""
        return self._survey.run(stage, self._pair if earlier is None else earlier)

    def risk(self, outcome: Floats) -> float:
        """The mean squared error of a run's outcome, as a share of the noise's."""
        filtered, nudged = np.split(outcome, 2)
        # The difference measures the filter's slope at the nudged image, so the whole estimate is
        # made there. An impulse is no part of the model, and would swamp the sum.
        removed = np.minimum((nudged - np.split(self._pair, 2)[1]) ** 2, self._largest)
        kept = self._probe * (nudged - filtered) / _NUDGE
        excess = removed + (1 + _NUDGE**2) * (2 * kept - self._variance)
        return float(np.nansum(excess) / (np.nansum(self._variance) + 1e-300))
