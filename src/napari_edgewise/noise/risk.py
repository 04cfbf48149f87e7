"""Scoring a filter with no reference."""

import math

import numpy as np

from ..engine.survey import Survey, axis_order
from ..engine.tile import Stage
from .blocks import Floats
from .model import NoiseModel, correlation_at

_PATCHES = {2: (1, 120, 120), 3: (16, 36, 36)}
_PIXELS = 60_000
# The probe's size in standard deviations: large enough to cross a filter's hard thresholds.
_NUDGE = 0.3


def _patches(crops: Floats, sides: tuple[int, ...]) -> Floats:
    """A few patches that range from flat to busy as the whole sample does."""
    sides = tuple(np.minimum(sides, crops.shape[1:]))
    windows = np.lib.stride_tricks.sliding_window_view(crops, sides, axis=(1, 2, 3))
    patches = windows[:, :: sides[0], :: sides[1], :: sides[2]].reshape(-1, *sides)
    values = patches.reshape(len(patches), -1)
    values = np.nan_to_num(values[:, :: values.shape[1] // 1000 | 1], nan=np.nanmin(crops))
    # Quantiles keep a hot pixel from passing for detail.
    activity = np.subtract(*np.quantile(values, [0.99, 0.01], axis=1))
    ranked = np.argsort(activity, kind="stable")[np.sum(activity == 0) * int(activity.any()) :]
    count = min(max(_PIXELS // math.prod(sides), 1), len(ranked))
    return patches[ranked[((np.arange(count) + 0.7) * len(ranked) / count).astype(int)]]


def _probe(shape: tuple[int, ...], model: NoiseModel) -> Floats:
    """Unit noise with the model's correlation."""
    white = np.random.default_rng(0).standard_normal(shape)
    if not any(model.correlation):
        return white
    lags = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape[1:]), indexing="ij"), -1)
    spectrum = np.fft.rfftn(correlation_at(model, np.rint(lags).astype(np.int64))).real
    shaped = np.fft.rfftn(white, axes=(1, 2, 3)) * np.sqrt(np.maximum(spectrum, 0))
    return np.fft.irfftn(shaped, shape[1:], axes=(1, 2, 3))


class Trial:
    """Stein's unbiased risk estimate on a sample, by Monte Carlo.

    The probe is drawn like the noise itself, so the estimate holds for noise that is correlated
    or grows with the level, which misleads blind-spot scores.
    """

    def __init__(self, survey: Survey, model: NoiseModel) -> None:
        self._survey = survey
        crops, geometry = survey.crops, survey.geometry
        order = axis_order(crops, geometry)
        sides = np.array(_PATCHES[geometry.ndim])
        if len(set(geometry.sizes)) == 1 and not any(model.correlation):
            crops = crops.transpose(0, *(order + 1))
        else:
            sides = sides[np.argsort(order)]
        self._noisy = _patches(crops, tuple(sides))
        self._variance = model.variance(self._noisy)
        self._probe = np.sqrt(self._variance) * _probe(self._noisy.shape, model)
        self._pair = np.concatenate([self._noisy, self._noisy + _NUDGE * self._probe])

    def risk(self, stage: Stage | None) -> float:
        """The mean squared error after the stage, as a share of that before it."""
        filtered, nudged = np.split(self._survey.run(stage, self._pair), 2)
        # An impulse is no part of the model, and would swamp the sum.
        removed = np.minimum((filtered - self._noisy) ** 2, 100 * np.nanmax(self._variance, initial=0))
        kept = self._probe * (nudged - filtered) / _NUDGE
        return float(np.nansum(removed + 2 * kept - self._variance) / (np.nansum(self._variance) + 1e-300))
