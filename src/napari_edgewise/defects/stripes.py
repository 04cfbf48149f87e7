"""Stripes: offsets that whole columns, or rows, share.

They are measured where they are removed, from a profile of the columns over a few hundred rows. So
they may change from frame to frame, and nothing but their size needs to be stored. What is smooth
in that profile, or far taller than the offsets, is the specimen, and stays.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.statistics import NORMAL_MEDIAN, Floats
from .fitting import valid_median

# Rows are averaged in bands of _BAND. Each _BLOCK rows use the profile of the _WINDOW around them.
_BAND, _BLOCK, _WINDOW = 8, 64, 320
# How far a pixel's offset depends on other rows, and on other columns.
ALONG, ACROSS = _WINDOW, 192
# Columns are compared at these distances. The far ones reach across objects, to more background.
_LAGS = 1, 2, 4, 8, 16, 32
# The stiffnesses tried for the spline through the specimen's profile: cut-offs of 9 to 100 px.
_STIFFNESSES = 4.0 ** np.arange(1, 9)
# What departs from that spline by _FEATURE standard deviations is a fibre or a step. Within
# _FEATURE_REACH columns of it, the stiffness drops to _FREE, so that the spline follows it.
_FEATURE, _FEATURE_REACH, _FREE = 3.8, 2, 1e-3
# Offsets are removed if they are this fraction of the noise, and this many standard errors.
_LEAST_SIZE, _EVIDENCE = 0.12, 6.0
# They must be alike at all spatial frequencies, and in all columns, to within this factor of
# variance. A grating has few frequencies, and fibres fill few columns.
_EVENNESS = 2.5
# The specimen's own profile has little power above this many cycles per pixel.
_FINE = 0.2
# Stripes are rejected if diagonals show the fraction _SLANTED of the columns' variance. Second
# differences are clipped at _CLIP sigmas.
_SLANTED, _CLIP = 0.02, 12.0
# Reject offsets whose 85th percentile is over this many times their median. A Gaussian's is 2.1.
_LONG_TAIL = 3.0
_LEAST_SIDE = 48


@dataclass(frozen=True)
class Stripes:
    """The offsets' standard deviation, that of the noise, and the stiffness of the profile."""

    size: float
    noise: float
    stiffness: float

    def offsets(self, planes: Floats, top: int, height: int, wanted: tuple[int, int]) -> Floats:
        """The offsets on the ``wanted`` rows of (plane, row, column) values. NaN means missing.

        The values start at row ``top`` of an image that is ``height`` rows high.
        """
        rows, found = np.arange(*wanted), np.zeros(planes.shape, np.float32)
        starts = (top + rows) // _BLOCK * _BLOCK - (_WINDOW - _BLOCK) // 2
        starts = starts.clip(0, max(height - _WINDOW, 0)) - top
        for start in np.unique(starts):
            window = planes[:, max(start, 0) : start + _WINDOW]
            variance = self.size**2 + self.noise**2 / (np.sum(~np.isnan(window), axis=1) + 1e-9)
            rest = _rough_part(
                _profiles(window / self.noise, self.size / self.noise) * self.noise,
                variance,
                self.stiffness,
            )[0]
            found[:, rows[starts == start]] = (rest * self.size**2 / variance)[:, None]
        return found


def _profiles(planes: Floats, size: float) -> Floats:
    """The level of each column of (plane, row, column) values, which like ``size`` are in sigmas.

    Most bands of rows agree on the difference between two columns, and those that cross an object
    do not. The profile is the least-squares fit to the differences on which most bands agree.
    """
    from scipy.linalg import solveh_banded

    known, starts = ~np.isnan(planes), np.arange(0, planes.shape[1], _BAND)
    counts = np.add.reduceat(known, starts, 1, np.float32)
    bands = np.add.reduceat(np.where(known, planes, 0), starts, 1) / np.where(
        counts, counts, np.nan
    )
    bands = np.ascontiguousarray(bands.swapaxes(1, 2), np.float32)
    matrix, column = np.zeros((_LAGS[-1] + 1, *bands.shape[:2])), np.zeros(bands.shape[:2])
    for lag in _LAGS[: np.searchsorted(_LAGS, planes.shape[2])]:
        steps = bands[:, lag:] - bands[:, :-lag]
        valid, steps, step = ~np.isnan(steps), np.nan_to_num(steps), np.zeros(1, np.float32)
        # Find the commonest difference near 0, by a mean that is reweighted with Cauchy's weights.
        for scale in max(3 * size, 1.5), *[3 * (2 / _BAND) ** 0.5] * 3:
            weights = valid / (1 + ((steps - step) / scale) ** 2) ** 2
            agreeing = weights.sum(axis=-1, keepdims=True) + 1e-20
            step = np.sum(weights * steps, axis=-1, keepdims=True) / agreeing
        weight = (agreeing[..., 0] / len(starts)) ** 4 * lag**0.5 + 1e-6 * (lag == 1)
        matrix[lag, :, :-lag] = -weight
        for part, sign in (np.s_[:, lag:], 1), (np.s_[:, :-lag], -1):
            matrix[0][part] += weight
            column[part] += sign * weight * step[..., 0]
    matrix[0, :, 0] += 1  # the first column is the zero
    return solveh_banded(matrix.reshape(len(matrix), -1), column.ravel(), lower=True).reshape(
        column.shape
    )


