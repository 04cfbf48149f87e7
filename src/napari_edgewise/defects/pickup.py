"""Periodic pickup: a plane wave, with its harmonics, that electronics or a lamp add to the image.

A peak in the spectrum gives a candidate, which is then fitted in small cells, each with its own
mean level. The cells that hold least of the specimen fit best, and count most. Only the wave's
frequency is stored, so its amplitude and phase may change from frame to frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine.geometry import Reach, box_points
from ..noise.statistics import NORMAL_MEDIAN, Floats
from .fitting import RIDGE, fitted, normal_equations, product

# A cell spans _PERIODS periods, and at least _LEAST_CELL px. Fits are pooled within _POOLED px.
_PERIODS, _LEAST_CELL, _POOLED = 0.5, 12, 96
# In pixels: the longest period that is sought, and the shortest side of a window to search.
_LONGEST_PERIOD, _LEAST_SIDE = 80, 64
# It must have at least this many cycles in the window, as a specimen's own power hides slower ones.
# Fewer will do in differences between planes, from which most of the specimen is gone.
_LEAST_CYCLES, _LEAST_CYCLES_IN_DIFFERENCES = 3.5, 2.5
# A peak has _PEAK times the power around it, which chance gives one frequency in 20 million. A
# harmonic, whose place is known, needs only _HARMONIC. The _MOST_PEAKS strongest are examined.
_PEAK, _HARMONIC, _MOST_PEAKS = 30.0, 6.0, 400
# A peak is compared with this many frequencies on each side, in its row and column of the spectrum.
_ALONG_LINE = 22
# In cycles per pixel: peaks this near the frequency of alternate rows may come from a line shift.
_COMB = 0.06
# Another peak counts if it has the fraction _OTHER_PEAK of the highest one's power.
_OTHER_PEAK, MOST_HARMONICS = 0.01, 6
# In each part of the image the amplitude is within this fraction of the whole's, allowing for
# chance.
_SAME_AMPLITUDE = 0.25
# The flattest blocks of this side, this fraction of all, are taken for empty background.
_BLOCK, _FLATTEST = 6, 0.25
# Amplitudes in sigmas. A wave under _FAINT does no harm. One over _TALL may be the specimen.
_FAINT, _TALL = 0.1, 1.1
# A wave with a longer period than this many pixels looks like a specimen's layers or shading.
_SLOW = 18
# Lines and layers in a specimen have strong harmonics: over this fraction of the wave's power.
_SHARP = 0.4
# In radians: a wave within this angle of an axis counts as horizontal or vertical.
_LEVEL = 0.05
# Frames show one scene if they correlate by _SAME_SCENE. A wave moves with that scene if its phase
# keeps within _OTHER_PHASE radians of the scene's motion.
_SAME_SCENE, _OTHER_PHASE = 0.5, 0.7


@dataclass(frozen=True)
class Pickup:
    """A wave's frequency along y and x in cycles per pixel, and its number of harmonics."""

    y: float
    x: float
    harmonics: int = 1

    @property
    def period(self) -> float:
        return 1 / max(float(np.hypot(self.y, self.x)), 1e-9)

    @property
    def cell(self) -> tuple[int, int]:
        rate = max(abs(self.y), abs(self.x), 1 / _LONGEST_PERIOD)
        long = max(round(_PERIODS / rate), _LEAST_CELL)
        return (long, _LEAST_CELL) if abs(self.y) > abs(self.x) else (_LEAST_CELL, long)

    @property
    def halo(self) -> Reach:
        return np.array([0, *(_POOLED + side for side in self.cell)])

    def wave(self, planes: Floats, origin: Sequence[int] = (0, 0)) -> Floats:
        """The wave fitted to (plane, y, x) values that start at ``origin``. NaN means missing."""
        from scipy.ndimage import correlate1d

        cells = _Cells(self, planes, origin)
        pooled = [cells.matrices, cells.columns]
        for axis, side in enumerate(self.cell, 1):
            tent = np.bartlett(2 * (_POOLED // side) + 3)[1:-1]
            pooled = [correlate1d(each, tent, axis, mode="constant") for each in pooled]
        return cells.wave(_solved(*pooled))


def _solved(matrices: Floats, columns: Floats) -> Floats:
    size = np.abs(matrices).max(axis=(-2, -1), keepdims=True) + 1e-300
    return np.linalg.solve(matrices / size + RIDGE * np.eye(columns.shape[-2]), columns / size)


class _Cells:
    """The normal equations of the wave's coefficients in each (plane, row, column) of cells."""

    def __init__(self, pickup: Pickup, planes: Floats, origin: Sequence[int]) -> None:
        (height, width), count = pickup.cell, 2 * pickup.harmonics
        # The cells are fixed to the image, so that every tile finds the same wave.
        before = np.mod(origin, pickup.cell)
        after = -(before + planes.shape[1:]) % pickup.cell
        self.inside = (slice(None), *map(slice, before, before + planes.shape[1:]))
        wide = np.pad(planes, [(0, 0), *zip(before, after, strict=True)], constant_values=np.nan)
        grid = len(wide), wide.shape[1] // height, wide.shape[2] // width
        values = (
            wide.reshape(*grid[:2], height, -1, width).swapaxes(2, 3).reshape(-1, height * width)
        )
        valid = ~np.isnan(values)
        values, pixels = np.where(valid, values, 0.0), valid.sum(axis=1, keepdims=True) + RIDGE
        level = values.sum(axis=1, keepdims=True, dtype=np.float64) / pixels
        values = (values - level) * valid

        def phases(y: Floats, x: Floats) -> Floats:
            turns = np.add.outer(pickup.y * y, pickup.x * x)[..., None]
            return np.exp(2j * np.pi * turns * np.arange(1, pickup.harmonics + 1))

        # A cosine and a sine for each harmonic, and their rotation by each cell's own phase.
        self.waves = phases(np.arange(height), np.arange(width)).view(float).reshape(-1, count)
        y, x = (
            a - b + np.arange(n) * s
            for a, b, n, s in zip(origin, before, grid[1:], pickup.cell, strict=True)
        )
        turn = phases(y, x)[..., None, :] * np.eye(pickup.harmonics)
        self.rotation = np.kron(turn.real, np.eye(2)) + np.kron(turn.imag, [[0, 1], [-1, 0]])

        design = np.hstack([self.waves, np.ones((height * width, 1))])
        errors = np.abs(values - fitted(design, values, 1.0 * valid)) * valid
        # Hot pixels and small spots get little weight.
        weights = (
            valid / (1 + (errors / (4 * errors.sum(1, keepdims=True) / pixels + 1e-30)) ** 2) ** 2
        )
        matrices, columns = normal_equations(design, values, weights)
        # Eliminate the level: the Schur complement.
        own, other = np.s_[:count], np.s_[count:]
        coupling = np.linalg.solve(matrices[:, other, other], matrices[:, other, own]).mT
        matrix = matrices[:, own, own] - coupling @ matrices[:, other, own]
        column = columns[:, own] - coupling @ columns[:, other]
        errors = values - product(np.linalg.solve(matrices, columns)[..., 0], design.T)
        variance = np.sum(weights * errors**2, axis=1) / pixels[:, 0]
        is_usable = (pixels[:, 0] > height * width / 2) & (variance > 1e-12)
        weight = (is_usable / np.maximum(variance, 1e-12) ** 2)[:, None, None]
        self.matrices = (
            self.rotation.mT @ (weight * matrix).reshape(*grid, count, count) @ self.rotation
        )
        self.columns = self.rotation.mT @ (weight * column).reshape(*grid, count, 1)
        self.level = np.where(is_usable, level[:, 0], np.nan).reshape(grid)
        self.shape = (*grid, height, width)

    def wave(self, coefficients: Floats) -> Floats:
        cells = product((self.rotation @ coefficients)[..., 0], self.waves.T).reshape(self.shape)
        planes, rows, _, height, _ = self.shape
        return cells.swapaxes(2, 3).reshape(planes, rows * height, -1)[self.inside]

    def pooled(self) -> Floats:
        """The coefficients that fit each whole plane."""
        return _solved(*(x.sum((1, 2), keepdims=True) for x in (self.matrices, self.columns)))

    def refined(self, pickup: Pickup) -> Pickup:
        """One Gauss-Newton step on the frequency, whose error makes the cells' phase drift."""
        whole, orders = self.pooled(), np.diag(np.arange(1, pickup.harmonics + 1))
        turned = np.kron(orders, [[0, 1], [-1, 0]]) @ whole
        drift = (turned.mT @ (self.columns - self.matrices @ whole))[..., 0, 0]
        weight = (turned.mT @ self.matrices @ turned)[..., 0, 0] + 1e-300
        y, x = np.indices(weight.shape)[1:] * np.reshape(pickup.cell, (2, 1, 1, 1))
        y, x = (
            a - (a * weight).sum((1, 2), keepdims=True) / weight.sum((1, 2), keepdims=True)
            for a in (y, x)
        )
        dy, dx = (np.sum(a * drift) / np.sum(a**2 * weight + 1e-300) / (2 * np.pi) for a in (y, x))
        y, x = np.round((np.array([pickup.y + dy, pickup.x + dx]) + 0.5) % 1 - 0.5, 6).tolist()
        return Pickup(y, x, pickup.harmonics)

    def is_even(self, coefficients: Floats) -> bool:
        """Whether amplitude and phase are the same everywhere, dark or bright, as pickup's are."""
        seen = (coefficients.mT @ self.columns)[..., 0, 0]
        expected = (coefficients.mT @ self.matrices @ coefficients)[..., 0, 0]
        # Each plane counts alike, however quiet it is.
        seen, expected = (
            x / (expected.sum((1, 2), keepdims=True) + 1e-300) for x in (seen, expected)
        )
        thirds = np.indices(seen.shape)[1:] * 3 // np.reshape(seen.shape[1:], (2, 1, 1, 1))
        parts = [(thirds[0] == i) & (thirds[1] == j) for i in range(3) for j in range(3)]
        dark, bright = np.nanquantile(self.level, [1 / 3, 2 / 3])
        parts += self.level <= dark, self.level >= bright
        for part in parts:
            chance = np.sqrt(np.sum((seen - expected)[part] ** 2))
            if (
                abs(np.sum((seen - expected)[part]))
                > _SAME_AMPLITUDE * expected[part].sum() + 2 * chance
            ):
                return False
        return bool(np.linalg.norm(seen - expected) < _SAME_AMPLITUDE / 2 * expected.sum())


def _flattens_background(planes: Floats, wave: Floats) -> bool:
    """Whether removing the wave flattens the background. A specimen's own wave would ripple it."""
    rows, columns = (side // _BLOCK for side in planes.shape[1:])
    before, after, own = (
        x[:, : rows * _BLOCK, : columns * _BLOCK].reshape(-1, _BLOCK, columns, _BLOCK).var((1, 3))
        for x in (planes, planes - wave, wave)
    )
    least = np.minimum(before, after)
    flattest = least <= np.nanquantile(least, _FLATTEST)
    return bool(
        np.sum((before - after)[flattest]) > (1 - 2 * _SAME_AMPLITUDE) * own[flattest].sum()
    )


def find_pickup(planes: Floats, noise: float) -> tuple[Pickup | None, bool]:
    """A wave that is uniform over (plane, y, x) values, and whether it is surely pickup."""
    known = ~np.isnan(planes)
    if min(planes.shape[1:]) < _LEAST_SIDE or noise == 0 or known.sum() < _LEAST_SIDE**2 / 2:
        return None, False
    planes = (planes - np.nanmedian(planes[known][::7])) / noise
    # A specimen that stays in place cancels in the differences from the mean plane.
    values, unsure = np.nan_to_num(planes), None
    differences = [(values - values.mean(axis=0), _LEAST_CYCLES_IN_DIFFERENCES)] * (len(values) > 1)
    for search in *differences, (values, _LEAST_CYCLES):
        pickup, is_sure = _verified(planes, *peak) if (peak := _peaks(*search)) else (None, False)
        if is_sure:
            return pickup, True
        unsure = unsure or pickup
    return unsure, False


def _verified(planes: Floats, pickup: Pickup, has_others: bool) -> tuple[Pickup | None, bool]:
    """The refined wave or None, and whether it is surely pickup. The planes' noise must be 1."""
    pickup = _Cells(pickup, planes, (0, 0)).refined(pickup)
    cells = _Cells(pickup, planes, (0, 0))
    if np.sum(cells.level > -np.inf) < 9:
        return None, False
    coefficients = cells.pooled()
    wave = cells.wave(coefficients)
    amplitude = np.sqrt(2) * wave.std()
    if amplitude < _FAINT or not (
        cells.is_even(coefficients) and _flattens_background(planes, wave)
    ):
        return None, False
    rest = planes - wave
    harmonics = coefficients.reshape(len(planes), -1).view(complex)
    follows = _follows_specimen(np.nan_to_num(rest), harmonics[:, 0], pickup)
    if follows is False:
        return pickup, True
    power = np.mean(np.abs(harmonics) ** 2, axis=0)
    # The specimen's contrast in sigmas, with outliers clipped and the noise's variance subtracted.
    specimen = np.sqrt(max(np.nanvar(rest.clip(*np.nanquantile(rest, [0.005, 0.995]))) - 1, 0))
    # A specimen's layers and lines repeat too. So from here on a slow wave, or one with harmonics,
    # is sure only if it is faint beside the rest of the image and was not seen to move with it.
    is_plain = pickup.harmonics == 1 and pickup.period < _SLOW
    is_faint = amplitude < max(_TALL * is_plain, 1.4 * specimen)
    if power[1:].sum() > _SHARP * power[0] or (has_others and not is_faint):
        return None, False
    # A slow sine along an axis may be mere shading even then, so it stays unsure.
    is_level = pickup.harmonics == 1 and min(abs(pickup.y), abs(pickup.x)) * pickup.period < _LEVEL
    return pickup, bool(is_faint and not has_others and (is_plain or not (follows or is_level)))


def _peaks(values: Floats, least_cycles: float) -> tuple[Pickup, bool] | None:
    """The highest peak of the spectrum with its harmonics, and whether there are other peaks."""
    from scipy import fft, ndimage

    # Bright objects and hot pixels would flood the spectrum.
    limit = 3 * max(np.median(np.abs(values[:, ::3, ::3])) / NORMAL_MEDIAN, 1)
    window = np.outer(*map(np.hanning, values.shape[1:]))
    windowed = (values.clip(-limit, limit) * window).astype(np.float32)
    power = np.log(np.mean(np.abs(fft.fft2(windowed)) ** 2, axis=0) + 1e-20)
    prominence = power - ndimage.uniform_filter(power, 15, mode="wrap")
    places = np.argwhere(prominence > np.log(_PEAK))
    places = places[np.argsort(-power[*places.T])[:_MOST_PEAKS]]
    cycles = (places + np.array(power.shape) // 2) % power.shape - np.array(power.shape) // 2
    is_peak = np.hypot(*cycles.T) >= least_cycles
    is_peak &= np.hypot(*(cycles / power.shape).T) >= 1 / _LONGEST_PERIOD
    # Skip the copy of the specimen's spectrum that a line shift puts near 0.5 cycles per row.
    offset = np.hypot(0.5 - np.abs(cycles[:, 0] / len(power)), cycles[:, 1] / power.shape[1])
    is_peak &= (offset > _COMB) | (offset < 1 / len(power))
    for step in box_points(np.array([0, 1, 1]))[:, 1:]:
        is_peak &= power[*places.T] >= power[*((places + step) % power.shape).T]
    places, cycles = places[is_peak], cycles[is_peak]
    stands_alone = np.array([_stands_alone(power, each) for each in cycles], bool)
    if not stands_alone.any():
        return None
    peak = places[stands_alone][0]
    frequency = np.zeros(2)
    for axis, count in enumerate(power.shape):  # between the bins, by a parabola
        before, here, after = (np.roll(power, shift, axis)[*peak] for shift in (1, 0, -1))
        shift = (before - after) / (2 * min(before - 2 * here + after, -1e-9))
        frequency[axis] = ((peak[axis] + shift) / count + 0.5) % 1 - 0.5
    frequency *= -1 if (round(frequency[1], 4), frequency[0]) < (0, 0) else 1
    is_high = power > power[*peak] + np.log(_OTHER_PEAK)
    multiples = np.arange(1, MOST_HARMONICS + 1)[:, None] * frequency * power.shape
    bins = tuple((multiples.round().astype(int) % power.shape).T)
    harmonics = (
        np.flatnonzero(is_high[bins] & (prominence[bins] > np.log(_HARMONIC))).max(initial=0) + 1
    )
    others = cycles[stands_alone & is_high[*places.T], None] - np.vstack([multiples, -multiples])
    gaps = np.abs((others / power.shape + 0.5) % 1 - 0.5) * power.shape
    return Pickup(frequency[0], frequency[1], int(harmonics)), bool(
        (gaps.max(axis=2).min(axis=1) > 1.5).any()
    )


def _stands_alone(power: Floats, peak: NDArray[np.int64]) -> bool:
    """Whether a peak of the log ``power`` is isolated. Stripes fill a line, and blobs a ring."""
    multiples = np.arange(-MOST_HARMONICS, MOST_HARMONICS + 1)[:, None, None] * peak
    for direction in np.eye(2, dtype=int):
        line = peak + np.arange(-_ALONG_LINE, _ALONG_LINE + 1)[:, None] * direction
        line = line[np.abs(line - multiples).max(axis=2).min(axis=0) > 1]
        if power[*peak] < np.log(_PEAK) + power[*(line % power.shape).T].mean():
            return False
    turned = complex(*peak / power.shape) * np.exp(1j * np.linspace(0.5, np.pi - 0.5, 12))
    circle = (np.c_[turned.real, turned.imag] * power.shape).round().astype(int)
    return bool(power[*peak] > np.log(_PEAK / 2) + power[*(circle % power.shape).T].mean())


def _follows_specimen(rest: Floats, phasors: Floats, pickup: Pickup) -> bool | None:
    """Whether the wave moves from plane to plane as the rest does. None if that cannot be told."""
    from scipy import fft, ndimage

    rest = ndimage.uniform_filter(rest, (1, 3, 3))
    rest -= rest.mean(axis=(1, 2), keepdims=True)
    spectra = fft.rfft2(rest / (np.linalg.norm(rest, axis=(1, 2), keepdims=True) + 1e-300))
    lags = []
    for index in range(1, len(rest)):
        match = fft.irfft2(spectra[index] * spectra[index - 1].conj(), rest.shape[1:])
        if match.max() > _SAME_SCENE:
            half = np.array(match.shape) // 2
            shift = (np.unravel_index(match.argmax(), match.shape) + half) % match.shape - half
            moved = np.exp(2j * np.pi * (shift @ [pickup.y, pickup.x]))
            lags.append(abs(np.angle(phasors[index] / phasors[index - 1] / moved)))
    return bool(np.median(lags) < _OTHER_PHASE) if lags else None
