"""Offsets that whole columns, or rows, share.

They are measured where they are removed, from the mean of each column over a few hundred rows. So
they may change from frame to frame, and nothing but their size needs to be stored. What is smooth
in that profile, or far taller than the offsets, is the specimen, and stays.

The numbers here are judged by ``scripts/benchmark reports`` and tests/defects.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.statistics import NORMAL_MEDIAN, Floats

# Rows are averaged in bands of this many, and then over this many bands.
_BAND, _BANDS = 32, 8
# A step between pixels, or between bands, counts up to this many deviations of the noise's.
_CLIP = 2.5
# How far a pixel's offset depends on other rows, and on other columns.
ALONG, ACROSS = _BAND * (_BANDS + 1), 64
# The stiffnesses tried for the specimen's profile. They part it from offsets at 9 to 40 px.
_STIFFNESSES = 4.0, 15.0, 60.0, 250.0, 1000.0
# What departs from that profile by this many deviations is a fibre or a step. Within the second
# number of columns around it, the profile may bend freely.
_FEATURE, _FEATURE_REACH, _FREE = 3.3, 2, 1e-3
# Offsets are removed if they are this share of the noise, and stand this far clear of chance.
_LEAST_SIZE, _EVIDENCE = 0.12, 6.0
# They must be alike at all spatial frequencies, and in all columns, to within this factor of
# variance. A grating has few frequencies, and fibres fill few columns.
_EVENNESS = 2.5
# The specimen's own profile has little power above this many cycles per pixel.
_FINE = 0.15
_LEAST_SIDE = 48


@dataclass(frozen=True)
class Stripes:
    """The offsets' standard deviation, that of the noise, and the stiffness of the profile."""

    size: float
    noise: float
    stiffness: float

    def offsets(self, planes: Floats, top: int, height: int) -> Floats:
        """For (plane, row, column) values that start at row ``top`` of planes of that height."""
        rows = top + np.arange(planes.shape[1])
        bands = max(height // _BAND, 1)
        first, last = -(-top // _BAND), min((rows[-1] + 1) // _BAND, bands)
        side = min(_BAND, planes.shape[1])
        first, last = (first, last) if last > first else (top // _BAND, top // _BAND + 1)
        start = max(first * _BAND - top, 0)
        whole = planes[:, start : start + (last - first) * side]
        steps = _band_steps(whole[:, : whole.shape[1] // side * side], side, self.noise)
        count = min(_BANDS, steps.shape[1])
        windows = np.lib.stride_tricks.sliding_window_view(steps, count, axis=1)
        pooled = _clipped_mean(windows, -1, _CLIP * self.noise * np.sqrt(2 / side))
        found = self._in_profiles(_profiles(pooled), self.noise**2 / (count * side))
        nearest = np.clip(rows // _BAND - _BANDS // 2, 0, max(bands - _BANDS, 0)) - first
        return found[:, nearest.clip(0, found.shape[1] - 1)]

    def _in_profiles(self, profiles: Floats, chance: float) -> Floats:
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        variance = self.size**2 + chance
        feature = np.zeros(profiles.shape, bool)
        for _ in range(3):
            rest = _bumps(profiles, np.where(feature, _FREE, self.stiffness))
            # A blur of 1 px leaves 0.28 of white noise's variance, and most of a fibre's.
            height = np.maximum(rest**2, gaussian_filter1d(rest, 1) ** 2 / 0.28)
            # Only the peak is freed, since a tall feature bends the profile far around it.
            tall = (height > _FEATURE**2 * variance) & (height > maximum_filter1d(height, 25) / 4)
            feature |= maximum_filter1d(tall, 2 * _FEATURE_REACH + 1)
        rest = _bumps(profiles, np.where(feature, _FREE, self.stiffness))
        return rest * (self.size**2 / variance)


def _clipped_mean(values: Floats, axis: int, limit: float) -> Floats:
    """A mean on which a bright spot, or a fibre, has little hold."""
    middle = np.median(values, axis, keepdims=True)
    return values.clip(middle - limit, middle + limit).mean(axis)


def _band_steps(planes: Floats, side: int, noise: float) -> Floats:
    """(plane, band, step): the typical step from each column to the next."""
    steps = np.diff(planes).reshape(len(planes), -1, side, planes.shape[2] - 1)
    return _clipped_mean(steps, 2, _CLIP * noise * np.sqrt(2))


def _profiles(steps: Floats) -> Floats:
    return np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1, dtype=np.float64)


def _bumps(profiles: Floats, stiffness: Floats) -> Floats:
    """What a smoothing spline of that stiffness at each column leaves of each profile."""
    from scipy.linalg import solveh_banded

    bend = stiffness.copy()
    bend[..., [0, -1]] = 0  # which also keeps the profiles apart, laid end to end
    bend = bend.ravel()
    before, after = np.roll(bend, 1), np.roll(bend, -1)
    bands = [1 + before + 4 * bend + after, -2 * (bend + after), after]
    smooth = solveh_banded(bands, profiles.ravel(), lower=True, check_finite=False)
    return profiles - smooth.reshape(profiles.shape)


def find_stripes(planes: Floats, noise: float) -> Stripes | None:
    """Offsets of the columns of (plane, row, column) values, if the evidence is clear.

    They are what the upper and lower halves of a column have in common.
    """
    half = planes.shape[1] // 2
    if min(planes.shape[1:]) < _LEAST_SIDE or noise == 0:
        return None
    bends = np.diff(planes[:, : 2 * half], 2).reshape(len(planes), 2, half, -1)
    known = ~np.isnan(bends)
    limit = 2 * _CLIP * noise * np.sqrt(6)
    means = np.where(known, bends, 0).clip(-limit, limit).sum(2) / np.maximum(known.sum(2), 1)
    seen = (known.sum(2) > half // 2).all(axis=1)
    upper, lower = means.swapaxes(0, 1)[:, seen]
    if len(upper) < _LEAST_SIDE:
        return None
    shared, own = (upper + lower) / 2, (upper - lower) / 2
    by_column = [(np.median(np.abs(each)) / NORMAL_MEDIAN) ** 2 / 6 for each in (shared, own)]
    variance = by_column[0] - by_column[1]
    chance = 2.3 * np.sqrt(4 / len(upper)) * by_column[1]
    if variance < max((_LEAST_SIZE * noise) ** 2, _EVIDENCE * chance):
        return None
    if not 1 / _EVENNESS < _by_frequency(means.mean(axis=1), seen) / by_column[0] < _EVENNESS:
        return None
    return Stripes(float(np.sqrt(variance)), noise, _stiffness(planes, noise, variance))


def _by_frequency(bends: Floats, seen: Floats) -> float:
    """The variance of offsets with these (plane, column) bends, as a median over frequencies.

    Planes are transformed apart. End to end, the same offsets in each would look like a grating.
    """
    full = seen.sum(axis=1) >= seen.sum(axis=1).max() / 2
    window = seen[full] * np.hanning(seen.shape[1] + 2)[1:-1]
    power = np.abs(np.fft.rfft(bends[full] * window)) ** 2 / np.sum(window**2, 1, keepdims=True)
    frequencies = np.fft.rfftfreq(seen.shape[1])
    fine = frequencies > _FINE
    white = power[:, fine] / (2 * np.sin(np.pi * frequencies[fine])) ** 4
    return float(np.median(white) / np.log(2))  # a power's median is ln 2 of its mean


def _stiffness(planes: Floats, noise: float, variance: float) -> float:
    """The one that best trades offsets left behind against specimen taken for offsets."""
    half = planes.shape[1] // 2
    side = min(_BAND, half)
    halves = [np.nan_to_num(np.diff(planes[:, at : at + half // side * side])) for at in (0, half)]
    upper, lower = (_band_steps(_profiles(each), side, noise).mean(axis=1) for each in halves)
    # The halves' difference holds no offsets, and as much of the specimen as their mean.
    specimen = _profiles(upper - lower) / 2 * np.sqrt(min(2 * half / (_BAND * _BANDS), 1))
    response = (2 * np.sin(np.linspace(0, np.pi / 2, 256))) ** 4

    def error(stiffness: float) -> float:
        left = variance * np.mean((1 + stiffness * response) ** -2.0)
        return left + np.mean(_bumps(specimen, np.full(specimen.shape, stiffness)) ** 2)

    return min(_STIFFNESSES, key=error)