def _rough_part(
    profiles: Floats, variance: Floats | float, stiffness: float
) -> tuple[Floats, float]:
    """What a smoothing spline leaves of each profile, and the fraction in which it bent freely."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    feature = np.zeros(profiles.shape, bool)
    for _ in range(3):
        rest = _spline_residual(profiles, np.where(feature, _FREE, stiffness))
        # A blur of 1 px leaves 0.28 of white noise's variance, and most of a fibre's.
        height = np.maximum(rest**2, gaussian_filter1d(rest, 1) ** 2 / 0.28)
        # The spline is loosened only at the peak, since a tall feature bends it far around.
        tall = (height > _FEATURE**2 * variance) & (height > maximum_filter1d(height, 25) / 4)
        feature |= maximum_filter1d(tall, 2 * _FEATURE_REACH + 1)
    return _spline_residual(profiles, np.where(feature, _FREE, stiffness)), feature.mean()


def _spline_residual(profiles: Floats, stiffness: Floats) -> Floats:
    """The profiles less their Whittaker smoothing, which has a ``stiffness`` for each column."""
    from scipy.linalg import solveh_banded

    stiffness[..., [0, -1]] = 0  # which also keeps the profiles apart, laid end to end
    bend = stiffness.ravel()
    before, after = np.roll(bend, 1), np.roll(bend, -1)
    bands = [1 + before + 4 * bend + after, -2 * (bend + after), after]
    smooth = solveh_banded(bands, profiles.ravel(), lower=True, check_finite=False)
    return profiles - smooth.reshape(profiles.shape)


def find_stripes(planes: Floats, noise: float) -> Stripes | None:
    """Offsets of the columns of (plane, row, column) values, if the evidence is clear."""
    if min(planes.shape[1:]) < _LEAST_SIDE or noise == 0:
        return None
    planes = (planes - np.fmin.reduce(planes, axis=None)) / noise
    bends = np.diff(planes, 2).clip(-_CLIP, _CLIP)
    means, seen, variance, error = _shared(bends)
    if variance < max(_LEAST_SIZE**2, _EVIDENCE * error):
        return None
    fine = [_by_frequency((means[:, 0] + sign * means[:, 1]) / 2, seen) for sign in (1, -1)]
    if not 1 / _EVENNESS < (fine[0] - fine[1]) / variance < _EVENNESS:
        return None
    # Reject fibres: they make a few columns stand far out, while stripes' offsets are Gaussian.
    sizes = np.abs(means.mean(axis=1))
    tail = np.quantile((sizes / valid_median(sizes, seen))[seen], 0.85)
    # Reject the streaks of CT noise: unlike stripes, they run along the diagonals too.
    rows, columns = np.indices(bends.shape[1:])
    diagonals = np.vstack([bends[:, rows, (columns + s * rows) % bends.shape[2]] for s in (1, -1)])
    slanted, error = _shared(diagonals)[2:]
    if tail > _LONG_TAIL or slanted > max(_SLANTED * variance, _EVIDENCE / 2 * error):
        return None
    return Stripes(variance**0.5 * noise, noise, _stiffness(planes[:, :_WINDOW], variance))


def _shared(bends: Floats) -> tuple[Floats, Floats, float, float]:
    """What the upper and lower halves of the columns share, given second differences across them.

    Returns each half's means, the columns in which both are known, and the variance of the shared
    offsets with its standard error. A second difference has 6 times the offsets' variance.
    """
    half = bends.shape[1] // 2
    halves = bends[:, : 2 * half].reshape(len(bends), 2, half, -1)
    counts = np.sum(~np.isnan(halves), axis=2)
    means, seen = np.nansum(halves, 2) / np.maximum(counts, 1), (counts > half // 2).all(axis=1)
    upper, lower = means.swapaxes(0, 1)[:, seen]
    if len(upper) < _LEAST_SIDE:
        return means, seen, 0.0, 0.0
    both, own = (
        (np.median(np.abs(upper + s * lower) / 2) / NORMAL_MEDIAN) ** 2 / 6 for s in (1, -1)
    )
    return means, seen, float(both - own), float(2.3 * np.sqrt(4 / len(upper)) * own)


def _by_frequency(bends: Floats, seen: Floats) -> float:
    """The offsets' variance from (plane, column) second differences: a median over frequencies.

    Planes are transformed apart. End to end, the same offsets in each would look like a grating.
    """
    full = seen.sum(axis=1) >= seen.sum(axis=1).max() / 2
    window = seen[full] * np.hanning(seen.shape[1] + 2)[1:-1]
    power = np.abs(np.fft.rfft(bends[full] * window)) ** 2 / np.sum(window**2, 1, keepdims=True)
    frequencies = np.fft.rfftfreq(seen.shape[1])
    fine = frequencies > _FINE
    white = power[:, fine] / (2 * np.sin(np.pi * frequencies[fine])) ** 4
    return float(np.median(white) / np.log(2))  # a power's median is ln 2 of its mean


def _stiffness(planes: Floats, variance: float) -> float:
    """The stiffness of least error by Mallows' Cp, with a higher price on degrees of freedom."""
    profiles, variance = _profiles(planes, variance**0.5), variance + 1 / planes.shape[1]
    response = (2 * np.sin(np.linspace(0, np.pi / 2, 1024))) ** 4

    def risk(stiffness: float) -> float:
        rest, free = _rough_part(profiles, variance, stiffness)
        return np.mean(rest**2) + 3 * variance * (np.mean(1 / (1 + stiffness * response)) + free)

    return float(min(_STIFFNESSES, key=risk))
