"""Whether an image is sharper than its supposed blur allows.

Undoing more blur than there is digs dark trenches beside everything bright. It shows in the
spectrum: with the blur divided out, a scene's power falls with frequency, or at most stays level,
as for separate points. If it clearly rises, the blur is too wide.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from ...engine.sample import Sample
from ...noise.model import NoiseModel, correlation_at
from ..psf.beads import resampled

Floats = NDArray[np.float64]

# The spectrum is taken on squares of up to _SIDE px. Under _LEAST_SIDE it is too noisy to judge.
_SIDE, _LEAST_SIDE = 128, 96
# It is averaged on rings this many frequencies wide.
_RING = 3
# A frequency's power is capped at this many times its ring's geometric mean.
_PEAK = 12
# The noise's power is read beyond this many cycles per pixel, where hot pixels count too.
_NOISE_FROM = 0.45
# Power counts as the scene's only beyond this many times the noise's. The spectrum of correlated
# noise is only roughly known, so its correlation is added to that.
_NOISE_MARGIN = 1.02
# It must also exceed the noise's by this many standard errors of a ring's mean.
_ERRORS = 4.0
# The side of the window over which the noise's local variance is taken.
_LOCAL = 7
# Under this fraction of the strongest ring, power may have leaked through the window.
_LEAKAGE = 1e-6
# Rings where the blur passes at least this fraction of the power show the scene itself.
_PASSED = 0.25
# The blur is too wide if a finer ring would have this many times the power of the last of those.
_CLEAR_RISE = 3.0
# It is then narrowed until the power falls with this power of frequency, as for sharp outlines.
_USUAL_FALL = 3.0
_SCALES = np.arange(19, 3, -1) / 20


def narrowed(psf: Floats, scale: float) -> Floats:
    """The same shape at a fraction of its width."""
    if scale == 1:
        return psf
    narrow = resampled(psf, [1 / scale if side > 1 else 1 for side in psf.shape])
    return narrow / narrow.sum()


class _Spectrum:
    """The scene's power on rings of the last two axes, as far as it stands above the noise."""

    def __init__(self, squares: Floats, noise: NoiseModel) -> None:
        from scipy import fft, ndimage

        self._fft, self._side = fft, (side := squares.shape[-1])
        radius = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
        self._rings = (radius * side / _RING + 0.5).astype(int).ravel()
        # A camera's stripes lie on the axes, so these hardly count.
        off_axes = np.minimum(np.abs(np.fft.fftfreq(side))[:, None], np.fft.rfftfreq(side)) * side
        self._weights = np.where(off_axes > 1.5, 1, _LEAKAGE).ravel()
        self._counts = np.bincount(self._rings, self._weights)
        window = np.outer(np.hanning(side), np.hanning(side)).astype(np.float32)
        detail = squares - squares.mean(axis=(1, 2), keepdims=True)
        detail = (detail / (np.abs(detail).max() or 1)).astype(np.float32)
        each = np.mean(np.abs(fft.rfft2(detail * window)) ** 2, axis=0)
        power = self._on_rings(each)
        lags = np.fft.fftfreq(side, 1 / side).round().astype(np.int64)
        table = correlation_at(noise, np.stack(np.meshgrid([0], lags, lags, indexing="ij"), -1))
        shape = np.maximum(self._on_rings(fft.rfft2(table[0]).real), _LEAKAGE)
        self.frequencies = np.arange(len(power)) * _RING / side
        outer = self.frequencies > _NOISE_FROM
        floor = shape * power[outer].sum() / shape[outer].sum()
        # Noise that lies in a few places, such as beads on black, gives few independent samples.
        finest = np.diff(np.diff(detail, axis=1), axis=2) * window[1:, 1:]
        variance = ndimage.uniform_filter(finest**2, (1, _LOCAL, _LOCAL)).astype(np.float64)
        crowding = np.mean(variance**2) / np.mean(variance) ** 2
        errors = np.sqrt(crowding / self._counts / len(squares))
        margin = _NOISE_MARGIN + max(noise.correlation[-2:], default=0) + _ERRORS * errors
        self.power = power - floor
        self.significant = self._without_peaks(each) - floor * margin - _LEAKAGE * power.max()

    def _on_rings(self, values: Floats) -> Floats:
        return np.bincount(self._rings, values.ravel() * self._weights) / self._counts

    def _without_peaks(self, power: Floats) -> Floats:
        """The mean power on each ring, with peaks capped: a grating's say nothing of the blur."""
        usual = np.exp(self._on_rings(np.log(power + np.finfo(np.float32).tiny)))
        return self._on_rings(np.minimum(power.ravel(), _PEAK * usual[self._rings]))

    def rise(self, psf: Floats, fall: float) -> float:
        """How far the deblurred power exceeds one that falls with this power of frequency."""
        folded = np.zeros((len(psf), self._side, self._side), np.float32)
        for top, left in itertools.product(*(range(0, n, self._side) for n in psf.shape[1:])):
            part = psf[:, top : top + self._side, left : left + self._side]
            folded[:, : part.shape[1], : part.shape[2]] += part
        passed = self._on_rings(np.sum(np.abs(self._fft.rfft2(folded)) ** 2, axis=0))
        last = max(int(np.argmax(np.append(passed, 0) < _PASSED * passed[0])), 2)
        scale = self.frequencies**fall / np.maximum(passed, _LEAKAGE * passed[0])
        scene = (self.power * scale)[last // 2 : last].max()
        # Once the scene has sunk into the noise, whatever stands out again is the detector's.
        seen = np.logical_and.accumulate(self.significant[last:] > 0)
        return (
            float((self.significant * scale)[last:][seen].max(initial=0) / scene)
            if scene > 0
            else 0.0
        )

    def scale(self, psf: Floats) -> float:
        if self.rise(psf, 0) < _CLEAR_RISE:
            return 1.0
        fits = (scale for scale in _SCALES if self.rise(narrowed(psf, scale), _USUAL_FALL) <= 1)
        return float(next(fits, _SCALES[-1]))


def _squares(sample: Sample) -> Floats:
    """The squares of the sample that have no missing pixel."""
    crops = sample.crops
    side = min(_SIDE, *crops.shape[2:])
    if side < _LEAST_SIDE:
        return np.empty((0, side, side))
    windows = np.lib.stride_tricks.sliding_window_view(crops, (side, side), (2, 3))
    squares = windows[:, :, ::side, ::side].reshape(-1, side, side)
    return squares[~np.isnan(squares).any(axis=(1, 2))]


def supported_scale(psf: Floats, sample: Sample, noise: NoiseModel, top: float | None) -> float:
    """The fraction of the blur's width that the image can have: 1 unless it is clearly sharper.

    Saturation at the level ``top`` makes sharp edges of its own, so such squares are left out.
    """
    squares = sample.remember("squares", lambda: _squares(sample))
    if top is not None:
        squares = squares[squares.max(axis=(1, 2), initial=-np.inf) < top]
    if psf.size == 1 or not len(squares):
        return 1.0
    return sample.remember(("spectrum", noise, top), lambda: _Spectrum(squares, noise)).scale(psf)
